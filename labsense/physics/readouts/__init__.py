"""Each way of reading the light, with its law. Callers ask a readout, and never test its kind."""

from labsense.physics.probes import Detection
from labsense.physics.readouts.base import Readout
from labsense.physics.readouts.homodyne import Homodyne
from labsense.physics.readouts.photodiode import (
    Photodiode,
    amplifier_moments,
    conjugate_moments,
    laser_moments,
)
from labsense.physics.readouts.photon_counts import PhotonCounts
from labsense.physics.setting import Setting

COUNTS, HOMODYNE = PhotonCounts(), Homodyne()
PHOTODIODES = {
    Detection.DIODE: Photodiode(amplifier_moments, "opa_signal", "opa_noise"),
    Detection.BALANCED: Photodiode(conjugate_moments, "conjugate_signal", "conjugate_noise"),
    Detection.FLIPPED_HOMODYNE: Photodiode(laser_moments, "laser_signal", "laser_noise"),
}
READOUTS: dict[Detection, Readout] = {
    Detection.HOMODYNE: HOMODYNE,
    Detection.BOTH: COUNTS,
    Detection.IDLER: COUNTS,
    Detection.RETURN: COUNTS,
    Detection.STEERED_HOMODYNE: HOMODYNE,
    **PHOTODIODES,
}


def readout_of(setting: Setting) -> Readout:
    return READOUTS[setting.detection]
