"""The calibration that `labsense calibrate` is expected to give, on a bench that is as these optics say."""

from dataclasses import replace

from labsense.bench import Bench
from labsense.calibration.data import EmptyBeam
from labsense.calibration.diodes import session_for
from labsense.calibration.file import Calibration
from labsense.calibration.proof import corrected
from labsense.calibration.shares import sensitivity
from labsense.calibration.steps import CHECK_SHARE
from labsense.estimation.expected import evenly, expected_budget
from labsense.estimation.uncertainty import Uncertainty
from labsense.jobs.empty_beam import check_setup
from labsense.options.parameters import Parameters
from labsense.physics.optics import Optics

_EMPTY = 0.99  # The information about θ diverges at 1, as that about nB does at 0.


def standard_calibration(bench: Bench, optics: Optics, signal_photons: float, probes: int) -> Calibration:
    """Its steps find just these optics, and its check of the empty beam finds 1."""
    session = session_for(bench, Parameters(signal_photons=signal_photons), probes)
    fit, lit = (
        session.expected_fit(optics),
        optics.but(background_photons=max(optics.background_photons, 1e-3)),
    )
    if setup := check_setup(session, fit, checked := round(CHECK_SHARE * probes)):
        empty = replace(setup.model, optics=lit.but(theta=_EMPTY), uncertainty=Uncertainty())
        settings = setup.settings(setup.tuner.at(_EMPTY) if setup.parameters.receiver.is_tuned else 0.0)
        stderr = expected_budget(empty, evenly(settings, checked)).stderr
        check = EmptyBeam(
            receiver=setup.parameters.receiver, probes=checked, theta=1, stderr=stderr, systematic=0
        )
        fit = corrected(fit, check, sensitivity(empty.optics, settings, setup.fitted, fit.uncertainty.names))
    return session.calibration_from(fit).model_copy(update={"alarms": (), "warnings": ()})
