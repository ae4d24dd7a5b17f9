"""Writes a report of any kind, and its plots as figures for a paper."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from labsense.charts.chart import FULL_PAGE, Chart
from labsense.common.rounding import chance
from labsense.reporting.figure_files import save_figures, svg_address
from labsense.reporting.figure_style import FigureStyle
from labsense.reporting.new_files import new_files

# LaTeX is happiest with plain file names.
_SPELT = str.maketrans({"θ": "theta", "ω": "omega", "σ": "sigma"})


def template(name: str) -> Template:
    environment = Environment(
        loader=PackageLoader("labsense.reporting", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(moment=_moment, chance=chance, address=svg_address)
    environment.tests.update(wide=lambda chart: chart.size == FULL_PAGE)
    return environment.get_template(name)


def _moment(time: datetime | float) -> str:
    moment = time if isinstance(time, datetime) else datetime.fromtimestamp(time, UTC)
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"


def write_page(wanted: Path, text: str, plots: Sequence[Chart], figures: FigureStyle | None) -> list[Path]:
    """Returns the page, and then each figure and its numbers, which are named after it."""
    with new_files() as reserve:
        written = reserve(wanted)
        written.write_text(text, encoding="utf-8")
    if figures is None:
        return [written]
    folder = written.with_name(f"{written.stem}_figures")
    named = [(plot, folder / f"{_plain(plot.name)}.{figures.format}") for plot in plots]
    return [written, *save_figures(named, figures.width_mm)]


def _plain(name: str) -> str:
    return "-".join(re.findall(r"[a-z0-9]+", name.lower().translate(_SPELT))) or "plot"
