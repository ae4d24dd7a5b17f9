"""What the last check of a calibration does to its values and to their errors."""

from dataclasses import replace

import numpy as np
import pytest

from labsense.bench import load_bench
from labsense.calibration.data import EmptyBeam
from labsense.calibration.fit import BenchFit
from labsense.calibration.proof import corrected
from labsense.calibration.session import CalibrationSession
from labsense.calibration.shares import sensitivity
from labsense.estimation.estimate import estimate
from labsense.estimation.misfit import Misfit
from labsense.estimation.model import Model
from labsense.estimation.tally import Tally
from labsense.estimation.uncertainty import Uncertainty
from labsense.jobs.empty_beam import EmptyBeamCheck
from labsense.options.parameters import Parameters
from labsense.physics.blocks import Block
from labsense.physics.optics import Optics
from labsense.physics.prediction import predict
from tests.drawn import assert_standard_normal, expected_block, setup_for

BELIEVED = Optics(overlap=0.9, eta_idler=0.8)
FIT = BenchFit(BELIEVED, Uncertainty.independent({"overlap": 0.01, "eta_idler": 0.01}), Misfit(1, 1), True)
SLOPES = np.array([2.0, -0.5])  # of the check's θ
STDERR = 0.01
CHANCE = np.hypot(0.01 * np.linalg.norm(SLOPES), STDERR)


def after_check(miss, fit=FIT):
    """The relative correction of a run's θ, and its error."""
    check = EmptyBeam(receiver="squeezer", probes=1, theta=1 + miss, stderr=STDERR, systematic=0.02)
    found, slopes = corrected(fit, check, SLOPES), np.append(SLOPES, 1)
    moves = [found.optics.overlap - 0.9, found.optics.eta_idler - 0.8, found.optics.empty_beam - 1]
    return slopes @ moves, np.sqrt(slopes @ found.uncertainty.covariance @ slopes), found


def test_the_errors_that_are_left_are_honest_on_sound_benches():
    rng, pulls = np.random.default_rng(0), []
    for _ in range(300):
        true = SLOPES @ rng.normal(0, 0.01, 2) + rng.normal(0, 0.002)
        correction, error, _ = after_check(true + rng.normal(0, STDERR))
        pulls.append((correction - true) / error)
    assert_standard_normal(pulls)


def test_the_error_grows_with_the_miss_and_has_no_edge():
    misses = np.linspace(0, 8 * CHANCE, 401)
    errors = np.array([after_check(miss)[1] for miss in misses])
    assert (np.diff(errors) > -1e-12).all() and (np.diff(errors) < 3 * np.diff(misses)).all()
    assert errors[0] < 1.1 * STDERR and errors[-1] > 0.95 * misses[-1]


def test_chance_explains_a_small_miss_and_a_large_one_goes_into_the_ratio():
    (_, _, small), (_, _, large) = after_check(CHANCE), after_check(10 * CHANCE)
    assert 0 < small.optics.empty_beam - 1 < 0.05 * CHANCE < SLOPES[0] * (small.optics.overlap - 0.9)
    assert large.optics.empty_beam - 1 == pytest.approx(10 * CHANCE, rel=0.05)


def test_a_poor_fit_puts_more_of_a_miss_into_the_ratio():
    sound, poor = (after_check(2 * CHANCE, replace(FIT, misfit=Misfit(chi, 1)))[2] for chi in (1, 99))
    assert poor.optics.empty_beam - 1 > 5 * (sound.optics.empty_beam - 1) > 0


@pytest.mark.parametrize("name", ["overlap", "eta_idler", "source_scale", "det_idler", "dark_idler"])
def test_a_sensitivity_is_how_far_a_fit_of_theta_really_moves(name):
    settings, fitted = setup_for(chop=True).settings(0.15), ("omega_scale", "background_photons")
    believed, step = BELIEVED.but(det_idler=0.9, dark_idler=1e-3), 1e-4 if "dark" in name else 2e-3
    truth = believed.but(**{name: getattr(believed, name) + step})
    tally = Tally(Block(each, 1e12 * predict(truth, each)) for each in settings)
    moved = estimate(Model(believed).fitting(*fitted).given(tally.terms())).theta / truth.theta - 1
    assert sensitivity(believed, settings, fitted, [name])[0] * step == pytest.approx(moved, rel=0.03)


def test_a_quantity_at_its_bound_keeps_a_product_that_was_measured():
    """The counts give the product of the return path's transmission and nB, and hardly either alone."""
    errors = np.array([[0.1, 0.0], [-0.7, 0.007]])
    known = Uncertainty(("eta_return", "background_photons"), errors @ errors.T)
    fit = replace(FIT, optics=Optics(eta_return=0.98, background_photons=7.0), uncertainty=known)
    check = EmptyBeam(receiver="squeezer", probes=1, theta=1.15, stderr=0.01, systematic=0.1)
    found = corrected(fit, check, np.array([1.0, 0.0])).optics
    assert found.eta_return * found.background_photons == pytest.approx(0.98 * 7, abs=0.007)


@pytest.mark.parametrize("overlap", [0.97, 1.03])
def test_the_check_moves_a_calibration_towards_the_bench_that_it_saw(overlap):
    """On noiseless counts. The bench changes within the calibration's errors just before the check."""
    bench = load_bench("realistic")
    session, truth = CalibrationSession(bench, Parameters(), 100_000), bench.optics().but(overlap=0.9)
    for step in session.steps:
        session.tell(step, [expected_block(truth, *each) for each in session.ask(step)])
    check, changed = EmptyBeamCheck(session), truth.but(overlap=0.9 * overlap)
    before = session.calibration()
    while request := check.ask():
        check.tell(request, expected_block(changed, request.setting, request.probes))

    def theta_by(calibration):
        setup = setup_for("realistic", calibration, reference=False, track_phase=False)
        blocks = (expected_block(changed, each, 1e9) for each in setup.settings(0.15))
        return estimate(setup.model.given(Tally(blocks).terms())).theta

    after = session.calibration()
    slope = (theta_by(after) / theta_by(before) - 1) / (after.data.empty_beam.theta - 1)
    assert -1 < slope < 0
