"""What every procedure on a bench shares."""

import logging
import os
from collections.abc import Callable
from datetime import UTC, datetime
from functools import wraps
from typing import Any, TypeVar

from pymeasure.experiment import Parameter, Procedure

from labsense.bench import Bench, load_bench
from labsense.common.hooks import Hooks
from labsense.errors import InputError, LabsenseError
from labsense.records.schema import ALARM_PREFIX
from labsense.storage.stops import Permit
from procedures.access import Access
from procedures.fields import UNSET, Mistyped, Place, with_run_options
from procedures.notifier import COMMAND_VARIABLE, Notifier, require_command

log = logging.getLogger(__name__)
log.addHandler(logging.NullHandler())


def marked(bench: Bench) -> Bench:
    """A bench that only a simulator can serve is simulated, whatever its file says."""
    return bench.but(simulated=True) if bench.needs_simulator and not bench.simulated else bench


@with_run_options("signal_photons", "background_photons")
class BenchProcedure(Procedure):
    """All its work, the closing of the shutters included, happens in `execute`.

    PyMeasure skips `shutdown` in some endings and deadlocks if it raises, so nothing is left to it.
    """

    bench = Place("bench", "ideal")

    def __init__(self, **values: Any) -> None:
        for name in values:
            if not isinstance(getattr(type(self), name, None), Parameter):
                raise InputError(f"{name}: is not a parameter of {type(self).__name__}")
        super().__init__(**values)
        self.access = self._own_access = Access()  # Unless a caller replaces it, it follows `bench`.
        # An emergency stop from now on holds this run too. Only a person's new request may replace it.
        self.permit = Permit()
        # Called from the procedure's thread, with a kind such as "retry" or "alarm:fit" and a message.
        self.on_event: Callable[[str, str], None] = lambda kind, message: None
        # A shell command that is told of an alarm, a failure and the end. No file ever sets it.
        self.notify = os.environ.get(COMMAND_VARIABLE, "")
        self._notifier = Notifier("")

    def emit(self, topic: str, record: Any) -> None:
        """A Worker replaces this. Without one, `execute` can be called directly."""

    def should_stop(self) -> bool:
        """A Worker replaces this."""
        return False

    def given(self, *names: str) -> dict[str, Any]:
        """The named parameters' converted values, without those left empty."""
        values = self.parameter_values().items()
        self.set_parameters({name: str(text) for name, text in values if isinstance(text, Mistyped)})
        self.refresh_parameters()
        return {name: value for name in names if (value := getattr(self, name)) != UNSET}

    def load_bench(self) -> Bench:
        bench = marked(load_bench(self.bench))
        if self.access is self._own_access:
            stated = self.given("background_photons").get("background_photons")
            self.access = self._own_access = Hooks.default_access(bench, stated)
        self.access.check(bench)
        return bench

    def announce(self, kind: str, message: str) -> None:
        log.log(logging.INFO if kind in ("stage", "pause", "step") else logging.WARNING, "%s", message)
        self.on_event(kind, message)
        if kind.startswith(ALARM_PREFIX) or kind == "interlock":
            self._tell("alarm", kind.removeprefix(ALARM_PREFIX), message)
        self._announce_notifier_problems()

    def _news(self) -> dict[str, Any]:
        """What a notification says about this procedure."""
        return {}

    def _ending(self) -> tuple[str, str]:
        """The status and its reason, once `execute` has returned."""
        return "finished", ""

    def _tell(self, event: str, kind: str, message: str) -> None:
        now = datetime.now(UTC).isoformat(timespec="seconds")
        self._notifier.tell({"event": event, "kind": kind, "message": message, "time": now, **self._news()})

    def _announce_notifier_problems(self) -> None:
        if self._notifier.problems:
            self.announce("notify", self._notifier.problems.popleft())


P = TypeVar("P", bound=BenchProcedure)


def notifying(execute: Callable[[P], None]) -> Callable[[P], None]:
    """For `execute`: the lab's command hears how it ended, once the shutters are closed."""

    @wraps(execute)
    def notified(procedure: P) -> None:
        require_command(procedure.notify)
        procedure._notifier = Notifier(procedure.notify)
        try:
            execute(procedure)
        except KeyboardInterrupt:
            procedure._tell("end", "aborted", "Stopped on request.")
            raise
        except Exception as error:
            message = str(error) if isinstance(error, LabsenseError) else f"{type(error).__name__}: {error}"
            procedure._tell("failure", "failed", message)
            raise
        else:
            procedure._tell("end", *procedure._ending())
        finally:
            procedure._notifier.finish()
            procedure._announce_notifier_problems()

    return notified
