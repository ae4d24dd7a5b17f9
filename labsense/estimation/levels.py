"""The level of a drifting quantity in each stretch of a run, from a random walk whose rate the data weigh."""

import numpy as np
from scipy.special import softmax

from labsense.common.arrays import Floats

# The relative change, rms over the whole run.
_RATES = np.r_[0.0, np.geomspace(0.002, 0.5, 17)]
# Against a level that stands still as far as one run can tell: on a real bench, and on one declared exact.
ODDS_OF_DRIFT, ODDS_IF_EXACT = 0.02, 1e-4


def walked_levels(times: Floats, changes: Floats, weights: Floats, odds: float = ODDS_OF_DRIFT) -> Floats:
    """The posterior mean of each stretch's relative change from the run's mean.

    `times` run from 0 to 1. `changes` y are what each stretch measured alone, and `weights` are their inverse
    variances. The true changes x are a random walk of rate r about an unknown mean, so their covariance is
    r² K, with K = min(t, t′). In the eigenvectors of the whitened K, with eigenvalues d and with z the
    whitened y, the evidence is

        ln p(y | r) = −Σ [ln(1 + r² d) + z² / (1 + r² d)] / 2.

    Averaging x over r by that evidence leaves no threshold at which the result could jump.
    """
    if np.count_nonzero(weights) < 2:
        return np.zeros_like(changes)
    centring = np.eye(times.size) - weights / weights.sum()
    whitening, walk = np.sqrt(weights)[:, None] * centring, np.minimum.outer(times, times)
    eigenvalues, vectors = np.linalg.eigh(whitening @ walk @ whitening.T)
    whitened = vectors.T @ whitening @ changes
    variances = 1 + np.outer(_RATES**2, np.maximum(eigenvalues, 0))
    prior = np.where(_RATES > 0, odds / (_RATES.size - 1), 1.0)
    posterior = softmax(np.log(prior) - np.sum(np.log(variances) + whitened**2 / variances, axis=1) / 2)
    return centring @ walk @ whitening.T @ vectors @ ((posterior * _RATES**2) @ (whitened / variances))
