"""Errors and intervals on noiseless counts, against figures worked out another way."""

import math

import numpy as np
import pytest
from scipy import stats

from labsense.estimation.budget import Budget
from labsense.estimation.uncertainty import Uncertainty
from labsense.physics.blocks import Block
from labsense.physics.optics import Optics
from tests.estimation.test_estimate import HOMODYNE, NB, PAPER, exact, fit

PROBES = 1e10


def test_a_phase_error_on_the_crest_costs_the_rms_of_its_square():
    sigma = 0.05
    budget = fit([exact(Optics(), PAPER, PROBES)], uncertainty=Uncertainty.independent({"phase": sigma}))
    phases, weights = np.polynomial.hermite_e.hermegauss(5)
    biases = [fit([exact(Optics(phase=sigma * phase), PAPER, PROBES)]).theta - 0.5 for phase in phases]
    assert budget.systematic == pytest.approx(
        math.sqrt(np.average(np.square(biases), weights=weights)), rel=0.02
    )


def anytime_reach(sigma, other_mass=1.0):
    """Where a normal likelihood in √θ falls to a twentieth of its prior mean, halved for the bounds."""
    return sigma * math.sqrt(-2 * math.log(0.05 * other_mass * math.sqrt(2 * math.pi) * sigma / 2))


def reach_of(interval):
    return (math.sqrt(interval[1]) - math.sqrt(interval[0])) / 2


def test_the_anytime_interval_is_villes_at_five_percent():
    found = fit([exact(Optics(), PAPER, PROBES)])
    sigma = math.sqrt(75.37 / PROBES) / (2 * math.sqrt(0.5))
    assert reach_of(found.anytime_interval) == pytest.approx(anytime_reach(sigma), rel=1e-3)


def test_a_fitted_background_enters_the_anytime_interval_by_its_cauchy_prior():
    found = fit([exact(Optics(background_photons=1.7), PAPER, PROBES)], NB)
    sigma = found.stderr / (2 * math.sqrt(0.5))
    curvature = found.model.shape(found.profile.best[None]).curvature[0]
    given_theta, given_background = np.sqrt(2 * math.pi / np.diag(curvature))[::-1]
    mass = (
        given_theta
        * stats.cauchy.pdf(1.7, 1.0, 0.5)
        / 2
        * given_background
        / (math.sqrt(2 * math.pi) * sigma)
    )
    assert reach_of(found.anytime_interval) == pytest.approx(anytime_reach(sigma, mass), rel=1e-3)


def test_a_systematic_error_joins_the_interval_in_quadrature_and_the_anytime_interval_in_full():
    blocks = [exact(Optics(), PAPER, PROBES)]
    plain, found = fit(blocks), fit(blocks, uncertainty=Uncertainty.independent({"eta_return": 1e-4}))
    shift = 1.96 * found.systematic / (2 * math.sqrt(0.5))
    assert shift > reach_of(plain.interval) / 10
    assert reach_of(found.interval) == pytest.approx(math.hypot(reach_of(plain.interval), shift), rel=1e-3)
    assert reach_of(found.anytime_interval) == pytest.approx(
        reach_of(plain.anytime_interval) + shift, rel=1e-3
    )


@pytest.mark.parametrize("correlation", [-0.8, 0.0, 0.8])
def test_correlated_errors_add_by_their_covariance(correlation):
    names, sigmas = ("eta_return", "eta_idler"), np.array([1e-4, 2e-4])
    believed = Optics(eta_return=0.9, eta_idler=0.9)
    covariance = np.outer(sigmas, sigmas) * [[1, correlation], [correlation, 1]]
    found = fit([exact(believed, PAPER, PROBES)], (), believed, Uncertainty(names, covariance))
    biases = [
        fit([exact(believed.but(**{name: 0.901}), PAPER, PROBES)], (), believed).theta - 0.5 for name in names
    ]
    slopes = np.array(biases) / 1e-3
    assert found.systematic == pytest.approx(math.sqrt(slopes @ covariance @ slopes), rel=0.01)


def test_errors_of_one_cause_add_in_quadrature():
    budget = Budget(0.5, np.eye(1), np.array([3e-3, 1e-3, -4e-3]), ["loss", "phase", "loss"])
    assert list(budget.by_cause().items()) == [("loss", pytest.approx(5e-3)), ("phase", pytest.approx(1e-3))]


def test_an_opaque_sample_keeps_a_systematic_error_from_inside_its_interval():
    """An offset d in √θ reads as θ = d², which the slope at θ = 0 alone would miss."""
    statistics = PROBES * np.array([1, 0, 0.75])
    found = fit([Block(HOMODYNE, statistics)], uncertainty=Uncertainty.independent({"homodyne_offset": 0.01}))
    shift = 0.01 / math.sqrt(HOMODYNE.signal_photons)
    assert found.interval == pytest.approx((0, (1.96 * shift) ** 2), rel=1e-3, abs=1e-12)
    assert found.systematic == pytest.approx(1.96 * shift**2, rel=1e-3)
