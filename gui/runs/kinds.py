"""Which entry in the list of runs shows which job."""

from typing import Any

from gui.runs.calibration import CalibrationRun
from gui.runs.comparison import ComparisonRun
from gui.runs.run import Run
from procedures.job import JobProcedure

_BY_COMMAND: dict[str, type[Run]] = {"run": Run, "compare": ComparisonRun, "calibration": CalibrationRun}


def run_of(procedure: JobProcedure[Any], job: Any = None) -> Run:
    """Without a job, it prepares the procedure, which may raise InputError."""
    return _BY_COMMAND[procedure.COMMAND].of(procedure, job or procedure.prepare())
