"""How well the bench is known, and what that does to θ."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from labsense.common.arrays import Floats
from labsense.estimation.likelihood import Group, Likelihood
from labsense.physics.optics import QUANTITIES
from labsense.physics.prediction import predict, values_of, with_values
from labsense.physics.readouts import readout_of

_CURVED = tuple(name for name, quantity in QUANTITIES.items() if quantity.at_turning_point)


@dataclass(frozen=True)
class Uncertainty:
    """The covariance of the named fields of `Optics`."""

    names: tuple[str, ...] = ()
    covariance: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    @classmethod
    def independent(cls, sigmas: Mapping[str, float]) -> "Uncertainty":
        uncertain = {name: sigma for name, sigma in sigmas.items() if sigma > 0}
        return cls(tuple(uncertain), np.diag(np.square(list(uncertain.values()))))

    @property
    def sigmas(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    def without(self, names: Sequence[str]) -> "Uncertainty":
        kept = [index for index, name in enumerate(self.names) if name not in names]
        return Uncertainty(tuple(self.names[index] for index in kept), self.covariance[np.ix_(kept, kept)])

    def joined(self, other: "Uncertainty") -> "Uncertainty":
        """These and the other's quantities, with no correlation between the two sets."""
        size = len(self.names)
        covariance = np.zeros((size + len(other.names),) * 2)
        covariance[:size, :size], covariance[size:, size:] = self.covariance, other.covariance
        return Uncertainty(self.names + other.names, covariance)

    def root(self) -> Floats:
        """L with L Lᵀ the covariance, whose column i is the independent error most like quantity i."""
        sigmas = self.sigmas
        scales, axes = np.linalg.eigh(self.covariance / np.outer(sigmas, sigmas))
        return sigmas[:, None] * ((axes * np.sqrt(np.maximum(scales, 0))) @ axes.T)


@dataclass(frozen=True)
class Linearised:
    """A group's prediction (settings, cells) and how it moves, with the mover on the first axis."""

    group: Group
    prediction: Floats
    slopes: Floats  # by each fitted quantity
    shifts: Floats  # by one standard deviation of each independent error of the bench

    def overlap(self, movers: Floats) -> Floats:
        """The block of the data's Fisher matrix between the fitted quantities and these movers."""
        readout = readout_of(self.group.setting)
        weights = readout.probes(self.group.statistics[0]) * readout.information_weights(self.prediction)
        return np.einsum("isc,jsc->ij", self.slopes * weights, movers)


def linearise(
    likelihood: Likelihood, fitted: Sequence[str], values: Floats, uncertainty: Uncertainty
) -> tuple[list[Linearised], list[str]]:
    """One run's model around `values`, and the cause of each of its shifts."""
    optics = with_values(likelihood.optics, fitted, values)
    names, size = (*fitted, *uncertainty.names), len(fitted)
    point = np.concatenate([values, values_of(optics, names)[size:]])
    models = list(likelihood.linearised(names, point[None]))
    # A quantity that these data do not depend on would be blamed for errors that it only correlates with.
    felt = np.any([slopes[size:].any(axis=(1, 2, 3)) for _, _, slopes in models], axis=0)
    felt |= np.isin(names[size:], _CURVED)
    uncertainty = uncertainty.without(
        [name for name, is_felt in zip(names[size:], felt, strict=True) if not is_felt]
    )
    root, sigmas = uncertainty.root(), uncertainty.sigmas
    curved = [index for index, name in enumerate(uncertainty.names) if name in _CURVED]
    parts = []
    for group, prediction, slopes in models:
        known = slopes[size:, 0][felt]
        shifts = list(np.tensordot(root.T, known, axes=1))
        for index in curved:
            name = uncertainty.names[index]
            moved = optics.but(**{name: getattr(optics, name) + sigmas[index]})
            bend = predict(moved, group.setting)[0] - prediction[0] - sigmas[index] * known[index]
            shifts.append(np.sqrt(3) * bend)  # The r.m.s. of the square of a standard normal number.
        stacked = np.reshape(shifts, (len(shifts), *prediction[0].shape))
        parts.append(Linearised(group, prediction[0], slopes[:size, 0], stacked))
    causes = [QUANTITIES[name].cause for name in uncertainty.names]
    return parts, causes + [causes[index] for index in curved]
