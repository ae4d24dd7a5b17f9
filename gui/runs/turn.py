"""A run as PyMeasure's worker sees it."""

import os
import threading
import time

from pymeasure.experiment import Procedure, Results

from gui.runs.run import Run


class Turn(Procedure):
    """Runs a run's procedure, and keeps its error with the run.

    PyMeasure only logs an error, and can end a procedure that fails at once a second time. So it is
    never shown one.
    """

    def __init__(self, run: Run) -> None:
        super().__init__()
        self.run = run
        self.over = threading.Event()

    def execute(self) -> None:
        run, began = self.run, time.monotonic()
        run.procedure.should_stop = self.should_stop  # type: ignore[method-assign]
        try:
            run.procedure.execute()
        except BaseException as error:
            run.error = error
        finally:
            run.seconds += time.monotonic() - began

    def shutdown(self) -> None:
        self.over.set()


class NoFile(Results):
    """The record is the run's file. PyMeasure's CSV would be a second, lossy one."""

    def __init__(self, procedure: Procedure) -> None:
        super().__init__(procedure, os.devnull)

    def reload(self) -> None:
        """There is nothing to read."""
