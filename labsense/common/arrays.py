"""Type aliases for NumPy values, and one helper for them."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]

# A number, or an array of numbers that broadcasts against its neighbours.
Value: TypeAlias = float | Floats


def side_by_side(*values: Value) -> Floats:
    """The values, broadcast and stacked on a new last axis. For small arrays np.stack is far slower."""
    stacked = np.empty((*np.broadcast(*values).shape, len(values)))
    for index, value in enumerate(values):
        stacked[..., index] = value
    return stacked
