"""The law of a phase-flipped signal, and the noise that is taken from its data."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from labsense.bench import load_bench
from labsense.estimation.expected import laser_variance
from labsense.physics.fisher import fisher_information
from labsense.physics.optics import Optics
from labsense.physics.prediction import predict
from labsense.physics.probes import Detection, Probe
from labsense.physics.readouts.photodiode import amplifier_moments, conjugate_moments, signal_statistics
from labsense.physics.setting import Setting
from tests.drawn import SIGMAS

BROADBAND = load_bench("broadband").optics()
PERFECT = Optics(diode_modes=1e8, background_photons=1000.0)


def twins(detection, excess_gain):
    return Setting(Probe.TWIN_BEAM, detection, 1e-4, np.arcsinh(np.sqrt(excess_gain)))


@pytest.mark.parametrize(
    ("detection", "excess_gain", "signal", "deviation"),
    [(Detection.DIODE, 1e-4, -10_998, 3004.3), (Detection.BALANCED, 0.01, 109_975, 28_483)],
)
def test_the_signal_and_its_noise_are_those_worked_out_by_wicks_theorem(
    detection, excess_gain, signal, deviation
):
    mean, variance = predict(BROADBAND, twins(detection, excess_gain))
    assert (mean, math.sqrt(variance)) == pytest.approx((signal, deviation), rel=3e-5)


def test_the_laser_on_the_same_diodes_reaches_its_bound():
    laser = Setting(Probe.COHERENT, Detection.FLIPPED_HOMODYNE, 1e4)
    assert fisher_information(BROADBAND, [laser]) ** -0.5 == pytest.approx(0.316, abs=5e-4)
    assert laser_variance(BROADBAND, 1e4) ** 0.5 == pytest.approx(0.316, abs=5e-4)


@pytest.mark.parametrize(
    ("optics", "opa", "best_excess", "conjugate"),
    [
        (PERFECT, 1.960, 1e-5, 1.999),
        (BROADBAND, 1.355, 6.3e-5, 1.492),
        (BROADBAND.but(theta=0.04), 1.355, 6.3e-5, 1.492),
        (BROADBAND.but(background_photons=100.0), 1.349, 6.2e-4, 1.481),
        (BROADBAND.but(background_photons=1.0), 1.076, 0.048, 0.994),
    ],
)
def test_the_gains_over_a_laser(optics, opa, best_excess, conjugate):
    excess, laser = np.geomspace(1e-6, 1, 1000), laser_variance(optics, 1e4)
    gains = laser * fisher_information(optics, [twins(Detection.DIODE, excess)])
    assert gains.max() == pytest.approx(opa, abs=1e-3)
    assert excess[gains.argmax()] == pytest.approx(best_excess, rel=0.05)
    found = laser * fisher_information(optics, [twins(Detection.BALANCED, 0.01)])
    assert found == pytest.approx(conjugate, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_one_modes_moments_agree_with_the_walrus(seed):
    quantum, symplectic = (pytest.importorskip(f"thewalrus.{name}") for name in ("quantum", "symplectic"))
    rng = np.random.default_rng(seed)
    theta, idler_path, return_path, diodes = rng.uniform(0.1, 1, 4)
    signal, background, omega, phase = *10 ** rng.uniform((-3, -1, -2), (0, 3, 0)), rng.uniform(-3, 3)
    optics = Optics(
        theta, background, eta_idler=idler_path, eta_return=return_path, det_idler=diodes, phase=phase
    )
    setting, means = Setting(Probe.TWIN_BEAM, Detection.BALANCED, signal, omega), np.zeros(6)

    def through(state, matrix, modes):
        whole = symplectic.expand(matrix, modes, 3)
        return whole @ state @ whole.T

    def lossy(state, share, mode, noise=0.0):
        return symplectic.loss(means, state, share, mode, noise)[1]

    # Mode 0 is the idler, 1 the return, and 2 the vacuum that enters the conjugator.
    state = through(np.eye(6), symplectic.two_mode_squeezing(math.asinh(signal**0.5), phase), [0, 1])
    state = lossy(lossy(lossy(state, theta, 1, background / (1 - theta)), return_path, 1), idler_path, 0)
    amplified = lossy(through(state, symplectic.two_mode_squeezing(omega, math.pi), [0, 1]), diodes, 0)
    expected = (
        quantum.photon_number_mean(means, amplified, 0),
        quantum.photon_number_covar(means, amplified, 0, 0),
    )
    assert amplifier_moments(optics, setting, 0.0) == pytest.approx(expected, rel=1e-9)

    mixed = through(state, symplectic.two_mode_squeezing(omega, 0.0), [1, 2])
    mixed = lossy(
        lossy(through(mixed, symplectic.beam_splitter(math.pi / 4, 0.0), [0, 2]), diodes, 0), diodes, 2
    )
    difference = np.array([-1, 0, 1])
    mean = difference @ quantum.photon_number_mean_vector(means, mixed)
    variance = difference @ quantum.photon_number_covmat(means, mixed) @ difference
    assert conjugate_moments(optics, setting, 0.0) == pytest.approx((mean, variance), rel=1e-8)


@pytest.mark.parametrize("gates", [128, 2000])
@pytest.mark.parametrize(
    ("numerator", "likeness"), [([1], 0.0), ([1], 0.5), ([1], 0.8), ([1], -0.4), ([1, 0.5], 0.0)]
)
def test_the_noise_is_that_of_the_mean_however_alike_neighbours_are(gates, numerator, likeness):
    """Gates that were counted as independent would give a third of it at 0.5, and a ninth at 0.8."""
    blocks, rng = 200_000 // gates, np.random.default_rng(0)
    readings = lfilter(numerator, [1, -likeness], rng.normal(size=(blocks, gates + 50)))[:, 50:]
    found = np.array([signal_statistics(5 + each) for each in readings])
    ratios = found[:, 2] / found[:, 3] / (sum(numerator) / (1 - likeness)) ** 2
    # A filter that is no single pole leaves a bias, and so does a short block. Both err on the safe side.
    assert (ratios.mean() - 1) / ratios.std() * blocks**0.5 > -SIGMAS and ratios.mean() < 1.35
    assert found[:, 0].tolist() == [gates] * blocks


def test_a_lock_ins_samples_count_for_the_gates_that_they_cover():
    gates = np.random.default_rng(0).normal(3, 2, 400_000)
    probes, total, squares, freedom = signal_statistics(gates.reshape(-1, 4).mean(axis=1), gates.size)
    assert (probes, total) == pytest.approx((gates.size, gates.sum()))
    assert squares / freedom == pytest.approx(4, rel=SIGMAS * math.sqrt(2.5 / freedom))
