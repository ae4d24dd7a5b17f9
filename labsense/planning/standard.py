"""The calibration that `labsense calibrate` is expected to give, on a bench that is as these optics say."""

from dataclasses import replace

import numpy as np

from labsense.bench import Bench
from labsense.calibration.data import EmptyBeam
from labsense.calibration.file import Calibration
from labsense.calibration.fit import FITTED, BenchFit, measurable
from labsense.calibration.proof import corrected
from labsense.calibration.session import CalibrationSession
from labsense.calibration.shares import sensitivity
from labsense.calibration.steps import CHECK_SHARE
from labsense.estimation.expected import Planned, evenly, expected_budget, expecting
from labsense.estimation.misfit import Misfit
from labsense.estimation.model import Model
from labsense.estimation.uncertainty import Uncertainty
from labsense.jobs.empty_beam import check_setup
from labsense.options.parameters import Parameters
from labsense.physics.fisher import invert
from labsense.physics.optics import QUANTITIES, Optics

_LEAST_BACKGROUND = 1e-3  # The information about a rate diverges at 0.
_EMPTY = 0.99  # And so does that about θ at 1.
STEADY_PHASE_ERROR = 0.02  # rad


def standard_calibration(bench: Bench, optics: Optics, signal_photons: float, probes: int) -> Calibration:
    """Its covariance is the inverse of the steps' Fisher matrix, and its check of the empty beam finds 1."""
    session = CalibrationSession(bench, Parameters(signal_photons=signal_photons), probes)
    planner = session.planner(optics)
    design = [
        Planned(*request)
        for step in planner.steps()
        if not step.is_first_look
        for request in step.requests or planner.one_pass(step.backwards)
    ]
    lit = optics.but(background_photons=max(optics.background_photons, _LEAST_BACKGROUND))
    model = expecting(Model(lit, FITTED), design)
    information = np.sum([part.information() for part in model.linearised(model.believed)], axis=0)
    names = measurable(np.diag(information))
    seen, priors = np.isin(FITTED, names), [session.taken.get(name, QUANTITIES[name].prior) for name in names]
    covariance = invert(information[np.ix_(seen, seen)] + np.diag(np.maximum(priors, 1e-6) ** -2.0))
    uncertainty = Uncertainty(names, (covariance + covariance.T) / 2)
    if "phase_scale" in names:
        uncertainty = uncertainty.joined(Uncertainty.independent({"phase": STEADY_PHASE_ERROR}))
    fit = BenchFit(optics, uncertainty, Misfit(0.0, 0), converged=True)
    if setup := check_setup(session, fit, checked := round(CHECK_SHARE * probes)):
        empty = replace(setup.model, optics=lit.but(theta=_EMPTY), uncertainty=Uncertainty())
        settings = setup.settings(setup.tuner.at(_EMPTY) if setup.parameters.receiver.is_tuned else 0.0)
        stderr = expected_budget(empty, evenly(settings, checked)).stderr
        check = EmptyBeam(
            receiver=setup.parameters.receiver, probes=checked, theta=1, stderr=stderr, systematic=0
        )
        fit = corrected(fit, check, sensitivity(empty.optics, settings, setup.fitted, uncertainty.names))
    return session.calibration_from(fit).model_copy(update={"alarms": (), "warnings": ()})
