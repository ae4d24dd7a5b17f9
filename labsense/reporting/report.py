"""One self-contained HTML page about a run or a comparison."""

import math
from pathlib import Path
from typing import Any

from labsense.bench.files import bench_toml
from labsense.calibration.file import is_calibration
from labsense.calibration.listing import figures as calibrated_figures
from labsense.charts.chart import Chart
from labsense.charts.comparison import allan_chart, convergence_chart, repeats_chart
from labsense.common.display import Rows
from labsense.comparison.outcome import HEADINGS, receiver_rows, summary_rows
from labsense.errors import InputError
from labsense.records.reader import Record
from labsense.records.recorded import Shown, shown_by
from labsense.reporting import wording
from labsense.reporting.calibration_report import calibration_report
from labsense.reporting.figure_style import FigureStyle
from labsense.reporting.new_files import destination
from labsense.reporting.options import compared_option_rows, option_rows
from labsense.reporting.pages import filled, write_page
from labsense.reporting.run_charts import run_charts
from labsense.runs.result import SIMULATED, Result, error_rows, headline, run_rows

_UNFINISHED = {
    "running": "This run is still going on, so the result is provisional.",
    "limited": "This run ended short of the precision asked for.",
    "aborted": "This run was stopped before its end.",
    "failed": "This run failed.",
    "interrupted": "This run did not finish.",
}
_MOST_EVENTS = 200
_Parts = tuple[str, list[Chart | None], Rows, dict[str, Any]]  # a template, charts, options and its own words


def write_report(record_path: Path, out: Path | None = None) -> Path:
    """Writes to `out`, or beside the record, and returns the name used. It replaces no file."""
    return report_files(record_path, out)[0]


def report_files(record_path: Path, out: Path | None, figures: FigureStyle | None = None) -> list[Path]:
    """As `write_report`, but returns the page and then the files of its figures."""
    wanted = report_path(record_path, out)
    if is_calibration(Path(record_path)):
        return calibration_report(Path(record_path), wanted, figures)
    return write_page(wanted, *page(shown_by(Record(record_path).require("run", "comparison"))), figures)


def report_path(record_path: Path, out: Path | None) -> Path:
    wanted = destination(Path(record_path), out and Path(out), ".html")
    if wanted.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{wanted}: the name of a report must end in .html")
    return wanted


def page(shown: Shown, reload_s: float | None = None) -> tuple[str, list[Chart]]:
    record, header, result = shown.record, shown.record.header, shown.result
    name, charts, options, own = (_of_comparison if header.comparison else _of_run)(shown)
    drawn = [chart.stamped(result.simulated) for chart in charts if chart]
    # Alarms are shown however many other events crowd the list.
    events = [e for i, e in enumerate(record.events) if i < _MOST_EVENTS or e.kind.startswith("alarm")]
    text = filled(
        name,
        **own,
        record=record,
        header=header,
        result=result,
        simulated=SIMULATED,
        unfinished=_UNFINISHED.get(wording.status(result.status, header.parameters)),
        warnings=[each for each in result.warnings if each not in (*result.alarms, result.message)],
        plots=drawn,
        settings=_settings(record, options),
        calibrated=calibrated_figures(header.calibration) if header.calibration else [],
        events=events,
        bench_file=bench_toml(header.bench),
        reload_s=reload_s and math.ceil(reload_s),
    )
    return text, drawn


def _of_run(shown: Shown) -> _Parts:
    shown, result = shown.refitted(), shown.result
    own = {
        "headline": headline(result),
        "rows": [*error_rows(result), *run_rows(result)],
        "budget": _budget(result),
        "no_fit": shown.lacks_fit and wording.NO_FIT,
    }
    return "report.html", run_charts(shown), option_rows(shown.job.setups[0]), own


def _of_comparison(shown: Shown) -> _Parts:
    found = shown.result
    charts = [chart_of(found, shown.repeats) for chart_of in (convergence_chart, allan_chart, repeats_chart)]
    own = {"headings": HEADINGS, "receivers": receiver_rows(found), "rows": summary_rows(found)}
    return "comparison.html", charts, compared_option_rows(shown.job.setups), own


def _budget(result: Result) -> list[tuple[str, float, float]]:
    """Each cause, its size and its share of the variance."""
    if result.stderr is None or not result.error:
        return []
    sizes = {"statistical": result.stderr, **result.systematic_by_cause}
    return [(cause, size, (size / result.error) ** 2) for cause, size in sizes.items()]


def _settings(record: Record, options: Rows) -> Rows:
    simulation, flagged = record.header.simulation, record.flagged()
    rows: dict[str, Any] = {
        "bench": record.header.bench.name,
        **dict(options),
        "blocks": f"{record.block_count:,}",
        "flagged probes": ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in flagged.items() if n),
        "dose on the sample": record.sessions and f"{record.sessions[-1].dose_photons:,.0f} photons",
        "seed": simulation and str(simulation["seed"]),
        "simulated truth": simulation and ", ".join(f"{k} = {v}" for k, v in simulation["truth"].items()),
    }
    return [(label, str(value)) for label, value in rows.items() if value]
