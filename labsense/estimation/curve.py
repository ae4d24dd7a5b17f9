"""A smooth function of √θ, known at some nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labsense.common.arrays import Floats, Value


@dataclass(frozen=True)
class Curve:
    """Cubic between the nodes, and exact for a parabola. Unlike a spline's, its errors stay local."""

    nodes: Floats
    values: Floats  # further axes hold further curves

    @cached_property
    def _slopes(self) -> Floats:
        return np.gradient(self.values, self.nodes, axis=0, edge_order=2)

    def at(self, amplitudes: Value) -> tuple[Floats, Floats, Floats]:
        """The values, slopes and second derivatives."""
        left = np.clip(np.searchsorted(self.nodes, amplitudes) - 1, 0, self.nodes.size - 2)
        width, along = self.nodes[left + 1] - self.nodes[left], amplitudes - self.nodes[left]
        if self.values.ndim > 1:
            width, along = width[..., None], along[..., None]
        first, last = self._slopes[left], self._slopes[left + 1]
        chord = (self.values[left + 1] - self.values[left]) / width
        square, cube = (3 * chord - 2 * first - last) / width, (first + last - 2 * chord) / width**2
        return (
            self.values[left] + along * (first + along * (square + along * cube)),
            first + along * (2 * square + 3 * along * cube),
            2 * square + 6 * along * cube,
        )
