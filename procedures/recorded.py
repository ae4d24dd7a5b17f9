"""What the procedures that write a record share."""

import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Generic, TypeVar

from labsense.bench import Bench, load_bench
from labsense.calibration.file import Calibration, load_calibration
from labsense.comparison.outcome import Comparison
from labsense.errors import InputError
from labsense.options.parameters import Parameters
from labsense.physics.receivers import Receiver, receivers_that
from labsense.records.reader import Record
from labsense.runs.result import Result
from labsense.strategy.forecast import refuse_the_impossible
from labsense.strategy.setup import Setup
from procedures.base import BenchProcedure, marked
from procedures.fields import UNSET, Count, Place
from procedures.loop import Controls, Shown

Found = TypeVar("Found", Result, Comparison)

NO_TRACES = "keep: this bench and receiver give no TES traces; keep shots instead"


class RecordedProcedure(BenchProcedure, Generic[Found, Shown]):
    """It can be paused, and resumed from its record. `result` holds the outcome however it ends."""

    calibration = Place("calibration")
    fock_photons = Count("fock_photons", default=UNSET)
    folder = Place("folder", "runs")

    _COMMAND = ""  # its name in a notification

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        self.result: Found | None = None
        # Called from the procedure's thread, once the block is safely in the record.
        self.on_update: Callable[[Shown], None] = lambda update: None
        self.preview = False  # whether updates carry shots, traces and the model's curves
        self._paused = threading.Event()
        self._resumed: Path | None = None
        self._latest: Found | None = None

    def pause(self) -> None:
        """Close the shutters and wait. The block in flight is discarded."""
        self._paused.set()

    def unpause(self) -> None:
        self._paused.clear()

    def _bench_and_calibration(self, receivers: Sequence[Receiver]) -> tuple[Bench, Calibration | None]:
        bench = self.load_bench()
        if self.fock_photons != UNSET:
            bench = _with_fock_photons(bench, receivers, self.fock_photons)
        return bench, load_calibration(Path(self.calibration).expanduser()) if self.calibration else None

    def _checked(self, bench: Bench, parameters: Parameters, calibration: Calibration | None) -> Setup:
        self.access.check(bench)
        setup = Setup(bench, parameters, calibration)
        setup.require_pulse_filters()
        if parameters.keep == "traces" and not bench.has_traces:
            raise InputError(NO_TRACES)
        refuse_the_impossible(setup)
        return setup

    def _controls(self, show: Callable[[Shown], None]) -> Controls[Shown]:
        return Controls(self.should_stop, self._paused.is_set, show, self.announce, self.preview, self.permit)

    def _news(self) -> dict[str, Any]:
        result = self.result or self._latest
        return {
            "procedure": self._COMMAND,
            "sample": getattr(self, "sample", ""),
            "file": result and result.record and result.record.absolute(),
            "result": result and result.as_dict(),
        }

    def _ending(self) -> tuple[str, str]:
        assert self.result
        return self.result.status, self.result.message


def _with_fock_photons(bench: Bench, receivers: Sequence[Receiver], photons: int) -> Bench:
    if not any(each.sends_fock_states for each in receivers):
        fock = receivers_that(lambda each: each.sends_fock_states)
        raise InputError(f"fock_photons: applies to {fock} only, not to {', '.join(receivers)}")
    if bench.fock_source is None or bench.fock_source.photons == photons:
        return bench
    if not bench.needs_simulator:
        raise InputError(
            f"fock_photons: must be {bench.fock_source.photons}, which this bench's source gives"
        )
    return bench.but(fock_source={"photons": photons})


def bench_to_resume_on(record: Record, name_or_path: str) -> Bench:
    """The one given, or else the one last used, whose limits may be stricter than the first."""
    first = record.header.bench
    if name_or_path:
        bench = marked(load_bench(name_or_path))
    else:
        bench = record.sessions[-1].bench if record.sessions else first
        if bench.own_drivers or bench.visa_library not in ("@py", "@ivi", ""):
            raise InputError(
                "bench: this record names drivers or a VISA library, and labsense loads no code that "
                "only a record names; give the bench file with --bench"
            )
    bench = bench.exact_in(record.unknown_quantities)
    same = [
        (each.fingerprint, each.optics(), each.detectors, each.uncertainty, each.simulated)
        for each in (bench, first)
    ]
    if same[0] != same[1]:
        raise InputError(
            f"bench: {name_or_path or bench.name} differs from the record's in more than addresses and limits"
        )
    return bench
