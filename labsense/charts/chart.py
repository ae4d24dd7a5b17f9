"""What a chart shows, apart from any way of drawing it."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labsense.charts.inks import Ink
from labsense.charts.marks import Mark, Stroke
from labsense.charts.scales import Scale
from labsense.common.arrays import Floats

HALF_PAGE, FULL_PAGE = (4.3, 3.0), (8.6, 3.0)
_Columns = dict[str, NDArray[Any]]


class Plot:
    """Marks on a pair of axes. A later mark lies on top, and one with nothing to show is left out."""

    def __init__(self, x: Scale, y: Scale, marks: Iterable[Mark], title: str = "", height: float = 1) -> None:
        self.marks, self.title = tuple(mark for mark in marks if not mark.is_empty), title
        self.height = height  # beside that of the chart's other rows
        strokes = [stroke for mark in self.marks for stroke in mark.strokes]
        self.x = x if x.span else x.around(np.concatenate([[], *(stroke.x for stroke in strokes)]))
        self.y = y if y.span else y.around(np.concatenate([[], *(stroke.y for stroke in strokes)]))

    def with_scales(self, x: Scale, y: Scale) -> "Plot":
        return Plot(x, y, self.marks, self.title, self.height)

    def strokes(self) -> Iterator[tuple[Ink, Stroke]]:
        """What a renderer draws, from the bottom up."""
        for mark in self.marks:
            for stroke in reversed(mark.strokes):
                if stroke.x.size:
                    yield mark.ink, replace(stroke, x=_placed(stroke.x, self.x), y=_placed(stroke.y, self.y))

    def series(self) -> Iterator[tuple[str, _Columns]]:
        for mark in (mark for mark in self.marks if mark.numbers):
            # A gap in a line is no point.
            known = ~np.isnan([*mark.numbers.values()][:2]).any(axis=0)
            scales = {key: self.x if key[0] == "x" else self.y for key in mark.numbers}
            columns = {s.name + key[1:]: s.cells(mark.numbers[key][known]) for key, s in scales.items()}
            yield mark.name, columns


@dataclass(frozen=True)
class HeatMap:
    """A table drawn in colours."""

    x: Scale
    y: Scale
    z: Scale  # whose span runs from the first colour to the last
    cells: Floats  # [y, x], at the places 0, 1, ...
    colours: tuple[str, ...]
    title: str = ""
    marks: tuple[Mark, ...] = ()  # which only a figure draws

    height = 1

    @property
    def shown(self) -> Floats:
        """The cells, with NaN in those that stay blank. On a logarithmic scale, those round to zero."""
        return np.where(self.cells >= 0.5, self.cells, np.nan) if self.z.log else self.cells

    def series(self) -> Iterator[tuple[str, _Columns]]:
        rows, columns = np.nonzero(~np.isnan(self.cells))
        places = {s.name: s.cells(at.astype(float)) for s, at in ((self.x, columns), (self.y, rows))}
        yield self.title.lower(), places | {self.z.name: self.cells[rows, columns]}


@dataclass(frozen=True)
class Chart:
    """One or more plots with one legend: a panel of the window, or a figure of a report."""

    name: str  # of its file
    caption: str
    plots: Sequence[Plot | HeatMap]
    size: tuple[float, float] = HALF_PAGE  # in inches, where nothing else sets it
    columns: int = 1  # of plots, in a figure
    title: str = ""
    stamp: str = ""  # says that the data are simulated

    @property
    def keys(self) -> dict[str, Mark]:
        """The legend. Of the marks that share a key, the first stands for all."""
        keys: dict[str, Mark] = {}
        for mark in (mark for plot in self.plots for mark in plot.marks if mark.key):
            keys.setdefault(mark.key, mark)
        return keys

    def stamped(self, *simulated: bool) -> "Chart":
        """Marked by whether each of its sources is simulated, so that a copy out of context still says so."""
        words = "SIMULATED" if all(simulated) else "PARTLY SIMULATED"
        return replace(self, stamp=words if any(simulated) else "")

    def table(self) -> list[_Columns]:
        """The numbers that it shows, in one piece for each series. A row is a point."""
        series = [each for plot in self.plots for each in plot.series()]
        names = dict.fromkeys(name for _, columns in series for name in columns)
        blank = dict.fromkeys(sorted(names, key=lambda name: name != self.plots[0].x.name), np.nan)
        pieces = []
        for name, columns in series:
            same: dict[str, Any] = {"series": name, **blank, **({"data": self.stamp} if self.stamp else {})}
            rows = len(next(iter(columns.values())))
            filled = {
                key: np.full(rows, v, object if isinstance(v, str) else float) for key, v in same.items()
            }
            pieces.append(filled | columns)
        return pieces


def _placed(values: Floats, scale: Scale) -> Floats:
    """With `EDGE` at the ends of the scale, and what a logarithmic one cannot show far below it."""
    first, last = scale.ends
    if (at_edge := np.isinf(values)).any():
        values = np.where(at_edge, np.where(values < 0, first, last), values)
    return np.where(values <= 0, 1e-3 * min(first, last), values) if scale.log else values
