"""One self-contained HTML page about a calibration."""

from datetime import UTC, datetime
from pathlib import Path

from labsense.calibration.file import load_calibration
from labsense.calibration.listing import figures, findings, last_before
from labsense.charts.calibration import calibration_charts
from labsense.reporting import wording
from labsense.reporting.figure_style import FigureStyle
from labsense.reporting.pages import template, write_page
from labsense.version import __version__


def calibration_report(path: Path, wanted: Path, style: FigureStyle | None = None) -> list[Path]:
    """Returns the page, and then the files of its figures."""
    calibration = load_calibration(path)
    last = last_before(calibration, path.parent)
    plots = [chart.stamped(calibration.simulated) for chart in calibration_charts(calibration.data)]
    text = template("calibration.html").render(
        calibration=calibration,
        last=last,
        findings=findings(calibration),
        figures=figures(calibration, last),
        plots=plots,
        name=path.name,
        version=__version__,
        now=datetime.now(UTC),
    )
    return write_page(wanted, wording.printable(text), plots, style)
