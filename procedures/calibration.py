"""The calibration steps as PyMeasure procedures, and the one that runs them in order."""

from collections.abc import Callable, Mapping
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from numpy.typing import NDArray
from pymeasure.experiment import Parameter, Procedure

from drivers.station import InterlockTripped, Station, Stopped
from labsense.bench import Bench
from labsense.calibration.data import StepData
from labsense.calibration.file import Calibration
from labsense.calibration.listing import last_before
from labsense.calibration.session import CalibrationSession
from labsense.calibration.steps import DEFAULT_PROBES, Step
from labsense.errors import InputError
from labsense.jobs import empty_beam
from labsense.options.parameters import Parameters
from labsense.physics.blocks import Block
from labsense.physics.setting import Setting
from labsense.storage.fresh import fresh_path, safe_stem
from procedures.base import BenchProcedure, notifying
from procedures.fields import Count

T = TypeVar("T")
Announce = Callable[[str, str], None]
Traces = Mapping[str, NDArray[Any]]


def _while_cold(station: Station, announce: Announce, take: Callable[[], T]) -> T:
    """Takes the data again after each trip of the interlock."""
    while True:
        try:
            return take()
        except InterlockTripped as trip:
            announce("interlock", f"{trip}. The shutters are closed until it is cold again.")
            station.wait_until_cold()
            announce("continue", "The cryostat has stayed cold; the calibration goes on.")


class StepProcedure(Procedure):
    """Measures one step's settings and tells the session."""

    DATA_COLUMNS: ClassVar[list[str]] = ["Probes"]

    def __init__(
        self,
        session: CalibrationSession,
        step: Step,
        measure: Callable[[Setting, int], Block],
        show: Callable[[], None],
    ) -> None:
        super().__init__()
        self.title = step.title
        self._session, self._step, self._measure, self._show = session, step, measure, show

    def execute(self) -> None:
        largest = self._session.bench.block_probes
        for setting, probes in self._session.ask(self._step):
            sizes = [min(largest, probes - done) for done in range(0, probes, largest)]
            self._session.tell(self._step, [self._measure(setting, size) for size in sizes])
            self._show()


class PulseFilterProcedure(Procedure):
    """Learns each TES's filter, thresholds and confusion matrix from its traces."""

    DATA_COLUMNS: ClassVar[list[str]] = ["Probes"]
    title = "TES filter and thresholds"

    def __init__(self, session: CalibrationSession, traces: Callable[[Setting, int], Traces]) -> None:
        super().__init__()
        self._session, self._traces = session, traces

    def execute(self) -> None:
        if dim := self._session.ask_dim_traces():
            self._session.tell_dim_traces(dim[0], self._traces(*dim))
        self._session.tell_traces(self._traces(*self._session.ask_traces()))


class CalibrationProcedure(BenchProcedure):
    """Runs every step that the bench supports. `result` and `path` are set once the file is written."""

    probes = Count("probes", default=DEFAULT_PROBES)
    out = Parameter("out", default="")

    DATA_COLUMNS: ClassVar[list[str]] = ["Probes", "Omega"]  # PyMeasure's window needs two.

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        self.result: Calibration | None = None
        self.path: Path | None = None
        self.last: Calibration | None = None  # of this bench, from the same folder
        # Shows an instruction and waits, with the shutters closed. It returns False to cancel.
        self.ask_operator: Callable[[str], bool] | None = None
        # What the steps have seen so far. It is replaced whole, so that another thread may draw it.
        self.data = StepData()
        self._by_hand = (True, False)
        self._done = self._breaks = 0

    def prepare(self) -> CalibrationSession:
        """Check everything that can be checked before an instrument moves, or raise InputError."""
        parameters = Parameters(**self.given("signal_photons", "background_photons"))
        bench = self.load_bench()
        session = CalibrationSession(bench, parameters, **self.given("probes"))
        by_hand = not (bench.can_move_sample and bench.can_block_return)
        if (
            by_hand
            and self.ask_operator is None
            and not self.access.arrange(sample_in=True, return_blocked=False)
        ):
            raise InputError(f"bench {bench.name!r} has no switch, so its calibration needs an operator")
        return session

    @notifying
    def execute(self) -> None:
        session = self.prepare()
        name = f"calibration_{safe_stem(session.bench.name)}_{datetime.now():%Y-%m-%d_%H%M%S}.json"
        wanted = Path(self.out).expanduser() if self.out else Path()
        wanted = wanted / name if wanted.is_dir() else wanted
        fresh_path(wanted).unlink()  # Find out now, and not after the measurement, if it cannot be written.
        try:
            with self.access.connect(session.bench) as live:
                session.bench = live
                self._run_steps(session)
                self.result = session.calibration()
                self.path = self.result.save(wanted)
                self._arrange(live, sample_in=True, return_blocked=False)
            self.last = last_before(self.result, self.path.parent)
        except Stopped:
            self.announce("step", "The calibration was stopped.")
        finally:
            self._show(session)
            if self._by_hand != (True, False):
                self.announce(
                    "operator", "Before a run, put the sample in the beam and unblock the return beam."
                )

    def announce(self, kind: str, message: str) -> None:
        self._breaks += kind in ("retry", "interlock")
        super().announce(kind, message)

    def _news(self) -> dict[str, Any]:
        return {
            "procedure": "calibration",
            "sample": "",
            "file": self.path and self.path.absolute(),
            "result": None,
        }

    def _ending(self) -> tuple[str, str]:
        return ("finished", "") if self.path else ("aborted", "Stopped on request.")

    def _run_steps(self, session: CalibrationSession) -> None:
        dose, show = 0.0, partial(self._show, session)
        if session.bench.has_traces:
            with Station(session.bench, self.should_stop, self.announce, self.permit) as station:
                self._run_step(PulseFilterProcedure(session, partial(self._traces, station)), station)
            session.bench = session.bench.but(digitiser={"filter_interval_s": station.pulse_interval_s})
            dose = station.dose_photons
            show()
        with Station(session.bench, self.should_stop, self.announce, self.permit) as station:
            station.dose_photons = dose
            measure = partial(self._measure, station, session.probes)
            for step in session.steps:
                self._run_step(StepProcedure(session, step, measure, show), station)
            self.announce("step", empty_beam.TITLE)
            empty_beam.check_empty_beam(session, measure, show, lambda: self._breaks)

    def _run_step(self, procedure: StepProcedure | PulseFilterProcedure, station: Station) -> None:
        self.announce("step", procedure.title)
        procedure.execute()
        station.make_safe()  # A fit may follow, which takes a while and hears no abort.

    def _show(self, session: CalibrationSession) -> None:
        self.data = session.data

    def _traces(self, station: Station, setting: Setting, probes: int) -> Traces:
        self._arrange(station.bench, setting.sample_in, setting.return_blocked, station)
        traces = _while_cold(station, self.announce, lambda: station.traces(setting, probes))
        station.make_safe()
        return traces

    def _measure(self, station: Station, total: int, setting: Setting, probes: int) -> Block:
        self._arrange(station.bench, setting.sample_in, setting.return_blocked, station)
        block = _while_cold(station, self.announce, lambda: station.measure(setting, probes))
        self._done += probes
        self.emit("results", {"Probes": float(self._done), "Omega": float(setting.omega)})
        self.emit("progress", min(100 * self._done / total, 100.0))
        return block

    def _arrange(
        self, bench: Bench, sample_in: bool, return_blocked: bool, station: Station | None = None
    ) -> None:
        """Has hands do what the bench's switch cannot."""
        wanted = (sample_in or bench.can_move_sample, return_blocked and not bench.can_block_return)
        if wanted == self._by_hand:
            return
        if station:
            station.make_safe()
        sample = "Put the sample in the beam." if wanted[0] else "Take the sample out of the beam."
        block = "Block the return beam, background and all." if wanted[1] else "Unblock the return beam."
        changes = [
            text for text, new, old in zip((sample, block), wanted, self._by_hand, strict=True) if new != old
        ]
        arranged = self.access.arrange(sample_in=wanted[0], return_blocked=wanted[1])
        if not arranged and not (self.ask_operator and self.ask_operator(" ".join(changes))):
            raise Stopped
        self._by_hand = wanted
