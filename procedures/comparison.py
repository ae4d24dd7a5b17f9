"""The comparison of receivers as a PyMeasure procedure."""

from datetime import UTC, datetime
from typing import ClassVar

from labsense.bench import load_bench
from labsense.comparison.series import receivers_in, series_of
from labsense.jobs.comparison import ComparisonJob
from labsense.options.parameters import COMPARED, DEFAULT_REPEATS
from labsense.records.schema import Header
from labsense.strategy.offers import against_a_laser, with_defaults
from procedures.fields import UNSET, Count, Typed, with_run_options
from procedures.loop import Update
from procedures.measuring import MeasuringProcedure


class _Receivers(Typed):
    """Names with commas between them, or a list. Empty text leaves them to the bench."""

    def parse(self, value: object) -> str:
        if value is None or value == UNSET:
            return UNSET
        return ",".join(
            receivers_in(",".join(map(str, value)) if isinstance(value, list | tuple) else str(value))
        )


@with_run_options(*COMPARED)
class ComparisonProcedure(MeasuringProcedure[ComparisonJob]):
    """Measures θ with each receiver in turn, `repeats` times over, and writes one record.

    `probes` is the length of one measurement. `result` holds the verdict however the comparison ends.
    """

    receiver = _Receivers("receiver", default="squeezer,coherent")
    repeats = Count("repeats", default=DEFAULT_REPEATS)

    DATA_COLUMNS: ClassVar[list[str]] = ["Repeat", "Receiver", "Theta", "Standard error"]
    COMMAND = "compare"

    def _header(self) -> Header:
        given, described = self.given(*COMPARED), load_bench(self.bench)
        receivers = receivers_in(self.receiver) if self.receiver else against_a_laser(described)
        options = {name: value for name, value in with_defaults(described, given).items() if name in COMPARED}
        bench, calibration = self._bench_and_calibration(receivers)
        series = series_of(bench, calibration, receivers, self.repeats or 0, options)
        return Header(
            datetime.now(UTC), series.parameters[0], bench, calibration, self.access.provenance, series
        )

    def _row(self, job: ComparisonJob, update: Update) -> list[float | str] | None:
        if (own := job.just_finished) is None:
            return None
        found = own.done[-1]
        return [len(own.done), str(own.setup.parameters.receiver), float(found.theta), float(found.stderr)]

    def _last_words(self) -> str:
        return str(self.outcome.message or self.outcome.verdict)
