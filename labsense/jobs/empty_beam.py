"""A calibration's last step: the empty beam, measured by the strategy and the fit that a run uses."""

from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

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
from labsense.runs.measurement import Measurement
from labsense.strategy.learner import Request
from labsense.strategy.setup import Setup

TITLE = "The empty beam, as a run would measure it"
T = TypeVar("T", Request, Block)
_POINTS = 10
_MOST_HEADROOM = 1.5


class EmptyBeamCheck:
    """A run with the sample out, which tells the session what it finds. A bench with no receiver has none."""

    def __init__(self, session: CalibrationSession) -> None:
        self._session, fit = session, session.fit
        background = float(fit.optics.background_photons * fit.optics.reference_background)
        # A run's θ stops at 1, and the check must be able to miss either way. Up to 1 + nB the state exists.
        self._headroom = min(1 + background, _MOST_HEADROOM)
        emptied = replace(fit, optics=fit.optics.but(background_photons=background))
        self._probes = round(CHECK_SHARE * session.probes)
        setup = check_setup(session, with_ratio(emptied, self._headroom, 1e-9), self._probes)
        self._run = Measurement(setup) if setup else None
        self._history: list[tuple[int, float, float]] = []

    def ask(self) -> Request | None:
        request = self._run.strategy.ask() if self._run else None
        return request and _with_sample(request, False)

    def tell(self, request: Request, block: Block) -> None:
        run = self._run
        assert run is not None
        run.tell(_with_sample(request, True), _with_sample(block, True))
        if run.strategy.probes * _POINTS < self._probes * (len(self._history) + 1):
            return
        result, session = run.result(test_fit=False), self._session
        assert result.theta is not None and result.stderr is not None
        theta, stderr = self._headroom * result.theta, max(self._headroom * result.stderr, 1e-9)
        self._history.append((result.probes, theta, stderr))
        slopes = _check_sensitivity(session, run.setup, result.omega or 0.0)
        found = EmptyBeam(
            receiver=result.receiver,
            probes=result.probes,
            theta=theta,
            stderr=stderr,
            systematic=float(np.sqrt(slopes @ session.fit.uncertainty.covariance @ slopes)),
            history=tuple(self._history),
        )
        session.tell_empty_beam(found, slopes)

    def interrupt(self) -> None:
        if self._run:
            self._run.interrupt()


def _with_sample(taken: T, sample_in: bool) -> T:
    """The run takes the empty beam for its sample."""
    return replace(taken, setting=replace(taken.setting, sample_in=sample_in))


def check_setup(session: CalibrationSession, fit: BenchFit, probes: int) -> Setup | None:
    calibration = session.calibration_from(fit)
    for receiver in sorted(Receiver, key=lambda each: (each.sends_fock_states, -each.design.effort)):
        with suppress(InputError):
            parameters = Parameters(
                receiver=receiver,
                probes=probes,
                signal_photons=session.signal_photons,
                chop=receiver.design.can_chop,
                track_phase=receiver.is_tuned or None,
                reference=False,
            )
            return Setup(session.bench, parameters, calibration)
    return None


def _check_sensitivity(session: CalibrationSession, setup: Setup, omega: float) -> Floats:
    optics, names = setup.optics, session.fit.uncertainty.names
    found = sensitivity(optics.but(theta=1 / optics.empty_beam), setup.settings(omega), setup.fitted, names)
    slopes = dict(zip(names, found, strict=True))
    # The check's nB is the product of these two.
    if {"background_photons", "reference_background"} <= slopes.keys():
        slopes["reference_background"] = slopes["background_photons"] * session.fit.optics.background_photons
        slopes["background_photons"] *= optics.reference_background
    return np.array(list(slopes.values()))
