"""How a run's θ leans on each quantity, and the shares of the probes that make that matter least."""

from collections.abc import Sequence

import numpy as np

from labsense.common.arrays import Floats
from labsense.physics.fisher import information_matrix, invert
from labsense.physics.optics import QUANTITIES, Optics
from labsense.physics.prediction import AMPLITUDE
from labsense.physics.setting import Setting

_ROUNDS = 60


def sensitivity(
    optics: Optics, settings: Sequence[Setting], fitted: Sequence[str], names: Sequence[str]
) -> Floats:
    """The relative change in a run's θ when each named quantity is one unit higher than believed."""
    known = [name for name in names if name not in fitted]
    matrix, size = information_matrix(optics, settings, (AMPLITUDE, *fitted, *known)), 1 + len(fitted)
    slopes = dict(zip(known, invert(matrix[:size, :size])[0] @ matrix[:size, size:], strict=True))
    return np.array([2 * slopes.get(name, 0.0) / np.sqrt(optics.theta) for name in names])


def best_shares(
    informations: Floats, names: Sequence[str], leaning: Floats, least: Floats, probes: int, spare: Floats
) -> Floats:
    """Each candidate's share: its `least`, and `spare` shared out anew to minimise the variance of θ.

    `informations` holds each candidate's Fisher matrix for one probe. This is the multiplicative
    algorithm for a c-optimal design.
    """
    priors = np.diag([QUANTITIES[name].prior ** -2.0 for name in names])
    extra = spare.copy()
    for _ in range(_ROUNDS):
        direction = invert(priors + probes * np.tensordot(least + extra, informations, 1)) @ leaning
        extra *= np.sqrt(np.maximum(informations @ direction @ direction, 1e-300))
        extra *= spare.sum() / extra.sum()
    return least + extra
