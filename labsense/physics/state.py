"""The two-mode Gaussian state on its way from the source to the detectors."""

from dataclasses import dataclass

import numpy as np

from labsense.common.arrays import Value


@dataclass(frozen=True)
class TwinState:
    """a = ⟨a_I†a_I⟩, b = ⟨a_R†a_R⟩ and c = ⟨a_I a_R⟩ describe the idler and return modes in full."""

    idler: Value
    returned: Value
    correlation: Value

    @classmethod
    def after_sample(
        cls, theta: Value, signal: Value, background: Value, phase: Value, overlap: Value = 1.0
    ) -> "TwinState":
        """a = nS, b = nB + θ nS, c = V √(θ nS (nS+1)) e^{iφ}."""
        size = overlap * np.sqrt(theta * signal * (signal + 1))
        return cls(signal, background + theta * signal, size * np.exp(1j * np.asarray(phase)))

    def attenuated(self, idler: Value, returned: Value) -> "TwinState":
        return TwinState(
            idler * self.idler, returned * self.returned, np.sqrt(idler * returned) * self.correlation
        )

    def squeezed(self, omega: Value) -> "TwinState":
        """Two-mode squeezing by ω, with the sign that de-amplifies a real, positive c."""
        a, b, c = self.idler, self.returned, self.correlation
        sinh_squared, cosh_sinh = np.sinh(omega) ** 2, np.sinh(2 * omega) / 2
        photons = a + b + 1
        pairs = sinh_squared * photons - 2 * cosh_sinh * c.real
        return TwinState(a + pairs, b + pairs, c + (2 * sinh_squared * c.real - cosh_sinh * photons))
