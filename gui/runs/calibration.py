"""A calibration, as one entry in the list of runs."""

from pathlib import Path
from typing import Self

from gui.runs.run import Run
from labsense.jobs.calibration import Calibrated, CalibrationJob
from procedures import CalibrationProcedure
from procedures.loop import Update


class CalibrationRun(Run):
    """It has no `setup` and no θ. Its procedure holds what the steps saw."""

    outcome: Calibrated | None

    @classmethod
    def of(cls, procedure: CalibrationProcedure, job: CalibrationJob) -> Self:
        return cls(procedure, job.bench, None, f"calibration of {job.bench.name}")

    @property
    def file(self) -> Path | None:
        return self.outcome.file if self.outcome else None

    def take(self, update: Update) -> None:
        self.take_progress(update)

    def _theta_in(self, outcome: Calibrated) -> None:
        return None
