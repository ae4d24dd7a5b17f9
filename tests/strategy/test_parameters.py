import math

import pytest

from labsense import InputError, Parameters
from labsense.common.numbers import parse_count, parse_number


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"probes": 0}, "probes: must be from 1 to 1,000,000,000,000"),
        ({"probes": 10.5}, "probes: must be a whole number"),
        ({"probes": True}, "probes: must be a number"),
        ({"precision": math.nan}, "precision: must be from 1e-06 to 0.5"),
        ({"signal_photons": 0}, "signal_photons: must be above 0"),
        ({"background_photons": -1}, "background_photons: must be from 0"),
        ({"receiver": "laser"}, "receiver: must be one of squeezer, opa, heralded, coherent, fock"),
        ({"strategy": "oracle"}, "strategy: must be one of adaptive, two-stage"),
        ({"receiver": "opa", "chop": True}, "chop: applies to the squeezer receiver only"),
        ({"window": 1000, "precision": 0.1}, "window: "),
    ],
)
def test_bad_parameters_name_the_field_and_its_range(given, words):
    with pytest.raises(InputError, match=words):
        Parameters(**given)


def test_numbers_as_people_type_them():
    assert [parse_number(text, "x") for text in ("0,25", " 1e-3", "−2", "0,250")] == [0.25, 0.001, -2, 0.25]
    assert [parse_count(text, "x") for text in ("1e6", "65,536", "65536.0")] == [10**6, 65_536, 65_536]


@pytest.mark.parametrize("text", ["1,250", "nan", "inf", "", "1 2"])
def test_doubtful_numbers_are_refused(text):
    with pytest.raises(InputError, match=r"^x: "):
        parse_number(text, "x")


@pytest.mark.parametrize("text", ["100.000", "1.000.000"])
def test_a_count_with_dots_for_thousands_is_refused(text):
    with pytest.raises(InputError, match="ambiguous"):
        parse_count(text, "probes")
