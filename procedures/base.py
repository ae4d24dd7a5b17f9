"""What every procedure on a bench shares."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ClassVar

from pymeasure.experiment import Parameter, Procedure

from labsense.bench import Bench, load_bench
from labsense.common.hooks import Hooks
from labsense.errors import InputError
from labsense.storage.stops import Permit
from labsense.strategy.offers import has_own_defaults
from procedures.access import Access
from procedures.fields import UNSET, Mistyped, Place, with_run_options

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

    # These follow the bench when they are empty, and begin empty on a bench with defaults of its own.
    BY_BENCH: ClassVar[tuple[str, ...]] = ("receiver", "signal_photons")

    def __init__(self, **values: Any) -> None:
        for name in values:
            if not isinstance(getattr(type(self), name, None), Parameter):
                raise InputError(f"{name}: is not a parameter of {type(self).__name__}")
        with suppress(InputError):  # The job reports a bench that does not load.
            if values.get("bench") and has_own_defaults(load_bench(values["bench"])):
                values = {name: UNSET for name in self.BY_BENCH if hasattr(self, name)} | values
        super().__init__(**values)
        self.access = self._own_access = Access()  # Unless a caller replaces it, it follows `bench`.
        self.outcome: Any = None  # a job's result, however it ended
        # An emergency stop from now on holds this run too. Only a person's new request may replace it.
        self.permit = Permit()
        # Called from the procedure's thread, with a kind such as "retry" or "alarm:fit" and a message.
        self.on_event: Callable[[str, str], None] = lambda kind, message: None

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
