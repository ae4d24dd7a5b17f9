"""A comparison of receivers, as one entry in the list of runs."""

import time
from collections.abc import Mapping, Sequence

from gui.runs.run import Run
from labsense.comparison.outcome import Comparison
from labsense.comparison.repeats import Repeat
from labsense.comparison.session import ComparisonSession
from labsense.estimation.estimate import Z_95
from labsense.physics.receivers import Receiver
from labsense.runs.result import Result
from procedures import ComparisonProcedure
from procedures.comparison_runner import ComparisonUpdate


class ComparisonRun(Run):
    """Its `result` is the common θ, and its `setup` the first receiver's."""

    def __init__(self, procedure: ComparisonProcedure, session: ComparisonSession) -> None:
        setup, receivers = session.setups[0], session.series.receivers
        sample = " ".join(setup.parameters.sample[:40].split())
        super().__init__(
            procedure, setup.bench, setup, ", ".join(filter(None, [" vs ".join(receivers), sample]))
        )
        self.comparison: Comparison | None = None
        self.repeats: Mapping[Receiver, Sequence[Repeat]] = dict.fromkeys(receivers, ())
        self.receiver: Receiver | None = None  # whose turn it is
        self._probes = session.series.probes

    def take_turn(self, update: ComparisonUpdate) -> None:
        if update.finished:
            self.repeats = {
                **self.repeats,
                update.receiver: (*self.repeats[update.receiver], update.finished),
            }
        self.take_shots(update.block.raw)
        self.monitors, self.monitors_at = update.block.monitors, time.time()
        self.receiver, self._seconds_left = update.receiver, update.seconds_left
        self.trouble, self.has_measured = "", True
        self.take_comparison(update.result)

    def take_session(self, session: ComparisonSession) -> None:
        self.repeats = {own.setup.parameters.receiver: tuple(own.done) for own in session.receivers}

    def take_comparison(self, found: Comparison) -> None:
        theta, reach = found.theta or 0.0, Z_95 * (found.theta_error or 1.0)
        self.comparison, self.probes_left = found, max(self._probes - found.probes, 0)
        self.progress = 100 * found.probes / self._probes
        self.result = Result(
            theta=found.theta,
            stderr=found.theta_error,
            interval=(max(theta - reach, 0.0), min(theta + reach, 1.0)),
            probes=found.probes,
            receiver=str(next(iter(self.repeats))),
            status=found.status,
            message=found.message or found.verdict,
            alarms=found.alarms,
            warnings=found.warnings,
            simulated=found.simulated,
            record=found.record,
        )
