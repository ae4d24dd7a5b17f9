"""One self-contained HTML page about a run or a comparison."""

import math
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from labsense.bench.files import bench_toml
from labsense.calibration.file import is_calibration
from labsense.calibration.listing import figures as calibrated_figures
from labsense.charts.chart import Chart
from labsense.charts.comparison import allan_chart, convergence_chart, repeats_chart
from labsense.common.display import Rows
from labsense.comparison.outcome import HEADINGS, Comparison, receiver_rows, summary_rows
from labsense.errors import InputError
from labsense.jobs.comparison import ComparisonJob
from labsense.records.reader import Record
from labsense.records.replay import recomputed
from labsense.reporting import wording
from labsense.reporting.calibration_report import calibration_report
from labsense.reporting.figure_style import FigureStyle
from labsense.reporting.new_files import destination
from labsense.reporting.options import compared_option_rows, option_rows
from labsense.reporting.pages import template, write_page
from labsense.reporting.run_charts import run_charts
from labsense.runs.measurement import Measurement
from labsense.runs.result import SIMULATED, Result, error_rows, headline, run_rows
from labsense.runs.summary import details
from labsense.version import __version__

_UNFINISHED = {
    "running": "This run is still going on, so the result is provisional.",
    "limited": "This run ended short of the precision asked for.",
    "aborted": "This run was stopped before its end.",
    "failed": "This run failed.",
    "interrupted": "This run did not finish.",
}
_MOST_EVENTS = 200


@dataclass(frozen=True)
class _Share:
    cause: str
    size: float
    of_variance: float


def write_report(record_path: Path, out: Path | None = None) -> Path:
    """Writes to `out`, or beside the record, and returns the name used. It replaces no file."""
    return report_files(record_path, out)[0]


def report_files(record_path: Path, out: Path | None, figures: FigureStyle | None = None) -> list[Path]:
    """As `write_report`, but returns the page and then the files of its figures."""
    wanted = report_path(record_path, out)
    if is_calibration(Path(record_path)):
        return calibration_report(Path(record_path), wanted, figures)
    record = Record(record_path).require("run", "comparison")
    if record.header.comparison:
        return write_page(wanted, *comparison_page(record, *recomputed(record)), figures)
    return write_page(wanted, *page(record, *recomputed(record)), figures)


def report_path(record_path: Path, out: Path | None) -> Path:
    wanted = destination(Path(record_path), out and Path(out), ".html")
    if wanted.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{wanted}: the name of a report must end in .html")
    return wanted


def page(
    record: Record, measurement: Measurement, result: Result, reload_s: float | None = None
) -> tuple[str, list[Chart]]:
    found = measurement.inference.estimate
    drawn = run_charts(record, measurement.setup, result, details(found) if found else None)
    own = {
        "headline": headline(result),
        "rows": [*error_rows(result), *run_rows(result)],
        "budget": _budget(result),
        "settings": _settings(record, measurement.setup.bench.name, option_rows(measurement.setup)),
    }
    return _filled("report.html", record, result, drawn, reload_s, own)


def comparison_page(
    record: Record, session: ComparisonJob, found: Comparison, reload_s: float | None = None
) -> tuple[str, list[Chart]]:
    repeats = {own.setup.parameters.receiver: own.done for own in session.receivers}
    drawn = [chart_of(found, repeats) for chart_of in (convergence_chart, allan_chart, repeats_chart)]
    own = {
        "headings": HEADINGS,
        "receivers": receiver_rows(found),
        "rows": summary_rows(found),
        "settings": _settings(record, record.header.bench.name, compared_option_rows(session.setups)),
    }
    return _filled("comparison.html", record, found, drawn, reload_s, own)


def _filled(
    name: str,
    record: Record,
    result: Result | Comparison,
    charts: list[Chart | None],
    reload_s: float | None,
    own: dict[str, Any],
) -> tuple[str, list[Chart]]:
    header, drawn = record.header, [chart.stamped(result.simulated) for chart in charts if chart]
    # Alarms are shown however many other events crowd the list.
    events = [e for i, e in enumerate(record.events) if i < _MOST_EVENTS or e.kind.startswith("alarm")]
    text = template(name).render(
        own,
        record=record,
        header=header,
        result=result,
        simulated=SIMULATED,
        unfinished=_UNFINISHED.get(wording.status(result.status, header.parameters)),
        warnings=[each for each in result.warnings if each not in (*result.alarms, result.message)],
        plots=drawn,
        calibrated=calibrated_figures(header.calibration) if header.calibration else [],
        events=events,
        bench_file=bench_toml(header.bench),
        version=__version__,
        now=datetime.now(UTC),
        reload_s=reload_s and math.ceil(reload_s),
    )
    return wording.printable(text), drawn


def _budget(result: Result) -> list[_Share]:
    if result.stderr is None or not result.error:
        return []
    sizes = {"statistical": result.stderr, **result.systematic_by_cause}
    return [_Share(cause, size, (size / result.error) ** 2) for cause, size in sizes.items()]


def _settings(record: Record, bench: str, options: Rows) -> Rows:
    simulation = record.header.simulation
    flagged: Counter[str] = Counter()
    for stored in record.blocks():
        flagged.update(stored.block.flagged)
    rows: dict[str, Any] = {
        "bench": bench,
        **dict(options),
        "blocks": f"{record.block_count:,}",
        "flagged probes": ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in flagged.items() if n),
        "dose on the sample": record.sessions and f"{record.sessions[-1].dose_photons:,.0f} photons",
        "seed": simulation and str(simulation["seed"]),
        "simulated truth": simulation and ", ".join(f"{k} = {v}" for k, v in simulation["truth"].items()),
    }
    return [(label, str(value)) for label, value in rows.items() if value]
