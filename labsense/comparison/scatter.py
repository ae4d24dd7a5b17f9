"""What can be said of a variance from a sample, and how it averages down with time."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, chdtri, fdtrc, fdtri

from labsense.common.arrays import Floats

Interval = tuple[float, float]

_STRETCHES = 8
_TAILS = (0.025, 0.975)


@dataclass(frozen=True)
class Variance:
    """An estimate that scatters as χ² with this many degrees of freedom."""

    value: float
    freedom: float

    @classmethod
    def of(cls, sample: Floats) -> "Variance":
        """Heavy tails cost degrees of freedom. Light ones, which may be luck, earn none."""
        count, squares = len(sample), (sample - sample.mean()) ** 2
        if count < 2:
            return cls(math.nan, math.nan)
        kurtosis = count * np.sum(squares**2) / squares.sum() ** 2 if squares.sum() > 0 else 3.0
        relative = 2 / (count - 1) + max(float(kurtosis) - 3, 0) / count
        return cls(float(squares.sum()) / (count - 1), 2 / relative)

    def times(self, factor: float) -> "Variance":
        return Variance(self.value * factor, self.freedom)

    @property
    def stderr(self) -> float:
        return self.value * math.sqrt(2 / self.freedom)

    def chance_of_less(self, true: float) -> float:
        """That of an estimate this small or smaller, if the variance were `true`."""
        return float(chdtr(self.freedom, self.freedom * self.value / true))


def ratio_interval(above: Variance | float, below: Variance, doubt: float = 0.0) -> Interval:
    """The 95% interval of above/below. `doubt` is the 95% reach of its logarithm from other causes."""
    if isinstance(above, Variance):
        ratio = above.value / below.value
        factors = [fdtri(below.freedom, above.freedom, tail) for tail in _TAILS]
    else:
        ratio = above / below.value
        factors = [chdtri(below.freedom, 1 - tail) / below.freedom for tail in _TAILS]
    down, up = (math.hypot(math.log(factor), doubt) for factor in factors)
    return ratio * math.exp(-min(down, 700)), ratio * math.exp(min(up, 700))


def chance_if_steady(sample: Floats) -> float:
    """Of consecutive stretches that differ this much, by the analysis of variance."""
    stretches = np.array_split(sample, min(_STRETCHES, max(len(sample) // 3, 1)))
    within = sum(float(np.sum((each - each.mean()) ** 2)) for each in stretches)
    if len(stretches) < 2 or within <= 0:
        return 1.0
    between = max(float(np.sum((sample - sample.mean()) ** 2)) - within, 0.0)
    above, below = len(stretches) - 1, len(sample) - len(stretches)
    return float(fdtrc(above, below, between / above / (within / below)))


def allan_deviation(sample: Floats) -> tuple[Floats, Floats, Floats]:
    """Overlapping, for evenly spaced values: how many are averaged, the deviation, and its error."""
    count, sums = len(sample), np.r_[0.0, np.cumsum(sample - sample.mean())]
    lengths = np.unique(np.geomspace(1, max(count // 4, 1), 14).round().astype(int))
    steps = [(sums[2 * m :] - 2 * sums[m:-m] + sums[: -2 * m]) / m for m in lengths]
    deviation = np.sqrt([np.mean(each**2) / 2 for each in steps])
    # Howe, Allan and Barnes's degrees of freedom for white noise.
    freedom = (1.5 * count / lengths - 2 * (count - 1) / (count + 1)) * lengths**2 / (lengths**2 + 1.25)
    return lengths.astype(float), deviation, deviation / np.sqrt(2 * freedom)
