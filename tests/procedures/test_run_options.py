"""Each run option is declared once, and reaches the command, the procedure, the form and the report."""

import dataclasses
import json
import pickle
from typing import Annotated

import numpy as np
import pytest
from pymeasure.experiment import BooleanParameter, ListParameter, Results

from gui.setup import fields
from labsense import InputError, Parameters
from labsense.cli import live
from labsense.options.declaration import About, declared_in
from labsense.options.parameters import OPTIONS
from labsense.reporting.options import option_rows
from procedures import TransmittanceProcedure
from procedures.fields import with_run_options
from tests.drawn import setup_for

THREE_STATES = ("chop", "track_phase", "reference")
# Every option away from its default, but `window`, which goes with neither of two of these.
CHANGED = Parameters(
    strategy="two-stage", probes=5000, precision=0.3, signal_photons=0.25, background_photons=1.5,
    fit_background=False, chop=True, track_phase=False, reference=False, idler_only=True, idler_resolution=3,
    return_resolution=2, first_stage_exponent=0.6, block_probes=100, sample=" A ", notes="b", keep="shots",
)  # fmt: skip


@pytest.fixture
def asked(cli, monkeypatch):
    """The parameters that `labsense run ARGS...` hands to its procedure."""
    seen = []
    monkeypatch.setattr(live, "watch", lambda procedure, *rest, **more: seen.append(procedure))

    def run(*arguments):
        outcome = cli("run", *arguments)
        assert outcome.status == 0, outcome.err
        return Parameters(**seen[-1].given(*OPTIONS))

    return run


def test_the_command_line_reaches_every_option(asked):
    assert asked() == Parameters()
    assert asked("--receiver", "OPA", "--window", "1e3") == Parameters(receiver="opa", window=1000)
    typed = """--strategy Two-Stage --probes 5,000 --precision 0,3 --ns 0.25 --nb 1.5 --fix-nb --chop
        --no-track-phase --no-reference --idler-only --resolution 3,2 --first-stage-exponent 0.6
        --block-probes 1e2 --notes b --keep SHOTS"""
    assert asked(*typed.split(), "--sample", " A ") == CHANGED


@pytest.mark.parametrize("name", THREE_STATES)
def test_three_states_on_the_command_line(asked, name):
    flag = name.replace("_", "-")
    states = [getattr(asked(*typed), name) for typed in ([], [f"--{flag}"], [f"--no-{flag}"])]
    assert states == [None, True, False]


@pytest.mark.parametrize("name", THREE_STATES)
@pytest.mark.parametrize(
    ("given", "meant"),
    [
        (True, True),
        (False, False),
        (np.True_, True),
        (0, False),
        ("False", False),
        ("ON", True),
        (None, None),
    ],
)
def test_three_states_in_a_procedure(name, given, meant):
    assert getattr(Parameters(**TransmittanceProcedure(**{name: given}).given(*OPTIONS)), name) is meant


@pytest.mark.parametrize("name", THREE_STATES)
def test_three_states_in_the_form(name):
    field = fields.FIELDS[name]
    assert field.default == field.choices[0] == "as the bench needs"
    assert [OPTIONS[name].parse(choice) for choice in field.choices] == [None, True, False]


@pytest.mark.parametrize("parameters", [Parameters(), CHANGED])
def test_the_options_come_back_from_pymeasures_results_file(tmp_path, parameters):
    parameters = dataclasses.replace(parameters, sample="A")
    Results(TransmittanceProcedure(**dataclasses.asdict(parameters)), str(tmp_path / "view.csv"))
    assert "\tns: " in (tmp_path / "view.csv").read_text()
    loaded = Results.load(str(tmp_path / "view.csv"), procedure_class=TransmittanceProcedure).procedure
    assert Parameters(**loaded.given(*OPTIONS)) == parameters


def test_pymeasures_own_windows_get_lists_and_check_boxes():
    objects = TransmittanceProcedure().parameter_objects()
    assert isinstance(objects["idler_only"], BooleanParameter) and isinstance(objects["keep"], ListParameter)
    assert objects["keep"].choices == ("none", "shots", "traces")


def test_the_report_gives_the_options_that_had_an_effect():
    rows = dict(option_rows(setup_for(probes=5000, idler_only=True, block_probes=2000)))
    assert (rows["stops at"], rows["idler only"], rows["block probes"]) == ("5,000 probes", "on", "2,000")
    assert "return resolves" not in rows
    assert (
        not {"strategy", "idler only", "first stage"} & dict(option_rows(setup_for(receiver="fock"))).keys()
    )


def test_parameters_is_a_plain_frozen_dataclass():
    given = Parameters(probes=np.int64(5), precision=np.float32(0.25), chop=np.False_, keep=np.str_("Shots"))
    stored = json.loads(json.dumps(dataclasses.asdict(given)))
    assert (stored["probes"], stored["precision"], stored["keep"]) == (5, 0.25, "shots")
    assert given.chop is False and type(Parameters(signal_photons=1).signal_photons) is float
    assert Parameters(**stored) == pickle.loads(pickle.dumps(given)) == given
    with pytest.raises(dataclasses.FrozenInstanceError):
        given.probes = 6
    with pytest.raises(InputError, match="probes: "):
        dataclasses.replace(given, probes=0)
    assert Parameters(sample="\udcff").sample == "\udcff"


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize(
    "wrong",
    [[1], np.ones(2), b"1", float("nan"), float("inf"), 10**400, -1, 1j],
    ids=lambda wrong: repr(wrong)[:9],
)
def test_a_wrong_value_is_refused_under_the_options_own_name(name, wrong):
    with pytest.raises(InputError, match=f"^{name}: must be "):
        Parameters(**{name: wrong})


@pytest.mark.parametrize(
    "given",
    [{"chop": "no"}, {"fit_background": None}, {"idler_only": 2}, {"probes": "9"}, {"notes": "x" * 100_001}],
    ids=lambda given: next(iter(given)),
)
def test_nothing_is_taken_for_what_it_is_not(given):
    with pytest.raises(InputError, match=f"^{next(iter(given))}: must be .{{,150}}$"):
        Parameters(**given)


@pytest.mark.parametrize("command", ["run", "plan", "study", "calibrate"])
@pytest.mark.parametrize(("typed", "words"), [("0", "ns: must be above 0"), ("", "ns: give a value")])
def test_a_command_names_the_flag_that_was_typed(cli, command, typed, words):
    outcome = cli(command, "--ns", typed)
    assert outcome.status == 2 and outcome.err.startswith(f"labsense: {words}")


@pytest.mark.parametrize(
    ("hint", "default", "words"),
    [
        (float, 1.0, "declare it as Annotated"),
        (Annotated[float, About("New", "Help.")], 1.0, "needs `within`"),
        (Annotated[bool | None, About("New", "Help.")], None, "needs `when_unset`"),
        (Annotated[bool, About("New", "Help.")], True, "needs `called`"),
        (Annotated[bytes, About("New", "Help.")], b"", "must be a bool, int, float or str"),
    ],
)
def test_an_option_that_is_declared_in_part_fails_at_once(hint, default, words):
    with pytest.raises(TypeError, match=f"run option new: .*{words}"):
        declared_in(dataclasses.make_dataclass("Partial", [("new", hint, default)]))


def test_an_option_cannot_replace_what_a_procedure_has():
    with pytest.raises(TypeError, match="uses that name already"):
        with_run_options("keep")(type("Clashing", (), {"keep": 1}))
