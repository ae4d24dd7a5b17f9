"""A calibration, as one entry in the list of runs."""

from typing import Self

from gui.runs.run import Run
from labsense.jobs.calibration import Calibrated, CalibrationJob
from procedures import CalibrationProcedure
from procedures.loop import Update


class CalibrationRun(Run):
    """It has no `setup` and no θ. Its procedure's job holds what the steps saw."""

    outcome: Calibrated | None

    @classmethod
    def of(cls, procedure: CalibrationProcedure, job: CalibrationJob) -> Self:
        run = cls(procedure, job.bench, None, f"calibration of {job.bench.name}")
        run.outcome = job.result()
        return run

    @property
    def calibrated(self) -> Calibrated | None:
        return self.outcome

    def take(self, update: Update) -> None:
        self.take_progress(update)

    def _theta_in(self, outcome: Calibrated) -> None:
        return None
