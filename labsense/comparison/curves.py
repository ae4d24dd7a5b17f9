"""What the report and the window draw of a comparison."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labsense.common.arrays import Floats
from labsense.comparison.outcome import Scatter
from labsense.comparison.repeats import Repeat
from labsense.comparison.scatter import allan_deviation

LEAST_FOR_ALLAN = 4


@dataclass(frozen=True)
class Points:
    x: Floats
    y: Floats
    error: Floats

    @property
    def ends(self) -> tuple[Floats, Floats]:
        """Of the error bars, which are even on a logarithmic axis and so never reach 0."""
        reach = np.exp(self.error / self.y)
        return self.y / reach, self.y * reach

    def positive(self) -> "Points":
        kept = self.y > 0
        return Points(self.x[kept], self.y[kept], self.error[kept])


def convergence(scatter: Scatter) -> Points:
    rows = [(each.probes, each.n_variance, each.n_variance_stderr) for each in scatter.convergence]
    return Points(*np.array(rows).T).positive()


def stability(repeats: Sequence[Repeat]) -> tuple[Points, Floats]:
    """The Allan deviation against seconds, and what the repeats' own errors would give without drift.

    A receiver's turns come early and late by turns, so its pace is that of pairs. A pause is left out.
    """
    thetas, errors, times = np.array([(each.theta, each.stderr, each.time) for each in repeats]).T
    lengths, deviation, error = allan_deviation(thetas)
    seconds = max(float(np.median(times[2:] - times[:-2])) / 2, 1e-6)
    white = np.sqrt(np.mean(errors**2) / lengths)
    return Points(lengths * seconds, deviation, error).positive(), white[deviation > 0]
