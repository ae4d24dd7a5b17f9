"""What every recorded use of the bench does between its blocks: pause, wait, stop, and mark the record."""

import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar, cast

from drivers.station import InterlockTripped, Keep, Station, Stopped
from labsense.bench import Bench
from labsense.comparison.outcome import Comparison
from labsense.errors import LabsenseError, RecordError
from labsense.estimation.alarms import Alarm
from labsense.physics.blocks import Block
from labsense.planning.pace import Pace, measured_rate_hz
from labsense.records.schema import ALARM_PREFIX
from labsense.records.writer import RecordWriter
from labsense.runs.result import Result
from labsense.storage.stops import Permit
from labsense.strategy.learner import Request
from labsense.strategy.setup import Setup
from procedures.access import Access

_BREAKS = ("retry", "pause", "interlock", "continue")
_PAUSE_POLL_S = 0.02

Shown = TypeVar("Shown")
Outcome = TypeVar("Outcome", Result, Comparison)


@dataclass(frozen=True)
class Controls(Generic[Shown]):
    should_stop: Callable[[], bool]
    is_paused: Callable[[], bool]
    show: Callable[[Shown], None]
    announce: Callable[[str, str], None]
    preview: bool
    permit: Permit


class Loop(ABC, Generic[Shown, Outcome]):
    """Carries requests to one connection to the bench. A subclass says what to ask, and takes the blocks."""

    def __init__(
        self, setup: Setup, writer: RecordWriter, controls: Controls[Shown], dose: float, recorded: Outcome
    ) -> None:
        self.result: Outcome | None = None
        self._recorded: Outcome = recorded  # as far as the record holds it
        self._ahead_of_record = False
        self._setup, self._writer, self._controls = setup, writer, controls
        self._dose_before = dose
        self._station: Station | None = None
        self._measuring = self._holds_bench = False
        self._pace = Pace(setup.bench.probe_rate_hz)

    @property
    @abstractmethod
    def _probes(self) -> int:
        """Those taken so far."""

    @abstractmethod
    def _ask(self) -> Request | None: ...

    @abstractmethod
    def _take_in(self, request: Request, block: Block, stored: Block) -> None:
        """`stored` is the block as the record is to hold it."""

    @abstractmethod
    def _take_alarm(self, alarm: Alarm) -> None: ...

    @abstractmethod
    def _take_break(self) -> None:
        """Nothing is measured for a while, so the pump phase is lost."""

    @abstractmethod
    def _ending(self) -> tuple[str, str]:
        """The status and its reason, once nothing more is asked for."""

    @abstractmethod
    def _last_result(self, status: str, message: str) -> Outcome:
        """With the final checks made."""

    def run(self, bench: Bench, access: Access) -> None:
        """Sets the result and marks the record however it ends. A failure is raised afterwards."""
        self._writer.patience_s, self._writer.on_wait = bench.limits.max_outage_s, self._wait_for_record
        self._pace = Pace(
            bench.probe_rate_hz, measured_rate_hz(bench, self._setup.settings(0.0)[0].detection)
        )
        has_started = False
        try:
            self._writer.begin(bench, self._dose)
            with access.connect(bench, self._probes) as live:
                calibration = self._setup.calibration
                reached = calibration.applied_to(live) if calibration else live
                self._station = Station(reached, self._should_interrupt, self._note, self._controls.permit)
                self._station.dose_photons = self._dose_before
                with self._station as station:
                    has_started = self._holds_bench = True
                    try:
                        self._writer.set_instruments(station.identities)
                        self._measure_all(station)
                    finally:
                        self._holds_bench = False
        except (Stopped, KeyboardInterrupt) as stop:
            self._end("aborted", "Stopped on request.")
            if isinstance(stop, KeyboardInterrupt):
                raise
        except BaseException as error:
            message = str(error) if isinstance(error, LabsenseError) else f"{type(error).__name__}: {error}"
            if self._writer.is_new and not has_started and isinstance(error, LabsenseError):
                self._writer.discard()
                self.result = replace(self._recorded, status="failed", message=message, record=None)
                raise
            try:
                self._end("failed", message, traceback.format_exc())
            except RecordError as unwritten:
                if not isinstance(error, RecordError):
                    self._controls.announce("record", str(unwritten))
            raise
        else:
            self._end(*self._ending())

    def _end(self, status: str, message: str, trace: str = "") -> None:
        self.result = replace(self._recorded, status=status, message=message)
        try:
            # A block that could not be stored is in no result.
            if not self._ahead_of_record:
                self.result = self._last_result(status, message)
            self._writer.end(self.result, self._dose, trace)
        except RecordError as error:
            if status != "failed":
                self.result = replace(self.result, status="failed", message=str(error))
            raise

    @property
    def _dose(self) -> float:
        return self._station.dose_photons if self._station else self._dose_before

    def _measure_all(self, station: Station) -> None:
        keep = self._setup.parameters.keep
        wanted = cast(Keep, "preview" if keep == "none" and self._controls.preview else keep)
        while request := self._ask():
            try:
                self._measuring = True
                block = station.measure(request.setting, request.probes, wanted)
            except Stopped:
                if self._controls.should_stop():
                    raise
                self._measuring = False
                self._wait_while_paused(station)
            except InterlockTripped as trip:
                self._measuring = False
                self._note(
                    "interlock", f"{trip}. The shutters are closed and the block in flight is discarded."
                )
                station.wait_until_cold()
                self._note("continue", "The cryostat has stayed cold; the run goes on.")
            else:
                self._measuring = False
                self._take_in(request, block, replace(block, raw={}) if keep == "none" else block)

    def _should_interrupt(self) -> bool:
        return self._controls.should_stop() or (self._measuring and self._controls.is_paused())

    def _wait_while_paused(self, station: Station) -> None:
        station.make_safe()
        self._note("pause", "Paused with the shutters closed.")
        while self._controls.is_paused():
            station.idle(_PAUSE_POLL_S)
        self._note("continue", "The run goes on.")

    def _wait_for_record(self, reason: str, is_first: bool) -> None:
        if self._controls.should_stop():
            self._writer.patience_s = 0.0
        if is_first:
            if self._station and self._holds_bench:
                self._station.make_safe()
            self._note("retry", f"{self._writer.path}: {reason} Waiting with the shutters closed.")

    def _note(self, kind: str, message: str) -> None:
        if (name := kind.removeprefix(ALARM_PREFIX)) != kind:  # an instrument can raise one too
            self._take_alarm(Alarm(name, message))
        self._controls.announce(kind, message)
        self._writer.add_event(self._probes, kind, message)
        if kind in _BREAKS:
            self._pace.interrupt()
            self._take_break()
