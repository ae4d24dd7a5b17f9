"""Many modes, mismatch, jitter and stray light: the model and the simulator, each against outside codes."""

import math

import numpy as np
import pytest
from scipy import signal, stats
from sqtom.forward_solver import twinbeam_pmf
from thewalrus import quantum, symplectic

from labsense.physics.bounds import twin_beam_bound
from labsense.physics.fisher import fisher_information, information_matrix
from labsense.physics.optics import Optics, Response
from labsense.physics.probes import Detection, Probe
from labsense.physics.readouts.count_table import count_table
from labsense.physics.readouts.photon_counts import count_statistics
from labsense.physics.setting import Setting
from labsense.strategy.tuning import best_omega
from simulated_instruments.light import Light
from tests.drivers.helpers import assert_drawn_from

CUTOFF, SHOTS = 4, 300_000
CHOPPED = ("background_photons", "omega_scale")


def twin(omega, phase=0.0, photons=0.01):
    return Setting(Probe.TWIN_BEAM, Detection.BOTH, photons, omega, phase)


def walrus_pair(optics, photons, omega, phase):
    source = symplectic.two_mode_squeezing(math.asinh(math.sqrt(photons)), phase)
    state = np.zeros(4), source @ source.T
    state = symplectic.loss(*state, optics.theta, 1, nbar=optics.background_photons / (1 - optics.theta))
    state = symplectic.loss(*state, optics.overlap**2, 1, nbar=quantum.photon_number_mean(*state, 1))
    for mode, eta in enumerate((optics.eta_idler, optics.eta_return)):
        state = symplectic.loss(*state, eta, mode)
    receiver = symplectic.two_mode_squeezing(-omega, 0)
    state = state[0], receiver @ state[1] @ receiver.T
    for mode, eta in enumerate((optics.det_idler, optics.det_return)):
        state = symplectic.loss(*state, eta, mode)
    return np.einsum("iijj->ij", quantum.density_matrix(*state, cutoff=CUTOFF)).real


def walrus_gate(optics, photons, omega, phase):
    def together(first, second):
        return signal.convolve2d(first, second)[:CUTOFF, :CUTOFF]

    errors = np.linspace(-5, 5, 15) if optics.phase_jitter else np.zeros(1)
    table = np.zeros((CUTOFF, CUTOFF))
    for error, weight in zip(errors, stats.norm.pdf(errors) / stats.norm.pdf(errors).sum(), strict=True):
        pair = walrus_pair(optics, photons, omega, phase + error * optics.phase_jitter)
        table += weight * (together(pair, pair) if optics.modes == 2 else pair)
    table = together(table, walrus_pair(optics.but(background_photons=0), 0, optics.stray_gain * omega, 0))
    return together(table, stats.poisson.pmf(np.arange(CUTOFF), optics.stray_background)[None])


def assert_simulator_gives(chances, optics, photons, omega, phase):
    light = Light(optics, source_squeezing=math.asinh(math.sqrt(photons)), omega=omega, phase=phase)
    shots = light.counts(np.random.default_rng(0), SHOTS)
    counts = count_statistics(*shots, (CUTOFF + 1, CUTOFF + 1))[:CUTOFF, :CUTOFF]
    assert_drawn_from(np.append(counts, SHOTS - counts.sum()), np.append(chances, 1 - chances.sum()))


@pytest.mark.parametrize(
    ("flaws", "tolerance"),
    [
        ({"modes": 2}, 1e-12),
        ({"overlap": 0.8}, 1e-12),
        ({"stray_gain": 0.7}, 1e-7),
        ({"stray_background": 0.2}, 1e-12),
        ({"phase_jitter": 0.25}, 1e-5),
        ({"modes": 2, "overlap": 0.9, "phase_jitter": 0.6, "stray_gain": 0.3, "stray_background": 0.1}, 1e-6),
    ],
)
def test_model_and_simulator_agree_with_the_walrus(flaws, tolerance):
    optics = Optics(
        theta=0.7,
        background_photons=0.4,
        eta_idler=0.9,
        eta_return=0.8,
        det_idler=0.7,
        det_return=0.95,
        **flaws,
    )
    chances, table = walrus_gate(optics, 0.3, 0.4, 0.8), count_table(optics, twin(0.4, 0.8, 0.3))
    assert table[:CUTOFF, :CUTOFF] == pytest.approx(chances, abs=tolerance)
    assert table.sum() == pytest.approx(1, abs=1e-13)
    assert_simulator_gives(chances, optics, 0.3, 0.4, 0.8)


@pytest.mark.slow
@pytest.mark.parametrize("modes", [1, 3])
def test_the_source_agrees_with_sqtom(modes):
    source = {"n_modes": modes, "eta_s": 0.6, "eta_i": 0.8, "noise_s": 0.0, "noise_i": 0.1}
    chances = twinbeam_pmf(source | {f"sq_{each}": 0.2 for each in range(modes)}, cutoff=30)[:CUTOFF, :CUTOFF]
    optics = Optics(theta=0.8, background_photons=0, eta_idler=0.6, stray_background=0.1, modes=modes)
    assert count_table(optics, twin(0, 0, 0.2))[:CUTOFF, :CUTOFF] == pytest.approx(chances, abs=1e-10)
    assert_simulator_gives(chances, optics, 0.2, 0.0, 0.0)


@pytest.mark.parametrize(
    ("modes", "chances"),
    [
        (1.15, (0.44028131, 0.250581891, 0.00372151323, 0.00787907879, 0.000189987131)),
        (5, (0.0282488705, 0.0699024961, 0.00103815588, 0.00417603795, 0.000651705442)),
    ],
)
def test_a_real_number_of_modes(modes, chances):
    optics = Optics(modes=modes)
    table = count_table(optics, twin(0.1428))
    assert table[[0, 0, 1, 1, 2], [0, 1, 0, 1, 3]] == pytest.approx(chances, rel=1e-8)
    assert_simulator_gives(table[:CUTOFF, :CUTOFF], optics, 0.01, 0.1428, 0.0)


@pytest.mark.parametrize("modes", [1.15, 100])
def test_the_last_bins_hold_all_that_lies_beyond(modes):
    optics = Optics(modes=modes, background_photons=0.05, stray_gain=0.3)
    wide = count_table(optics.but(idler_response=Response(60), return_response=Response(60)), twin(0.1))
    narrow = count_table(optics.but(idler_response=Response(7), return_response=Response(3)), twin(0.1))
    folded = np.add.reduceat(np.add.reduceat(wide, range(8), axis=0), range(4), axis=1)
    assert narrow == pytest.approx(folded, rel=1e-9)


def test_a_fock_probe_fills_one_of_the_modes():
    optics = Optics(modes=2.5, background_photons=0.3, det_return=0.9)
    chances = count_table(optics, Setting(Probe.FOCK, Detection.RETURN, 2))[0]
    counts = Light(optics, fock_photons=2).counts(np.random.default_rng(0), SHOTS)[1]
    assert_drawn_from(np.bincount(np.minimum(counts, 9), minlength=10), chances)


@pytest.mark.parametrize(
    ("modes", "known", "fitted", "chopped"),
    [
        (1, 1, 0.998, 0.87),
        (2, 1, 0.998, 0.80),
        (5, 0.999, 0.996, 0.74),
        (10, 0.994, 0.983, 0.71),
        (30, 0.986, 0.054, 0.37),
    ],
)
def test_like_modes_cost_nothing_until_the_detector_fills(modes, known, fitted, chopped):
    def share(phases, names):
        def settings(omega):
            return [twin(omega, phase) for phase in phases]

        optics = Optics(modes=modes)
        omega = best_omega(optics, settings, (0.01, 1.15), names) if "omega_scale" in names else 0.1428
        return fisher_information(optics, settings(omega), names) / modes / twin_beam_bound(0.5, 0.01, 1)

    found = share([0], ()), share([0], CHOPPED[:1]), share([0, math.pi], CHOPPED)
    assert found == pytest.approx((known, fitted, chopped), abs=0.006)


@pytest.mark.parametrize(
    ("dither", "share", "on_phase"),
    [
        (0.1, 0.845, 1.1e-4),
        (0.2, 0.821, 4.1e-4),
        (0.3, 0.782, 9.1e-4),
        (0.45, 0.701, 1.9e-3),
        (0.6, 0.601, 3.2e-3),
        (math.pi / 4, 0.468, 4.8e-3),
    ],
)
def test_what_a_dither_costs_and_tells(dither, share, on_phase):
    settings = [twin(0.16, centre + side) for centre in (0, math.pi) for side in (dither, -dither)]
    kept = fisher_information(Optics(), settings, (*CHOPPED, "phase")) / twin_beam_bound(0.5, 0.01, 1)
    assert kept == pytest.approx(share, abs=6e-4)
    assert information_matrix(Optics(), settings, ["phase"])[0, 0] == pytest.approx(on_phase, rel=0.05)
