"""Chopping, tracking and the reference are on wherever the bench is not declared exact."""

import numpy as np
import pytest

import labsense
from labsense.bench import load_bench
from labsense.errors import InputError
from labsense.options.parameters import Parameters
from labsense.strategy.setup import Setup
from labsense.studies.moving_phase import MovingPhase, moving_run
from tests.drawn import SIGMAS, drawn_run, setup_for


def choices(setup):
    return setup.parameters.chop, setup.parameters.track_phase, setup.parameters.reference


@pytest.mark.parametrize(
    ("bench", "receiver", "expected"),
    [
        ("ideal", "squeezer", (False, False, False)),
        ("counter", "squeezer", (False, False, False)),
        ("realistic", "squeezer", (True, True, True)),
        ("rough", "opa", (False, True, True)),
        ("rough", "coherent", (False, False, True)),
    ],
)
def test_the_defaults(bench, receiver, expected):
    setup = setup_for(bench, receiver=receiver)
    assert choices(setup) == expected
    assert not any("trusts" in warning for warning in setup.warnings())


@pytest.mark.parametrize(
    ("option", "words"),
    [("chop", "squeezing ω"), ("track_phase", "pump phase"), ("reference", "return path")],
)
def test_switching_one_off_says_what_is_trusted(option, words):
    (warning,) = [each for each in setup_for("rough", **{option: False}).warnings() if "trusts" in each]
    assert words in warning
    assert setup_for("ideal", **{option: False}).warnings() == setup_for("ideal").warnings()


def test_a_lock_through_the_sample_needs_no_tracking():
    bench = load_bench("rough").but(squeezer={"lock_through_sample": True})
    assert choices(Setup(bench, Parameters())) == (True, False, True)
    assert Setup(bench, Parameters(track_phase=True)).parameters.track_phase


def test_a_reference_needs_a_switch():
    with pytest.raises(InputError, match=r"reference: .* sample_slot"):
        setup_for("ideal", reference=True)


def test_a_wrong_omega_does_no_harm_by_default():
    setup = setup_for("realistic", probes=1e6)
    truth = setup.optics.but(omega_scale=1.1)
    measurement = moving_run(setup, MovingPhase(lambda _: truth, np.random.default_rng(0)))
    measurement.check(final=True)
    result = measurement.result()
    assert result.alarms == () and abs(result.theta - 0.5) < SIGMAS * result.error < 0.1


def test_the_tuner_does_not_run_away_when_chopping_is_off():
    setup = setup_for("realistic", probes=1e6, chop=False, track_phase=False, reference=False)
    omegas = [setup.tuner.at(theta) for theta in (0.5, 0.1, 0.01)]
    assert max(omegas) < 0.15 < 0.3 < setup_for("ideal").tuner.at(0.01)
    result = drawn_run(setup, setup.optics.but(omega_scale=1.1), np.random.default_rng(0))
    assert result.theta > 0.1 and result.omega < 0.15


def test_a_gate_of_many_modes_counts_all_its_photons():
    bench = load_bench("ideal").but(light={"modes": 5})
    twins, laser = (Setup(bench, Parameters(receiver=each)) for each in ("squeezer", "coherent"))
    assert twins.photons_a_probe == laser.photons_a_probe == laser.signal_photons == pytest.approx(0.05)
    one, five = (labsense.plan(bench=each).receivers for each in ("ideal", bench))
    assert five["squeezer"].advantage == pytest.approx(one["squeezer"].advantage, rel=0.01)
    assert five["chopped"].probes < one["chopped"].probes / 3


def test_a_plan_prices_each_flaw_and_recommends_what_a_run_does():
    bench = load_bench("realistic").but(light={"overlap": 0.9})
    made = labsense.plan(bench=bench)
    assert next(iter(made.flaw_costs)) == "overlap"
    # The information goes nearly as the square of the overlap.
    assert made.flaw_costs["overlap"] == pytest.approx(1 - 0.9**2, abs=0.03)
    assert set(made.safeguard_costs) == {"track_phase", "reference"}
    assert all(0 < cost < 0.4 for cost in made.safeguard_costs.values())
    assert made.recommended != "squeezer" and made.receivers["coherent"].advantage == pytest.approx(1)
    even = labsense.plan(bench=bench.but(light={"overlap": made.break_even_overlap}))
    assert even.receivers["chopped"].advantage_in_run == pytest.approx(1, abs=0.005)
