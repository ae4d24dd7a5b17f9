"""The comparison of receivers as a PyMeasure procedure."""

from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import ClassVar, Self

from labsense.bench import Bench
from labsense.comparison.outcome import Comparison
from labsense.comparison.series import receivers_in, series_of
from labsense.comparison.session import ComparisonSession
from labsense.errors import InputError
from labsense.options.parameters import COMPARED, DEFAULT_RECEIVERS, DEFAULT_REPEATS
from labsense.records.reader import Record
from labsense.records.replay import catch_up_comparison
from labsense.records.schema import Header
from labsense.records.writer import RecordWriter
from procedures.base import notifying
from procedures.comparison_runner import ComparisonRunner, ComparisonUpdate
from procedures.fields import Count, Typed, with_run_options
from procedures.recorded import RecordedProcedure, bench_to_resume_on


class _Receivers(Typed):
    """Names with commas between them, or a list."""

    def parse(self, value: object) -> str:
        return ",".join(
            receivers_in(",".join(map(str, value)) if isinstance(value, list | tuple) else str(value))
        )


@with_run_options(*COMPARED)
class ComparisonProcedure(RecordedProcedure[Comparison, ComparisonUpdate]):
    """Measures θ with each receiver in turn, `repeats` times over, and writes one record.

    `probes` is the length of one measurement. `result` holds the verdict however the comparison ends.
    """

    receiver = _Receivers("receiver", default=DEFAULT_RECEIVERS)
    repeats = Count("repeats", default=DEFAULT_REPEATS)

    DATA_COLUMNS: ClassVar[list[str]] = ["Repeat", "Receiver", "Theta", "Standard error"]
    _COMMAND = "compare"

    @classmethod
    def resuming(cls, record: Record, bench: str = "") -> Self:
        """One that goes on with a record. `bench` is the same bench with new addresses or limits."""
        if (series := record.header.comparison) is None:
            raise InputError(f"{record.path}: holds a single run, and not a comparison")
        sample = record.header.parameters.sample
        procedure = cls(receiver=series.receivers, repeats=series.repeats, sample=sample, bench=bench)
        procedure._resumed = record.path
        return procedure

    def prepare(self) -> ComparisonSession:
        """Check everything that can be checked before an instrument moves, or raise InputError."""
        if self._resumed is None:
            header = self._new_header()
            return self._session(header, header.bench)
        record = Record(self._resumed)
        return self._session(record.header, bench_to_resume_on(record, self.bench))

    @notifying
    def execute(self) -> None:
        if self._resumed is None:
            header = self._new_header()
            session = self._session(header, header.bench)
            with closing(RecordWriter.create(Path(self.folder).expanduser(), header)) as writer:
                session.record = writer.path
                self._run(session, writer, header.bench, 0.0)
            return
        session = self.prepare()
        # The record is read again under the writer's lock, so that no block is missed.
        with closing(RecordWriter(self._resumed)) as writer:
            record = Record(self._resumed)
            dose = record.sessions[-1].dose_photons if record.sessions else 0.0
            catch_up_comparison(session, record)
            session.measurement.interrupt()
            self._run(session, writer, bench_to_resume_on(record, self.bench), dose)

    def _new_header(self) -> Header:
        options = self.given(*COMPARED)
        receivers = receivers_in(self.receiver)
        bench, calibration = self._bench_and_calibration(receivers)
        series = series_of(bench, calibration, receivers, self.repeats or 0, options)
        return Header(
            datetime.now(UTC), series.parameters[0], bench, calibration, self.access.provenance, series
        )

    def _session(self, header: Header, bench: Bench) -> ComparisonSession:
        assert header.comparison
        for parameters in header.comparison.parameters:
            self._checked(bench, parameters, header.calibration)
        session = ComparisonSession(header.comparison, bench, header.calibration, datetime.now(UTC))
        session.refuse_too_much_light()
        return session

    def _run(self, session: ComparisonSession, writer: RecordWriter, bench: Bench, dose: float) -> None:
        runner = ComparisonRunner(session, writer, self._controls(self._show), dose)
        self.result, self._latest = None, session.result()
        try:
            runner.run(bench, self.access)
        finally:
            self.result = runner.result

    def _ending(self) -> tuple[str, str]:
        assert self.result
        return self.result.status, self.result.message or self.result.verdict

    def _show(self, update: ComparisonUpdate) -> None:
        self._latest = update.result
        self._announce_notifier_problems()
        if found := update.finished:
            row = update.repeat, str(update.receiver), float(found.theta), float(found.stderr)
            self.emit("results", dict(zip(self.DATA_COLUMNS, row, strict=True)))
        self.emit("progress", 100 * update.result.probes / (update.result.probes + update.probes_left))
        self.on_update(update)
