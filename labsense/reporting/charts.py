"""What the reports' plots are built from.

They use no pyplot, no global style and no mathtext, so any thread may draw them.
"""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from labsense.common.arrays import Floats

BLUE, ORANGE, GREEN, GREY, MAGENTA = "#1f5fa8", "#c8651b", "#2a7f62", "#6b7480", "#a0268f"
WIDE, HALF = (8.6, 3.0), (4.3, 3.0)
MARK = "mark"  # the gid of the words that mark a figure as simulated


@dataclass(frozen=True)
class Plot:
    caption: str
    figure: Figure
    name: str  # of its file

    @property
    def wide(self) -> bool:
        return self.figure.get_figwidth() >= WIDE[0]

    @cached_property
    def address(self) -> str:
        """A data: address that holds the SVG."""
        image = io.BytesIO()
        self.figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
        return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def finished(caption: str, axes: Axes, simulated: bool, name: str = "") -> Plot:
    figure = axes.figure
    assert isinstance(figure, Figure)
    if simulated:
        mark(figure)
    return Plot(caption, figure, name or axes.get_ylabel().lower())


def mark(figure: Figure, words: str = "SIMULATED") -> None:
    """A plot that is copied out of its page stays marked."""
    figure.text(0.01, 0.02, words, fontsize=7, color=MAGENTA, gid=MARK)


def new_axes(across: str, up: str, size: tuple[float, float] = HALF) -> Axes:
    return styled(Figure(size, layout="constrained").add_subplot(), across, up)


def styled(axes: Axes, across: str, up: str) -> Axes:
    axes.set_xlabel(across, fontsize=9)
    axes.set_ylabel(up, fontsize=9)
    axes.tick_params(which="both", labelsize=8, color=GREY)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.grid(color="#e6e9ed", lw=0.6)
    axes.set_axisbelow(True)
    return axes


def against_probes(up: str, linear: bool, size: tuple[float, float] = HALF) -> Axes:
    axes = new_axes("Probes", up, size)
    counts_x(axes, linear)
    return axes


def counts_x(axes: Axes, linear: bool) -> None:
    if linear:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=(1, 2, 5, 10), integer=True, min_n_ticks=1))
    else:
        log_x(axes)
    axes.xaxis.set_major_formatter(EngFormatter(sep="", usetex=False, useMathText=False))


def against_time(up: str, times: Floats, size: tuple[float, float] = HALF) -> Axes:
    axes = new_axes("Time (UTC)", up, size)
    clock_x(axes, UTC, round(size[0]) + 1)
    # matplotlib would widen one instant to years, and tick within a second.
    middle, reach = (times.min() + times.max()) / 2, max(0.53 * np.ptp(times), 1.5)
    axes.set_xlim(*days(np.array([middle - reach, middle + reach])))
    return axes


def days(times: Floats) -> Floats:
    """Where seconds since 1970 lie on a time axis."""
    return float(date2num(datetime.fromtimestamp(0, UTC))) + times / 86_400


def clock_x(axes: Axes, zone: tzinfo, most_ticks: int) -> None:
    ticks = AutoDateLocator(zone, minticks=2, maxticks=most_ticks)
    axes.xaxis.set_major_locator(ticks)
    clock = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    dates = ["", "%Y", "%Y", *["%Y-%m-%d"] * 3]
    axes.xaxis.set_major_formatter(
        ConciseDateFormatter(
            ticks, zone, clock, dates, ["", "%Y", "%d %b", "%d %b", *clock[4:]], usetex=False
        )
    )
    axes.xaxis.get_offset_text().set_fontsize(8)


def log_x(axes: Axes) -> None:
    axes.set_xscale("log")
    _log_ticks(axes.xaxis, 100)


def log_y(axes: Axes) -> None:
    axes.set_yscale("log")
    _log_ticks(axes.yaxis, 300)


class _LogTicks(LogLocator):
    """At 1, 2 and 5 while the axis spans less than the ratio `narrow`, and else at the decades."""

    def __init__(self, narrow: float) -> None:
        super().__init__()
        self._narrow = narrow

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        self.set_params(subs=(1, 2, 5) if vmax < self._narrow * vmin else (1,))
        return super().tick_values(vmin, vmax)


def _log_ticks(axis: Axis, narrow: float) -> None:
    axis.set_major_locator(_LogTicks(narrow))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def line(axes: Axes, x: Floats, y: Floats, colour: str, label: str = "", drawstyle: str = "default") -> None:
    """A dot marks the last point, which may be the only one."""
    axes.plot(
        x, y, color=colour, lw=1.6, marker="o", ms=3.5, markevery=[-1], label=label, drawstyle=drawstyle
    )


def legend(axes: Axes, columns: int = 4) -> None:
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, fontsize=8,
        borderaxespad=0.1, borderpad=0.1, columnspacing=0.9, handlelength=1.4, handletextpad=0.4,
    )  # fmt: skip
