"""The sensitivity of a run's θ to each quantity, and the shares of the probes that make that matter least."""

from collections.abc import Sequence

import numpy as np

from labsense.common.arrays import Floats
from labsense.estimation.budget import sensitivities
from labsense.estimation.expected import evenly, expecting
from labsense.estimation.model import Model
from labsense.physics.fisher import invert
from labsense.physics.optics import QUANTITIES, Optics
from labsense.physics.setting import Setting

_ROUNDS = 60


def sensitivity(
    optics: Optics, settings: Sequence[Setting], fitted: Sequence[str], names: Sequence[str]
) -> Floats:
    """The relative change in a run's θ when each named quantity is one unit higher than believed."""
    return sensitivities(expecting(Model(optics).fitting(*fitted), evenly(settings)), names)


def best_shares(
    informations: Floats, names: Sequence[str], slopes: Floats, least: Floats, probes: int, spare: Floats
) -> Floats:
    """Each candidate's share: its `least`, and `spare` shared out anew to minimise the variance of θ.

    That variance is cᵀ F⁻¹ c, where c holds θ's `slopes` in the quantities, and F sums the candidates'
    Fisher matrices `informations`, each for one probe. This is the multiplicative algorithm for a c-optimal
    design.
    """
    priors = np.diag([QUANTITIES[name].prior ** -2.0 for name in names])
    extra = spare.copy()
    for _ in range(_ROUNDS):
        direction = invert(priors + probes * np.tensordot(least + extra, informations, 1)) @ slopes
        extra *= np.sqrt(np.maximum(informations @ direction @ direction, 1e-300))
        extra *= spare.sum() / extra.sum()
    return least + extra
