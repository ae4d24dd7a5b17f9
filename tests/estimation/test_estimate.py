import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from labsense.estimation.estimate import Z_95, estimate
from labsense.estimation.model import Model
from labsense.estimation.tally import Tally
from labsense.estimation.uncertainty import Uncertainty
from labsense.physics.blocks import Block
from labsense.physics.optics import Optics
from labsense.physics.prediction import AMPLITUDE, predict
from labsense.physics.probes import Detection, Probe
from labsense.physics.readouts.count_table import count_table
from labsense.physics.setting import Setting
from tests.drawn import draw_block, setup_for

PAPER = Setting(Probe.TWIN_BEAM, Detection.BOTH, 0.01, 0.142756)
FLIPPED = Setting(Probe.TWIN_BEAM, Detection.BOTH, 0.01, 0.142756, math.pi)
HOMODYNE = Setting(Probe.COHERENT, Detection.HOMODYNE, 0.01)
NB = ("background_photons",)


def fit(blocks, fitted=(), believed=Optics(), uncertainty=None):  # noqa: B008
    return estimate(
        Model(believed, (AMPLITUDE, *fitted), uncertainty or Uncertainty()).given(Tally(blocks).terms())
    )


def exact(truth, setting, probes=1e7):
    return Block(setting, probes * count_table(truth, setting))


@pytest.mark.parametrize("theta", [0.02, 0.5, 0.97])
@pytest.mark.parametrize("probes", [1e6, 1e12])
def test_exact_counts_give_the_truth(theta, probes):
    found = fit([exact(Optics(theta=theta, background_photons=1.7), PAPER, probes)], NB)
    assert found.theta == pytest.approx(theta, abs=0.01 * found.stderr)
    value, error = found.fitted["background_photons"]
    assert value == pytest.approx(1.7, abs=0.01 * error)


def test_the_error_and_interval_at_the_papers_point():
    found = fit([exact(Optics(), PAPER)])
    assert found.stderr == pytest.approx(math.sqrt(75.37 / 1e7), rel=1e-3)
    assert found.interval == pytest.approx((0.5 - Z_95 * found.stderr, 0.5 + Z_95 * found.stderr), abs=1e-4)
    assert found.anytime_interval[0] < found.interval[0] < found.interval[1] < found.anytime_interval[1]


@pytest.mark.parametrize(("mean", "theta"), [(0.06, 0.36), (-0.01, 0.0), (0.2, 1.0)])
def test_homodyne_squares_the_clipped_mean(mean, theta):
    block = Block(HOMODYNE, 5000 * np.array([1, mean, 0.75 + mean**2]))
    assert fit([block]).theta == pytest.approx(theta, abs=1e-5)


def profile_by_brute_force(blocks, believed, fitted, theta):
    def loss(log_background):
        optics = believed.but(theta=theta, background_photons=math.exp(log_background))
        return -sum(block.statistics.ravel() @ np.log(predict(optics, block.setting)) for block in blocks)

    if not fitted:
        return -loss(math.log(believed.background_photons + 1e-300))
    return -minimize_scalar(loss, bounds=(-25, 4), method="bounded", options={"xatol": 1e-8}).fun


@pytest.mark.parametrize("seed", range(40))
def test_the_maximum_is_global_and_the_interval_ends_at_its_level(seed):
    rng = np.random.default_rng(seed)
    setup = setup_for(
        receiver=["squeezer", "opa", "heralded", "fock"][seed % 4],
        background_photons=rng.choice([0, 0.01, 1, 3]),
        signal_photons=rng.choice([0.01, 0.3]),
    )
    truth = setup.optics.but(theta=rng.choice([0, 0.01, 0.3, 0.7, 0.99, 1]))
    omegas = rng.uniform(0.01, 0.6, 2) if setup.parameters.receiver.is_tuned else [0.0]
    blocks = [
        draw_block(truth, setup.settings(omega)[0], int(10 ** rng.uniform(2, 8)), rng) for omega in omegas
    ]
    found = fit(blocks, setup.fitted, setup.optics)

    def height(theta):
        return profile_by_brute_force(blocks, setup.optics, setup.fitted, theta)

    top = height(found.theta)
    assert top > max(height(theta) for theta in (truth.theta, *np.linspace(0, 1, 15) ** 2)) - 0.01
    for end, edge in zip(found.interval, (0, 1), strict=True):
        depth = top - height(end)
        assert depth < 1.97 if end == edge else depth == pytest.approx(Z_95**2 / 2, abs=0.05)


@pytest.mark.parametrize(("theta", "nb"), [(0.0, 1.0), (0.0, 3.0), (0.7, 3.5), (0.01, 4.5)])
def test_a_fock_probe_is_not_misled_where_theta_and_nb_trade_off(theta, nb):
    setting = Setting(Probe.FOCK, Detection.RETURN, 1.0)
    blocks, believed = (
        [exact(Optics(theta=theta, background_photons=nb), setting, 4e8)],
        Optics(background_photons=3),
    )
    low, high = fit(blocks, NB, believed).interval
    assert low <= theta <= high
    top, end = (profile_by_brute_force(blocks, believed, NB, each) for each in (theta, high))
    assert top - end == pytest.approx(Z_95**2 / 2, abs=0.05)


@pytest.mark.parametrize("fitted", [(), NB])
@pytest.mark.parametrize("nb", [0.0, 1.0])
@pytest.mark.parametrize("theta", [0.0, 1.0])
def test_the_edges(theta, nb, fitted):
    truth = Optics(theta=theta, background_photons=nb)
    found = fit([exact(truth, PAPER)], fitted, truth.but(theta=0.5))
    assert found.theta == pytest.approx(theta, abs=1e-4)
    assert found.interval[int(theta)] == theta
    assert 0 < found.stderr < found.interval[1] - found.interval[0] < 0.01


def test_no_counts_at_all():
    table = np.zeros((1, 10))
    table[0, 0] = 1000
    found = fit(
        [Block(Setting(Probe.FOCK, Detection.RETURN, 1.0), table)], (), Optics(background_photons=0.0)
    )
    assert found.theta == pytest.approx(0, abs=1e-9)
    assert found.interval == pytest.approx((0, 1 - math.exp(-(Z_95**2) / 2000)), rel=2e-3)


def test_data_that_say_nothing_leave_the_whole_range():
    table = np.zeros((10, 10))
    table[0, 0] = 20
    found = fit([Block(Setting(Probe.TWIN_BEAM, Detection.BOTH, 0.01), table)], NB)
    assert found.interval == (0, 1)
    assert found.stderr > 0.25


@pytest.mark.parametrize(
    ("difference", "plain", "chopped"),
    [
        ({"omega_scale": 1.01}, -0.030, 0),
        ({"omega_scale": 1.05}, -0.147, 0),
        ({"det_idler": 0.99}, 0.015, -0.0013),
        ({"dark_idler": 1e-4}, -0.005, -0.004),
        ({"phase": 0.1}, -0.005, -0.004),
        ({"eta_idler": 0.99}, 0, -0.0014),
    ],
)
def test_the_bias_from_an_unnoticed_difference(difference, plain, chopped):
    blocks = [exact(Optics(**difference), setting) for setting in (PAPER, FLIPPED)]
    assert fit(blocks[:1], NB).theta - 0.5 == pytest.approx(plain, abs=6e-4)
    assert fit(blocks, (*NB, "omega_scale")).theta - 0.5 == pytest.approx(chopped, abs=6e-4)


def test_the_budget_names_each_cause_and_widens_the_interval():
    sigmas = {"omega_scale": 0.01, "det_idler": 0.01, "eta_return": 0.001}
    found = fit([exact(Optics(), PAPER)], NB, uncertainty=Uncertainty.independent(sigmas))
    causes = found.systematic_by_cause
    assert list(causes) == ["receiver squeezing", "idler detector efficiency", "return path"]
    assert list(causes.values()) == pytest.approx([0.030, 0.015, 0.0005], rel=0.04)
    assert np.ptp(found.interval) / 2 == pytest.approx(Z_95 * found.error, rel=0.02)


def test_correlated_errors_cancel():
    def systematic(correlation):
        sigmas = np.array([0.01, 0.02])
        covariance = np.outer(sigmas, sigmas) * [[1, correlation], [correlation, 1]]
        uncertainty = Uncertainty(("omega_scale", "det_idler"), covariance)
        return fit([exact(Optics(), PAPER)], NB, uncertainty=uncertainty).systematic

    assert systematic(1) == pytest.approx(0.060, rel=0.04)
    assert systematic(-1) < 0.002


def test_pooling_keeps_the_fit_small_when_settings_jitter():
    jitters = 1 + 1e-3 * np.random.default_rng(0).standard_normal(300)
    settings = [Setting(Probe.TWIN_BEAM, Detection.BOTH, 0.01, 0.15 * jitter) for jitter in jitters]
    blocks = [exact(Optics(), setting) for setting in settings]
    assert Tally(blocks).terms()[0].statistics.shape[1] <= 3
    assert fit(blocks).theta == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize("probes", [1e6, 1e9])
def test_the_systematic_error_does_not_vanish_where_theta_is_clipped_at_zero(probes):
    setting = Setting(Probe.TWIN_BEAM, Detection.BOTH, 0.01, 0.45)
    blocks = [exact(Optics(theta=0.02, omega_scale=1.015), setting, probes)]
    found = fit(blocks, NB, uncertainty=Uncertainty.independent({"omega_scale": 0.01}))
    assert found.theta < 0.001 < 0.02 < found.interval[1] < 3 * found.error


def test_what_was_known_of_a_quantity_no_longer_counts_once_it_is_fitted():
    model = Model(Optics(), uncertainty=Uncertainty.independent({"background_photons": 0.05}))
    terms = Tally([exact(Optics(), PAPER)]).terms()
    assert estimate(model.given(terms)).systematic > 0.01
    assert estimate(model.fitting(*NB).given(terms)).systematic == 0
