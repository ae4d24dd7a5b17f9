"""What the drivers share: identity, error queue, checked numbers and binary blocks."""

import re
from collections.abc import Callable
from typing import Any

from pymeasure.instruments import Instrument

from drivers.errors import Fault
from drivers.io.blocks import MalformedBlock, read_block
from drivers.io.watch import StopWatcher
from labsense.bench import Bench

_OVERRANGE = 9e37  # SCPI's infinity is 9.9e37
_ERROR_QUEUE_DEPTH = 40


class Model(Instrument):
    """Making one sends nothing. `identify` and then `configure` follow every connection."""

    # What *IDN? must contain: commands meant for one instrument can harm another.
    identity_pattern = ""
    identity_query = "*IDN?"
    error_query = ":SYST:ERR?"
    unknown_command = r"-113\b"  # how such an error begins

    # PyMeasure's own hides the names of dynamic properties, and takes a quarter of the time of every query.
    __getattribute__ = object.__getattribute__

    def __init__(self, adapter: Any, bench: Bench | None = None) -> None:
        """A driver that needs figures from the bench file takes them here."""
        super().__init__(adapter, getattr(adapter, "name", type(self).__name__), includeSCPI=False)
        self.watch: StopWatcher = getattr(adapter, "watch", None) or StopWatcher()
        self.timeout_s: float = getattr(adapter, "timeout_s", 5.0)
        self.events: list[tuple[str, str]] = []  # each a kind and a message, for the station to take

    def disconnect(self) -> None:
        """Releases whatever the driver holds besides its link."""

    def fault(self, cause: str) -> Fault:
        return Fault(f"{self.name}: {cause}")

    def identify(self) -> str:
        identity = str(self.ask(self.identity_query)).strip()
        if not re.search(self.identity_pattern, identity, re.IGNORECASE):
            raise self.fault(f"it calls itself {identity[:80]!r}, which is another model; check the address")
        return identity

    def errors(self) -> list[str]:
        """Empties the error queue."""
        found = []
        for _ in range(_ERROR_QUEUE_DEPTH):
            reply = self.ask(self.error_query).strip()
            if self.number(reply.partition(",")[0], "its error code") == 0:
                break
            found.append(reply)
        return found

    def require_no_errors(self) -> None:
        if errors := self.errors():
            raise self.fault(f"it reports the error {errors[0]}")

    def clear_leftovers(self, *commands: str) -> None:
        """Turns off what the last user may have left on. A model that lacks a command lacks the feature."""
        for command in commands:
            self.write(command)
        if refused := [error for error in self.errors() if not re.match(self.unknown_command, error)]:
            raise self.fault(f"it reports the error {refused[0]}")

    def number(self, reply: Any, what: str) -> float:
        """PyMeasure hands on text that is no number, and the overrange value, as if they were readings."""
        try:
            value = float(reply)
        except (TypeError, ValueError):
            raise self.fault(f"{what} reads {str(reply)[:40]!r}, which is not a number") from None
        if not abs(value) < _OVERRANGE:
            raise self.fault(f"{what} is overrange ({value:g})")
        return value

    def flag(self, reply: Any, what: str) -> bool:
        if (value := self.number(reply, what)) not in (0, 1):
            raise self.fault(f"{what} reads {value:g}, which is neither 0 nor 1")
        return value == 1

    def confirm(self, reply: Any, wanted: float, tolerance: float, what: str) -> float:
        value = self.number(reply, what)
        if abs(value - wanted) > tolerance:
            raise self.fault(f"{what} reads {value:g} after being set to {wanted:g}")
        return value

    def settle(self) -> None:
        """N77xx instruments answer *OPC? with 0 while they move."""
        if not self.watch.until(lambda: self.flag(self.ask("*OPC?"), "*OPC?"), self.timeout_s):
            raise self.fault(f"it is still busy after {self.timeout_s:g} s")

    def await_probes(self, progress: Callable[[], float], expected_s: float) -> None:
        if not self.watch.until(progress, 2 * expected_s + self.timeout_s):
            raise self.fault("triggers are missing; check the probe clock, its cable and the trigger level")

    def ask_block(self, command: str, most_bytes: int) -> Any:
        """The payload of the binary block that answers it, as a buffer."""
        self.write(command)
        try:
            return read_block(self.adapter, most_bytes)
        except MalformedBlock as flaw:
            raise self.fault(f"its reply to {command} is a malformed block: {flaw}") from None
