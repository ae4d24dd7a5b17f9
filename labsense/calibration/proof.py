"""What a fresh measurement of the empty beam adds to a calibration."""

from dataclasses import replace

import numpy as np

from labsense.calibration.data import EmptyBeam
from labsense.calibration.fit import BenchFit
from labsense.common.arrays import Floats
from labsense.estimation.maximise import bounds
from labsense.estimation.uncertainty import Uncertainty
from labsense.physics.prediction import values_of, with_values

# How far, relatively, the model may be from a bench that fits it, and from one that does not.
_TRUSTED, _DOUBTED = 0.002, 0.3
# A squared miss of this many variances is put down to chance, and the rest to a flaw of the model.
_BY_CHANCE = 3.0


def with_ratio(fit: BenchFit, ratio: float, uncertainty: float) -> BenchFit:
    added = Uncertainty.independent({"empty_beam": uncertainty})
    return replace(fit, optics=fit.optics.but(empty_beam=ratio), uncertainty=fit.uncertainty.joined(added))


def corrected(fit: BenchFit, check: EmptyBeam, leaning: Floats) -> BenchFit:
    """One linear-Gaussian step. `leaning` is the slope of the check's θ in each quantity of the fit.

    The worse the miss, the more of it goes into `empty_beam`, so that θ comes to rest on the ratio.
    """
    miss = check.theta - 1
    flaw = (_DOUBTED if fit.is_poor else _TRUSTED) ** 2 + max(miss**2 - _BY_CHANCE * check.error**2, 0)
    if check.has_failed:
        # Nothing says that a flaw this plain scales with θ, so its whole size stays in the budget.
        return with_ratio(fit, max(check.theta, 1e-3), float(np.hypot(miss, check.stderr)))
    fit, leaning = with_ratio(fit, 1.0, np.sqrt(flaw)), np.append(leaning, 1.0)
    names, covariance = fit.uncertainty.names, fit.uncertainty.covariance
    shared = covariance @ leaning
    variance = leaning @ shared + check.stderr**2
    before, step = values_of(fit.optics, names), shared * miss / variance
    after = np.clip(before + step, *bounds(names))
    # What a bound holds back goes into the ratio.
    after[-1] = max(after[-1] + leaning @ (before + step - after), 1e-3)
    moved = with_values(fit.optics, names, after)
    return replace(
        fit,
        optics=moved.but(**{name: float(getattr(moved, name)) for name in names}),
        uncertainty=Uncertainty(names, covariance - np.outer(shared, shared) / variance),
    )
