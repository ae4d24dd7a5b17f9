"""The likelihood of sufficient statistics, for one run or for many trials at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from labsense.common.arrays import Floats, Integers
from labsense.estimation.curve import Curve
from labsense.physics.optics import Optics
from labsense.physics.prediction import predict, predict_with_slopes, with_values
from labsense.physics.readouts import readout_of
from labsense.physics.setting import Setting


@dataclass(frozen=True)
class Group:
    """Data whose settings differ only in numbers, so that one array call predicts them all.

    The setting's nS, ω and phase have the shape (trials, settings), and the statistics
    (trials, settings, cells). A run is one trial.
    """

    setting: Setting
    statistics: Floats

    def rows(self, trials: Integers) -> "Group":
        if len(self.statistics) == 1:
            return self
        numbers = {name: getattr(self.setting, name)[trials] for name in ("signal_photons", "omega", "phase")}
        return Group(replace(self.setting, **numbers), self.statistics[trials])


@dataclass(frozen=True)
class Correction:
    """What the unknown phase of one path adds to the log-likelihood. It goes by that path's signal alone."""

    curve: Curve  # of the signal's amplitude, which is 1 for an empty beam of `unit`
    unit: float
    sample_in: bool

    def at(
        self, optics: Optics, names: Sequence[str], values: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Its height, slope and bend in that amplitude, and the amplitude's slopes. √θ is the first name."""
        direction = np.zeros_like(values)
        fitted = names.index("empty_beam") if "empty_beam" in names else None
        empty = optics.empty_beam if fitted is None else values[:, fitted]
        amplitude = np.sqrt(empty / self.unit) * np.ones(len(values))
        if self.sample_in:
            direction[:, 0] = amplitude
            amplitude = amplitude * values[:, 0]
        if fitted is not None:
            direction[:, fitted] = amplitude / (2 * empty)
        height, slope, bend = self.curve.at(np.minimum(amplitude, 1.0))
        return height, slope, bend, direction * (amplitude <= 1)[:, None]


@dataclass(frozen=True)
class Likelihood:
    """`values` always has the shape (points, names). With many trials, point i belongs to trial i."""

    optics: Optics
    groups: Sequence[Group]
    corrections: Sequence[Correction] = field(default=(), kw_only=True)

    def rows(self, trials: Integers) -> "Likelihood":
        return Likelihood(
            self.optics, [group.rows(trials) for group in self.groups], corrections=self.corrections
        )

    def log(self, names: Sequence[str], values: Floats) -> Floats:
        optics = with_values(self.optics, names, values[:, None, :])
        total = np.zeros(len(values))
        for group in self.groups:
            weights = readout_of(group.setting).log_weights(predict(optics, group.setting))
            total += (weights * group.statistics).sum(axis=(-2, -1))
        return total + sum(each.at(self.optics, names, values)[0] for each in self.corrections)

    def linearised(
        self, names: Sequence[str], values: Floats, held: int = 0
    ) -> Iterator[tuple[Group, Floats, Floats]]:
        """Each group with its prediction (points, settings, cells) and the slopes of that."""
        for group in self.groups:
            yield group, *predict_with_slopes(self.optics, group.setting, names, values[:, None, :], held)

    def local_shape(self, names: Sequence[str], values: Floats, held: int) -> tuple[Floats, Floats, Floats]:
        """The log-likelihood, its gradient, and a positive curvature to take steps by."""
        points, varied = len(values), len(names) - held
        log, gradient = np.zeros(points), np.zeros((points, varied))
        curvature = np.zeros((points, varied, varied))
        for group, prediction, slopes in self.linearised(names, values, held):
            readout = readout_of(group.setting)
            observed = readout.observed(prediction, group.statistics)
            precision = readout.probes(group.statistics) * readout.precision(prediction)
            log += (readout.log_weights(prediction) * group.statistics).sum(axis=(-2, -1))
            flat = slopes.reshape(varied, points, -1).transpose(1, 0, 2)
            gradient += (flat @ (precision * (observed - prediction)).reshape(points, -1, 1))[..., 0]
            weights = (precision * readout.step_weights(prediction, observed)).reshape(points, 1, -1)
            curvature += (flat * weights) @ flat.transpose(0, 2, 1)
        for correction in self.corrections:
            height, slope, bend, direction = correction.at(self.optics, names, values)
            along = direction[:, held:]
            log += height
            gradient += slope[:, None] * along
            curvature += np.maximum(-bend, 0)[:, None, None] * along[:, :, None] * along[:, None, :]
        return log, gradient, curvature
