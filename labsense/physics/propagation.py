"""The light's way from the source, through the sample and the squeezer, to the detectors."""

import numpy as np

from labsense.common.arrays import Value
from labsense.physics.optics import Optics
from labsense.physics.setting import Setting
from labsense.physics.state import TwinState


def detected_state(optics: Optics, setting: Setting, phase_error: Value = 0.0) -> TwinState:
    """The state of one mode of each beam at the detectors."""
    theta, background = return_beam(optics, setting)
    signal = optics.actual_signal(setting.signal_photons)
    if setting.fringe is None:
        phase = optics.phase + optics.phase_scale * setting.phase
    else:
        phase = np.arccos(setting.fringe)
    return (
        TwinState.after_sample(theta, signal, background, phase + phase_error, optics.overlap)
        .attenuated(optics.eta_idler, optics.eta_return)
        .squeezed(squeezing(optics, setting))
        .attenuated(optics.det_idler, optics.det_return)
    )


def return_beam(optics: Optics, setting: Setting) -> tuple[Value, Value]:
    """The transmittance and the background that lie in the return beam."""
    if setting.return_blocked:
        return 0.0, 0.0
    empty = optics.empty_beam * setting.transmission_level
    background = optics.background_photons * setting.background_level
    if setting.sample_in:
        return optics.theta * empty, background
    return empty, background * optics.reference_background


def squeezing(optics: Optics, setting: Setting) -> Value:
    return optics.actual_omega(setting.omega) * setting.omega_level
