"""One self-contained HTML page about a calibration."""

from pathlib import Path

from labsense.calibration.file import load_calibration
from labsense.calibration.listing import figures, findings, last_before
from labsense.charts.calibration import calibration_charts
from labsense.reporting.figure_style import FigureStyle
from labsense.reporting.pages import filled, write_page


def calibration_report(path: Path, wanted: Path, style: FigureStyle | None = None) -> list[Path]:
    """Returns the page, and then the files of its figures."""
    calibration = load_calibration(path)
    last = last_before(calibration, path.parent)
    plots = [chart.stamped(calibration.simulated) for chart in calibration_charts(calibration.data)]
    listed = {"findings": findings(calibration), "figures": figures(calibration, last)}
    text = filled(
        "calibration.html", calibration=calibration, last=last, plots=plots, name=path.name, **listed
    )
    return write_page(wanted, text, plots, style)
