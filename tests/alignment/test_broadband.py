"""init, check and align on a bench with photodiodes."""

import math
from pathlib import Path

import pytest

from drivers.checks import check_bench
from labsense.alignment.knobs import Knobs
from labsense.alignment.meter import Meter
from labsense.alignment.reading import FIGURES
from labsense.bench import load_bench
from tests.drawn import SIGMAS
from tests.drivers.helpers import simulated
from tests.drivers.test_photodiodes import LOCKIN, law
from tests.lit import LitBench
from tests.simulated_instruments.test_diodes import BENCH, FLAWLESS


def lights(bench, **truth):
    with simulated(bench, **truth) as sim:
        findings = list(check_bench(sim.bench, open_shutters=True))
        assert not sim.open_shutters
    assert [each.status for each in findings if each.step == "full block"] == ["ok"]
    assert [each for each in findings if each.status != "ok" and each.step != "light"] == []
    return {each.subject: each.detail for each in findings if each.step == "light" and each.status != "ok"}


@pytest.mark.parametrize("model", ["InfiniiVision", "LeCroy"])
def test_the_template_passes_its_check_on_lifelike_instruments(cli, model):
    assert cli("init", "--kind", "broadband").status == 0
    assert lights(load_bench(Path("bench.toml")).but(digitiser={"model": model})) == {}


def test_an_unknown_kind_is_named(cli):
    assert "counting or broadband" in cli("init", "--kind", "diode").err and not Path("bench.toml").exists()


@pytest.mark.parametrize(
    ("bench", "truth", "failed", "said"),
    [
        (
            LOCKIN.but(photodiode={"receivers": ["conjugate"]}),
            {"diode_gain": 50},
            "conjugate coherent",
            "overloaded",
        ),
        (BENCH, {"flip_error": 1}, "conjugate opa coherent", "does not follow the phase"),
        (BENCH, {"source_scale": 0.5}, "conjugate opa", "times off"),
    ],
)
def test_check_names_the_receivers_at_fault(bench, truth, failed, said):
    found = lights(bench, **truth)
    assert list(found) == failed.split() and all(said in detail for detail in found.values())


@pytest.mark.parametrize(
    "changes",
    [
        {"twin_beam_source": True, "squeezer": True},
        {"twin_beam_source": True, "squeezer": True, "opa": True, "omega": 0.01},
        {"coherent_source": True, "homodyne": True},
    ],
)
def test_a_scan_tells_the_fringe_from_the_offset(changes):
    knobs, meter = Knobs.for_bench(BENCH).turned(BENCH, scan=True, **changes), Meter(BENCH)
    lit = LitBench(BENCH, FLAWLESS | {"sample_phase": 1, "signal_offset": 2}, 0)
    *_, figures = (meter.tell(lit.measure(*meter.ask(knobs))).figures for _ in range(8))
    signal, variance = law(BENCH, knobs.setting(BENCH))
    error = SIGMAS * math.sqrt(2 * variance / 2000)
    assert figures["fringe_amplitude"] == pytest.approx(abs(signal), abs=error)
    assert figures["signal_offset"] == pytest.approx(2 * abs(signal), abs=error)


def test_align_shows_the_lasers_signal(cli):
    asked = "align --bench broadband --open coherent --homodyne --scan --seconds 0.1 --json"
    outcome = cli(*asked.split())
    assert outcome.status == 0 and "Signal's noise" in outcome.err and outcome.json["signal_noise"] > 1000


def test_signals_of_any_size_are_readable():
    shown = [FIGURES["signal"].text(each) for each in (109_975, -999.9, 0.0, 2.5e-5)]
    assert shown == ["110 k", "−1.00 k", "0.00", "25.0 µ"]
