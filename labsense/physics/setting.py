"""What a strategy asks of the bench."""

from dataclasses import dataclass

from labsense.physics.probes import Detection, Probe


@dataclass(frozen=True)
class Setting:
    """One state of the bench, in the units that the bench file's own laws give.

    A calibration corrects these numbers in the likelihood, never here.
    """

    probe: Probe
    detection: Detection
    signal_photons: float = 0.0  # mean photons a probe; the exact number for a Fock probe
    omega: float = 0.0  # receiver squeezing; 0 closes the receiver pump's shutter
    phase: float = 0.0  # pump phase in radians: 0 de-amplifies, π amplifies
    sample_in: bool = True
    return_blocked: bool = False  # no light reaches the return detector, for dark and vacuum levels
    # What the analysis infers for a block. No instrument is told of these, and no record holds them.
    fringe: float | None = None  # the cosine of the actual pump phase, which then replaces `phase`
    background_level: float = 1.0  # nB, ω and the signal's transmission, over the run's mean
    omega_level: float = 1.0
    transmission_level: float = 1.0


COMMANDED = ("probe", "detection", "signal_photons", "omega", "phase", "sample_in", "return_blocked")
LEVELS = ("background_level", "omega_level", "transmission_level")
