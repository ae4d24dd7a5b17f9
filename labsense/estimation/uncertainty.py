"""How well the bench is known."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from labsense.common.arrays import Floats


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
