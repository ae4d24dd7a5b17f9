"""The light's way from the source, through the sample and the squeezer, to the detectors."""

from labsense.common.arrays import Value
from labsense.physics.optics import Optics
from labsense.physics.probes import Probe
from labsense.physics.setting import Setting
from labsense.physics.state import TwinState


def detected_state(optics: Optics, setting: Setting, phase_error: Value = 0.0) -> TwinState:
    """The state of one mode of each beam at the detectors."""
    theta, background = return_beam(optics, setting)
    signal = optics.actual_signal(setting.signal_photons)
    phase = optics.phase + optics.phase_scale * setting.phase
    return (
        TwinState.after_sample(theta, signal, background, phase + phase_error, optics.overlap)
        .attenuated(optics.eta_idler, optics.eta_return)
        .squeezed(optics.actual_omega(setting.omega))
        .attenuated(optics.det_idler, optics.det_return)
    )


def return_beam(optics: Optics, setting: Setting) -> tuple[Value, Value]:
    """The transmittance and the background that lie in the return beam."""
    if setting.return_blocked:
        return 0.0, 0.0
    if setting.sample_in:
        return optics.theta * optics.empty_holder * optics.empty_beam, optics.background_photons
    return optics.empty_beam, optics.background_photons * optics.reference_background


def photons_on_sample(optics: Optics, setting: Setting) -> float:
    """In one probe, with the sources as bright as these optics say."""
    if setting.probe is Probe.TWIN_BEAM:
        return float(optics.modes * optics.actual_signal(setting.signal_photons))
    share = optics.fock_efficiency if setting.probe is Probe.FOCK else optics.probe_scale
    return float(share * setting.signal_photons)
