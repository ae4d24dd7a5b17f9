"""The measurement of θ as a PyMeasure procedure."""

from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import ClassVar, Self

from labsense.bench import Bench
from labsense.errors import InputError
from labsense.options.parameters import OPTIONS, Parameters
from labsense.records.reader import Record
from labsense.records.replay import replay
from labsense.records.schema import Header
from labsense.records.writer import RecordWriter
from labsense.runs.measurement import Measurement
from labsense.runs.result import Result
from labsense.strategy.safeguards import with_safeguards
from labsense.strategy.setup import Setup
from procedures.base import notifying
from procedures.fields import with_run_options
from procedures.recorded import NO_TRACES, RecordedProcedure, bench_to_resume_on
from procedures.runner import Runner, Update

_COLUMNS = {
    "Probes": "total_probes",
    "Theta": "theta",
    "Standard error": "stderr",
    "Systematic error": "systematic",
    "Low": "low",
    "High": "high",
    "Omega": "omega",
    "Coherent bound": "coherent_error",
    "Quantum bound": "quantum_error",
}


@with_run_options(*OPTIONS)
class TransmittanceProcedure(RecordedProcedure[Result, Update]):
    """Measures θ and writes a record. PyMeasure's own results file is only a view of the run.

    The parameters are those of `labsense.Parameters`. `result` holds the outcome however the run ends.
    """

    DATA_COLUMNS: ClassVar[list[str]] = list(_COLUMNS)
    _COMMAND = "run"

    @classmethod
    def resuming(cls, record: Record, bench: str = "") -> Self:
        """One that goes on with a record. `bench` is the same bench with new addresses or limits."""
        stored = {name: getattr(record.header.parameters, name) for name in OPTIONS}
        given = {name: value for name, value in stored.items() if value is not None}
        procedure = cls(**given | {"receiver": str(stored["receiver"]), "bench": bench})
        procedure._resumed = record.path
        return procedure

    def prepare(self) -> Setup:
        """Check everything that can be checked before an instrument moves, or raise InputError."""
        if self._resumed is None:
            header = self._new_header()
            return self._checked(header.bench, header.parameters, header.calibration)
        record = Record(self._resumed)
        return self._checked(
            bench_to_resume_on(record, self.bench), record.header.parameters, record.header.calibration
        )

    @notifying
    def execute(self) -> None:
        if self._resumed is None:
            header = self._new_header()
            setup = self._checked(header.bench, header.parameters, header.calibration)
            with closing(RecordWriter.create(Path(self.folder).expanduser(), header)) as writer:
                self._run(Measurement(setup, header.created, writer.path), writer, header.bench, 0.0)
            return
        setup = self.prepare()
        # The record is read again under the writer's lock, so that no block is missed.
        with closing(RecordWriter(self._resumed)) as writer:
            record = Record(self._resumed)
            dose = record.sessions[-1].dose_photons if record.sessions else 0.0
            bench = bench_to_resume_on(record, self.bench)
            measurement = replay(record, setup, datetime.now(UTC))
            measurement.interrupt()
            if request := measurement.strategy.ask():
                bench.check_setting(request.setting)  # new limits may forbid the stage under way
            self._run(measurement, writer, bench, dose)

    def _new_header(self) -> Header:
        parameters = Parameters(**self.given(*OPTIONS))
        bench, calibration = self._bench_and_calibration([parameters.receiver])
        if parameters.keep == "traces" and not parameters.receiver.counts_photons:
            raise InputError(NO_TRACES)
        # The record says what the run did, whatever a later release would choose.
        parameters = with_safeguards(parameters, bench)
        return Header(datetime.now(UTC), parameters, bench, calibration, self.access.provenance)

    def _run(self, measurement: Measurement, writer: RecordWriter, bench: Bench, dose: float) -> None:
        runner = Runner(measurement, writer, self._controls(self._show), dose)
        self.result, self._latest = None, measurement.result(test_fit=False)
        try:
            runner.run(bench, self.access)
        finally:
            self.result = runner.result

    def _show(self, update: Update) -> None:
        self._latest = update.result
        self._announce_notifier_problems()
        # Plain floats: PyMeasure writes some NumPy numbers as nan.
        self.emit(
            "results", {column: float(getattr(update.point, name)) for column, name in _COLUMNS.items()}
        )
        if update.probes_left is not None:
            self.emit("progress", 100 * update.result.probes / (update.result.probes + update.probes_left))
        self.on_update(update)
