"""From a scope's own samples to the bench's time grid.

Each point of the grid is the mean of the signal over one interval of the grid. That mean is a difference
of the signal's running sum, which is known at the edges between the scope's samples and is interpolated
between them. So finer samples are averaged, coarser ones are interpolated, and samples that lie on the
grid stay as they are.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from labsense.common.arrays import Floats

_PHASES = 64  # the place of a trace among the scope's samples is rounded to this share of a grid interval
_NODES = np.arange(-2, 4)  # of the polynomial through the running sum, from the edge before the point
_LARGEST_DENSE = 1 << 20
MARGIN = 4  # scope samples that the interpolation reaches beyond either end of a trace


@dataclass(frozen=True)
class Resampler:
    """A window is `width` scope samples. Its trace begins at sample `lead` + phase / `phases`."""

    phases: int
    lead: int
    width: int
    matrix: Any  # sparse, [phases · width, length]

    @cached_property
    def by_phase(self) -> Any:
        """trace = window @ this[phase]"""
        matrix = self.matrix.astype(np.float32)
        if math.prod(matrix.shape) <= _LARGEST_DENSE:
            return matrix.toarray().reshape(self.phases, self.width, -1)
        return [matrix[phase * self.width : (phase + 1) * self.width] for phase in range(self.phases)]

    def folded(self, weights: Floats) -> Floats:
        """For each phase, the weights that do to a window what `weights` do to its trace."""
        return np.asarray(self.matrix @ weights).reshape(self.phases, self.width, *weights.shape[1:])


def phase_count(step: float) -> int:
    return math.ceil(_PHASES / step)


@lru_cache(maxsize=16)
def resampler(step: float, length: int) -> Resampler:
    """For traces of `length` points, which are `step` scope samples apart."""
    from scipy import sparse

    phases, lead = phase_count(step), math.ceil((step - 1) / 2) + MARGIN
    width = 2 * lead + math.ceil((length - 1) * step) + 2
    # Sample i lies between the edges i and i + 1.
    edges = lead + 0.5 + np.arange(phases)[:, None] / phases + (np.arange(length + 1) - 0.5) * step
    first = np.floor(edges[:, :-1]).astype(np.intp) + _NODES[0]
    samples = first[..., None] + np.arange(math.ceil(step) + len(_NODES))
    shares = (_share_before(edges[:, 1:], samples) - _share_before(edges[:, :-1], samples)) / step
    phase, point, _ = used = np.nonzero(np.abs(shares) > 1e-12)
    matrix = sparse.csr_array(
        (shares[used], (phase * width + samples[used], point)), (phases * width, length)
    )
    return Resampler(phases, lead, width, matrix)


def _share_before(places: Floats, samples: Any) -> Floats:
    """The weight of each of these samples in the running sum at each place."""
    edge = np.floor(places)
    share = np.zeros(samples.shape)
    for node in _NODES:
        others = _NODES[node != _NODES]
        lagrange = np.prod(((places - edge)[..., None] - others) / (node - others), axis=-1)
        share += lagrange[..., None] * (samples < (edge + node)[..., None])
    return share
