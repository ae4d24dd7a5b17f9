"""A receiver is one description, and one that is described in part fails at once."""

import math
import pickle
from dataclasses import asdict, replace

import pytest

from labsense import InputError, Parameters
from labsense.physics.probes import Detection, Probe
from labsense.physics.receivers import Design, Receiver
from tests.drawn import setup_for


@pytest.mark.parametrize(
    ("choice", "probe", "detection", "phases"),
    [
        ({"receiver": "squeezer"}, "twin-beam", "both", [0]),
        ({"receiver": "squeezer", "chop": True, "idler_only": True}, "twin-beam", "idler", [0, math.pi]),
        ({"receiver": "opa"}, "twin-beam", "idler", [math.pi]),
        ({"receiver": "heralded"}, "twin-beam", "both", [0]),
        ({"receiver": "coherent"}, "coherent", "homodyne", [0]),
        ({"receiver": "fock"}, "fock", "return", [0]),
    ],
)
def test_the_settings_follow_the_description(choice, probe, detection, phases):
    settings = setup_for(**choice).settings(0.1)
    assert [(each.probe, each.detection, each.phase) for each in settings] == [
        (probe, detection, phase) for phase in phases
    ]


def test_a_name_takes_any_case_and_survives_a_process_pool():
    assert Parameters(receiver=" OPA").receiver is Receiver.OPA
    assert pickle.loads(pickle.dumps(Receiver.OPA)) is Receiver.OPA
    with pytest.raises(InputError, match="receiver: must be one of squeezer, opa, heralded, coherent, fock"):
        Parameters(receiver="opo")


def test_a_partial_description_is_refused():
    described = asdict(Receiver.HERALDED.design)
    for missing in described:
        with pytest.raises(TypeError, match=missing):
            Design(**{name: value for name, value in described.items() if name != missing})
    with pytest.raises(TypeError, match="describe it with a Design"):
        Receiver._new_member_(Receiver, "bare")


@pytest.mark.parametrize(
    "change",
    [{"can_chop": True}, {"probe": Probe.FOCK}, {"detection": Detection.HOMODYNE}, {"name": "Heralded"}],
)
def test_a_description_that_contradicts_itself_is_refused(change):
    with pytest.raises(TypeError, match="receiver"):
        replace(Receiver.HERALDED.design, **change)


def test_only_a_receiver_with_a_pump_tracks_its_phase():
    assert Parameters(receiver="opa", track_phase=True).track_phase
    assert Parameters(receiver="fock", track_phase=False, chop=False, reference=True).reference
    with pytest.raises(
        InputError, match="track_phase: applies to the squeezer, opa, coherent and conjugate receivers only"
    ):
        Parameters(receiver="heralded", track_phase=True)
