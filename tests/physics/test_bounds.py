import math

import numpy as np
import pytest
from scipy import stats

import labsense
from labsense.physics.fisher import fisher_information
from labsense.physics.optics import Optics, Response
from labsense.physics.probes import Detection, Probe
from labsense.physics.setting import Setting
from tests.physics.reference import FISHER_KEYS, FOCK, POINTS, THRESHOLDS


def resolving(resolution, **figures):
    return Optics(idler_response=Response(resolution), return_response=Response(resolution), **figures)


def twin(omega, signal=0.01, phase=0.0, detection=Detection.BOTH):
    return Setting(Probe.TWIN_BEAM, detection, signal, omega, phase)


@pytest.mark.parametrize(("theta", "ns", "nb", "omega", "gain", "fisher"), POINTS)
def test_reference_points(theta, ns, nb, omega, gain, fisher):
    expected = dict(zip(FISHER_KEYS, fisher, strict=True))
    assert labsense.optimal_omega(theta, ns, nb) == pytest.approx(omega or math.nan, rel=1e-10, nan_ok=True)
    best_gain = labsense.optimal_gain(theta, ns, nb)
    assert best_gain == pytest.approx(gain, rel=1e-5)
    assert labsense.upper_bound(theta, ns, nb) == pytest.approx(expected["upper_bound"], rel=1e-10)
    assert labsense.twin_beam_bound(theta, ns, nb) == pytest.approx(expected["tmsv_qfi"], rel=1e-10)
    assert labsense.coherent_bound(theta, ns, nb) == pytest.approx(expected["coherent"], rel=1e-10)
    assert labsense.opa_information(theta, ns, nb, best_gain) == pytest.approx(expected["opa"], rel=1e-9)
    assert labsense.heralded_information(theta, ns, nb) == pytest.approx(expected["heralded"], rel=1e-5)


@pytest.mark.parametrize(("theta", "ns", "nb", "omega", "gain", "fisher"), POINTS)
def test_the_counts_attain_the_closed_forms(theta, ns, nb, omega, gain, fisher):
    optics = resolving(100, theta=theta, background_photons=nb)
    settings = {
        "tmsv_qfi": omega and twin(omega, ns),
        "opa": twin(math.acosh(math.sqrt(gain)), ns, math.pi, Detection.IDLER),
        "coherent": Setting(Probe.COHERENT, Detection.HOMODYNE, ns),
        "heralded": twin(0.0, ns),
    }
    for key, setting in settings.items():
        if setting:
            assert fisher_information(optics, [setting]) == pytest.approx(
                fisher[FISHER_KEYS.index(key)], rel=1e-4
            )


@pytest.mark.parametrize(("ns", "nb", "edge"), THRESHOLDS)
def test_where_the_optimal_receiver_exists(ns, nb, edge):
    assert labsense.existence_threshold(ns, nb) == pytest.approx(edge, rel=1e-9)
    below, above = labsense.optimal_omega([0.999 * edge, 1.001 * edge], ns, nb)
    assert math.isnan(below)
    assert above > 2


@pytest.mark.parametrize(("photons", "theta", "nb", "expected"), FOCK)
def test_fock_states(photons, theta, nb, expected):
    assert labsense.fock_information(theta, photons, nb) == pytest.approx(expected, rel=1e-9)
    optics = resolving(300, theta=theta, background_photons=nb)
    counted = fisher_information(optics, [Setting(Probe.FOCK, Detection.RETURN, photons)])
    assert counted == pytest.approx(expected, rel=1e-4)


def test_in_the_dark_a_fock_state_is_binomial():
    assert labsense.fock_information(0.2, 50, 0) == pytest.approx(50 / (0.2 * 0.8))
    assert labsense.fock_information(0.2, 50, 1e-9) == pytest.approx(50 / (0.2 * 0.8), rel=1e-5)


@pytest.mark.slow
def test_bright_heralding_averages_over_fock_states():
    photons = np.arange(250)
    each = [labsense.fock_information(0.5, m, 1.0) for m in photons]
    expected = stats.geom.pmf(photons + 1, 1 / 11) @ each
    assert labsense.heralded_information(0.5, 10, 1.0) == pytest.approx(expected, rel=1e-7)
    assert (
        0.7 < labsense.heralded_information(0.5, 100, 1.0) / 100 < labsense.twin_beam_bound(0.5, 100, 1) / 100
    )


def test_the_share_of_the_bound_against_omega():
    omegas = np.array([0, 0.02, 0.05, 0.1, 0.14, 0.2, 0.3, 0.5])
    shares = fisher_information(resolving(60), [twin(omegas)]) / labsense.twin_beam_bound(0.5, 0.01, 1)
    assert shares == pytest.approx([0.275, 0.168, 0.523, 0.967, 1.000, 0.987, 0.963, 0.939], abs=6e-4)


def test_the_papers_squeezing_in_decibels():
    assert labsense.squeezing_db(labsense.optimal_omega(0.5, 0.01, 1)) == pytest.approx(1.24, abs=0.005)


def test_fitting_more_costs_information():
    setting = twin(0.142756)
    alone = fisher_information(Optics(), [setting])
    assert fisher_information(Optics(), [setting], ["background_photons"]) / alone == pytest.approx(
        0.998, abs=5e-4
    )
    both = fisher_information(resolving(40), [setting], ["background_photons", "omega_scale"])
    assert alone / both == pytest.approx(7.4, abs=0.1)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: labsense.upper_bound(1.5, 0.01, 1), "theta"),
        (lambda: labsense.coherent_bound([0.5, math.nan], 0.01, 1), "theta"),
        (lambda: labsense.optimal_omega(0.5, -1, 1), "signal_photons"),
        (lambda: labsense.twin_beam_bound(0.5, 0.01, "many"), "background_photons"),
        (lambda: labsense.opa_information(0.5, 0.01, 1, 0.5), "gain"),
        (lambda: labsense.fock_information(0.5, 1.5, 1), "photons"),
        (lambda: labsense.count_probabilities(0.5, 0.01, 1, 0.1, det_idler=95), "det_idler"),
        (lambda: labsense.count_probabilities(0.5, 0.01, 1, 0.1, resolution=0), "resolution"),
    ],
)
def test_unphysical_arguments_are_named(call, name):
    with pytest.raises(labsense.InputError, match=f"^{name}: must be"):
        call()
