import numpy as np
import pytest
from scipy import stats
from thewalrus import quantum, symplectic

from labsense import count_probabilities
from labsense.physics.optics import Optics, Response
from labsense.physics.prediction import predict
from labsense.physics.probes import Detection, Probe
from labsense.physics.readouts.count_table import count_table
from labsense.physics.readouts.photon_counts import fold_counts
from labsense.physics.setting import Setting
from tests.physics.reference import COUNT_TABLES

LOSSES = ("eta_idler", "eta_return", "det_idler", "det_return")


def walrus_table(theta, ns, nb, omega, phase, losses, cutoff):
    source = symplectic.two_mode_squeezing(np.arcsinh(np.sqrt(ns)), phase)
    state = symplectic.loss(np.zeros(4), source @ source.T, theta, 1, nbar=nb / (1 - theta))
    for mode, eta in enumerate(losses[:2]):
        state = symplectic.loss(*state, eta, mode)
    receiver = symplectic.two_mode_squeezing(-omega, 0)
    state = state[0], receiver @ state[1] @ receiver.T
    for mode, eta in enumerate(losses[2:]):
        state = symplectic.loss(*state, eta, mode)
    return np.einsum("iijj->ij", quantum.density_matrix(*state, cutoff=cutoff)).real


@pytest.mark.parametrize(("point", "rest", "expected"), COUNT_TABLES)
def test_reference_tables(point, rest, expected):
    np.testing.assert_allclose(count_probabilities(*point, **rest)[:5, :5], expected, rtol=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_against_the_walrus(seed):
    rng = np.random.default_rng(seed)
    point, phase, losses = rng.uniform(0, [0.99, 2, 3, 1]), rng.uniform(-4, 4), rng.uniform(0.2, 1, 4)
    ours = count_probabilities(*point, phase=phase, resolution=7, **dict(zip(LOSSES, losses, strict=True)))
    np.testing.assert_allclose(ours[:7, :7], walrus_table(*point, phase, losses, 7), atol=1e-13)


@pytest.mark.parametrize("tops", [(1, 1), (1, 9), (4, 2), (9, 9)])
def test_last_bins_hold_everything_above_them(tops):
    optics, setting = Optics(background_photons=2.0), Setting(Probe.TWIN_BEAM, Detection.BOTH, 0.5, 0.3)
    full = count_table(optics.but(idler_response=Response(120), return_response=Response(120)), setting)
    table = count_table(
        optics.but(idler_response=Response(tops[0]), return_response=Response(tops[1])), setting
    )
    assert full[-1].sum() + full[:, -1].sum() < 1e-14
    np.testing.assert_allclose(table, fold_counts(fold_counts(full, 0, tops[0]), 1, tops[1]), rtol=1e-10)
    assert table.sum() == pytest.approx(1, abs=1e-14)


def test_tail_bins_keep_their_digits_when_the_mean_is_tiny():
    table = count_probabilities(0.5, 1e-6, 1e-6, 0.0)
    assert table[9].sum() == pytest.approx((1e-6 / (1 + 1e-6)) ** 9, rel=1e-9, abs=0)
    assert (table > 0).all()


def test_arrays_broadcast():
    thetas, omegas = np.array([0.0, 0.3, 1.0])[:, None], np.array([0.1, 0.4])
    tables = count_probabilities(thetas, 0.01, 1, omegas)
    assert tables.shape == (3, 2, 10, 10)
    np.testing.assert_allclose(tables[1, 1], count_probabilities(0.3, 0.01, 1, 0.4))


def test_dark_counts_and_confusion_act_after_the_light():
    confusion = ((0.97, 0.03, 0.0), (0.05, 0.9, 0.05), (0.0, 0.1, 0.9), (0.0, 0.0, 1.0))
    optics = Optics(dark_idler=0.2, idler_response=Response(2, confusion))
    light = stats.geom.pmf(np.arange(1, 80), 1 / 1.3)
    arriving = np.convolve(light, stats.poisson.pmf(np.arange(40), 0.2))
    expected = np.append(arriving[:3], arriving[3:].sum()) @ confusion
    np.testing.assert_allclose(
        count_table(optics, Setting(Probe.TWIN_BEAM, Detection.IDLER, 0.3))[:, 0], expected
    )


def test_homodyne_moments():
    optics = Optics(
        theta=0.4, background_photons=2, eta_return=0.9, homodyne_efficiency=0.8, homodyne_noise=0.02
    )
    state = symplectic.loss(np.array([2 * np.sqrt(0.3), 0]), np.eye(2), 0.4, 0, nbar=2 / 0.6)
    mean, covariance = symplectic.loss(*state, 0.72, 0)
    expected = mean[0] / 2, covariance[0, 0] / 4 + 0.02
    np.testing.assert_allclose(predict(optics, Setting(Probe.COHERENT, Detection.HOMODYNE, 0.3)), expected)
