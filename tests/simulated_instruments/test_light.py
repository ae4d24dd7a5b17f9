"""Single shots against The Walrus, and against textbook distributions."""

import math

import numpy as np
import pytest
from scipy import linalg, special, stats
from thewalrus import quantum, symplectic

from labsense.physics.optics import Optics
from labsense.physics.readouts.photon_counts import count_statistics
from simulated_instruments.light import Light
from tests.drivers.helpers import assert_drawn_from

SHOTS, CUTOFF = 300_000, 5


def random_light(rng, **sources):
    names = ("theta", "eta_idler", "eta_return", "det_idler", "det_return")
    optics = Optics(
        background_photons=rng.uniform(0, 1.5), **dict(zip(names, rng.uniform(0.3, 1, 5), strict=True))
    )
    return Light(optics, omega=rng.uniform(0, 0.6), phase=rng.uniform(-np.pi, np.pi), **sources)


def walrus_chances(light):
    """The counts below the cutoff, and then all the rest."""
    optics = light.optics
    source = symplectic.two_mode_squeezing(light.source_squeezing, light.phase)
    mean, covariance = np.array([0, 2 * math.sqrt(light.coherent_photons), 0, 0]), source @ source.T
    bath = optics.background_photons / (1 - optics.theta)
    mean, covariance = symplectic.loss(mean, covariance, optics.theta, 1, nbar=bath)
    for mode, eta in enumerate((optics.eta_idler, optics.eta_return)):
        mean, covariance = symplectic.loss(mean, covariance, eta, mode)
    receiver = symplectic.two_mode_squeezing(-light.omega, 0)
    mean, covariance = receiver @ mean, receiver @ covariance @ receiver.T
    for mode, eta in enumerate((optics.det_idler, optics.det_return)):
        mean, covariance = symplectic.loss(mean, covariance, eta, mode)
    chances = np.einsum("iijj->ij", quantum.density_matrix(mean, covariance, cutoff=CUTOFF)).real
    return np.append(chances, 1 - chances.sum())


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("source", ["source_squeezing", "coherent_photons"])
def test_counts_match_the_walrus(seed, source):
    rng = np.random.default_rng(seed)
    light = random_light(rng, **{source: rng.uniform(0.05, 1.0)})
    counts = count_statistics(*light.counts(rng, SHOTS), (CUTOFF + 1, CUTOFF + 1))[:CUTOFF, :CUTOFF]
    assert_drawn_from(np.append(counts, SHOTS - counts.sum()), walrus_chances(light))


def test_a_fock_state_matches_a_beam_splitter_with_a_thermal_port():
    photons, theta, background = 3, 0.6, 0.5
    chances = np.zeros(80)
    for bath, weight in enumerate(stats.geom.pmf(np.arange(1, 40), 1 / (1 + background / (1 - theta)))):
        total = photons + bath
        hop = np.diag(np.sqrt(np.arange(1, total + 1) * np.arange(total, 0, -1)), 1)
        chances[: total + 1] += (
            weight * linalg.expm(math.acos(math.sqrt(theta)) * (hop - hop.T))[:, photons] ** 2
        )
    light = Light(Optics(theta=theta, background_photons=background), fock_photons=photons)
    idler, returned = light.counts(np.random.default_rng(0), SHOTS)
    assert not idler.any()
    assert_drawn_from(np.bincount(returned, minlength=80), chances)


@pytest.mark.parametrize("dark", [1e-3, 0.05, 2.0])
def test_dark_counts_are_poissonian(dark):
    idler, returned = Light(Optics(background_photons=0, dark_idler=dark)).counts(
        np.random.default_rng(0), SHOTS
    )
    assert not returned.any()
    assert_drawn_from(np.bincount(idler, minlength=30), stats.poisson.pmf(np.arange(30), dark))


def test_lossless_twins_are_equal_and_the_receiver_undoes_them():
    rng, clear = np.random.default_rng(0), Optics(theta=1, background_photons=0)
    idler, returned = Light(clear, source_squeezing=1.5).counts(rng, 10_000)
    assert idler.max() > 20 and np.array_equal(idler, returned)
    assert not np.any(Light(clear, source_squeezing=1.5, omega=1.5).counts(rng, 10_000))


def test_quadratures_are_gaussian_with_the_vacuum_at_a_quarter():
    optics = Optics(theta=0.4, background_photons=2, eta_return=0.5, homodyne_noise=0.1)
    samples = Light(optics, coherent_photons=5).quadratures(np.random.default_rng(0), SHOTS)
    twentieths = (20 * special.ndtr((samples - 1) / math.sqrt(0.85))).astype(int)
    assert_drawn_from(np.bincount(twentieths), np.full(20, 0.05))
