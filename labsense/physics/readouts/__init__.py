"""Each way of reading the light, with its law. Callers ask a readout, and never test its kind."""

from labsense.physics.probes import Detection
from labsense.physics.readouts.base import Readout
from labsense.physics.readouts.homodyne import Homodyne
from labsense.physics.readouts.photon_counts import PhotonCounts
from labsense.physics.setting import Setting

COUNTS, HOMODYNE = PhotonCounts(), Homodyne()
READOUTS: dict[Detection, Readout] = {
    Detection.HOMODYNE: HOMODYNE,
    Detection.BOTH: COUNTS,
    Detection.IDLER: COUNTS,
    Detection.RETURN: COUNTS,
}


def readout_of(setting: Setting) -> Readout:
    return READOUTS[setting.detection]
