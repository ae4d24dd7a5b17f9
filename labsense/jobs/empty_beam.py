"""A calibration's last step: the empty beam, measured by the strategy and the fit that a run uses."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from labsense.calibration.data import EmptyBeam
from labsense.calibration.fit import BenchFit
from labsense.calibration.proof import with_ratio
from labsense.calibration.session import CalibrationSession
from labsense.calibration.shares import sensitivity
from labsense.calibration.steps import CHECK_SHARE
from labsense.common.arrays import Floats
from labsense.errors import InputError
from labsense.options.parameters import Parameters
from labsense.physics.blocks import Block
from labsense.physics.receivers import Receiver
from labsense.physics.setting import Setting
from labsense.runs.measurement import Measurement
from labsense.strategy.setup import Setup

TITLE = "The empty beam, as a run would measure it"
_POINTS = 10
_MOST_HEADROOM = 1.5


def check_empty_beam(
    session: CalibrationSession,
    measure: Callable[[Setting, int], Block],
    show: Callable[[], None] = lambda: None,
    breaks: Callable[[], int] = lambda: 0,
) -> None:
    """Takes the probes with the sample out and tells the session. A bench with no receiver has no check.

    `breaks` counts the waits so far, after each of which the pump phase is unknown.
    """
    fit = session.fit
    show()
    background = float(fit.optics.background_photons * fit.optics.reference_background)
    # A run's θ stops at 1, and the check must be able to miss on either side. Up to 1 + nB the state exists.
    headroom = min(1 + background, _MOST_HEADROOM)
    emptied = replace(fit, optics=fit.optics.but(background_photons=background))
    probes = round(CHECK_SHARE * session.probes)
    if (setup := _best_setup(session, with_ratio(emptied, headroom, 1e-9), probes)) is None:
        return
    run, history = Measurement(setup), list[tuple[int, float, float]]()
    while request := run.strategy.ask():
        before = breaks()
        block = measure(replace(request.setting, sample_in=False), request.probes)
        if breaks() != before:
            run.interrupt()
            continue
        run.tell(request, replace(block, setting=replace(block.setting, sample_in=True)))
        if run.strategy.probes * _POINTS < probes * (len(history) + 1):
            continue
        result = run.result(test_fit=False)
        assert result.theta is not None and result.stderr is not None
        history.append((result.probes, headroom * result.theta, max(headroom * result.stderr, 1e-9)))
        leaning = _leaning(session, setup, result.omega or 0.0)
        systematic = float(np.sqrt(leaning @ fit.uncertainty.covariance @ leaning))
        done, theta, stderr = history[-1]
        found = EmptyBeam(
            receiver=result.receiver,
            probes=done,
            theta=theta,
            stderr=stderr,
            systematic=systematic,
            history=tuple(history),
        )
        session.tell_empty_beam(found, leaning)
        show()


def _best_setup(session: CalibrationSession, fit: BenchFit, probes: int) -> Setup | None:
    calibration = session.calibration_from(fit)
    for receiver in sorted(Receiver, key=lambda each: (each.sends_fock_states, -each.design.effort)):
        with suppress(InputError):
            parameters = Parameters(
                receiver=receiver,
                probes=probes,
                signal_photons=session.signal_photons,
                chop=receiver.design.can_chop,
                track_phase=receiver.is_tuned,
                reference=False,
            )
            return Setup(session.bench, parameters, calibration)
    return None


def _leaning(session: CalibrationSession, setup: Setup, omega: float) -> Floats:
    optics, names = setup.optics, session.fit.uncertainty.names
    slopes = sensitivity(optics.but(theta=1 / optics.empty_beam), setup.settings(omega), setup.fitted, names)
    leaning = dict(zip(names, slopes, strict=True))
    # The check's nB is the product of these two.
    if {"background_photons", "reference_background"} <= leaning.keys():
        leaning["reference_background"] = (
            leaning["background_photons"] * session.fit.optics.background_photons
        )
        leaning["background_photons"] *= optics.reference_background
    return np.array(list(leaning.values()))
