"""A comparison of receivers, as one entry in the list of runs."""

import time
from typing import Self

from gui.runs.run import Run
from labsense.comparison.outcome import Comparison
from labsense.comparison.repeats import RepeatsByReceiver
from labsense.estimation.estimate import Z_95
from labsense.jobs.comparison import ComparisonJob
from labsense.physics.receivers import Receiver
from labsense.records.recorded import Shown
from labsense.runs.result import Result
from procedures import ComparisonProcedure
from procedures.loop import Update


class ComparisonRun(Run):
    """Its `result` is the common θ, and its `setup` the first receiver's."""

    in_front = ("Repeats", "Convergence", "Allan")
    outcome: Comparison | None
    repeats: RepeatsByReceiver
    receiver: Receiver  # whose turn it is

    @classmethod
    def of(cls, procedure: ComparisonProcedure, job: ComparisonJob) -> Self:
        sample = " ".join(job.setups[0].parameters.sample[:40].split())
        title = ", ".join(filter(None, [" vs ".join(job.series.receivers), sample]))
        run = cls(procedure, job.bench, job.setups[0], title)
        run.take_job(job)
        run.probes_left = job.probes_left
        return run

    @property
    def comparison(self) -> Comparison | None:
        return self.outcome

    def take(self, update: Update) -> None:
        if (job := self.procedure.job).just_finished:
            self.take_job(job)
        self.take_shots(update.block.raw)
        self.monitors, self.monitors_at = update.block.monitors, time.time()
        self.take_progress(update)

    def take_job(self, job: ComparisonJob) -> None:
        self.repeats, self.receiver = job.repeats(), job.current.setup.parameters.receiver

    def take_shown(self, shown: Shown) -> None:
        self.repeats, self.receiver = shown.repeats, self.procedure.job.current.setup.parameters.receiver

    def _theta_in(self, found: Comparison) -> Result:
        theta, reach = found.theta or 0.0, Z_95 * (found.theta_error or 1.0)
        return Result(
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
