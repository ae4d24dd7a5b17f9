"""A plan's gain over a laser against one or two of its assumptions."""

from collections.abc import Mapping, Sequence

import contourpy
import numpy as np
from numpy.typing import ArrayLike

from labsense.charts import inks
from labsense.charts.chart import Chart, HeatMap, Plot
from labsense.charts.inks import Ink
from labsense.charts.marks import horizontals, line
from labsense.charts.scales import Names, Scale

_GAIN, _BREAK_EVEN = "Gain over a laser", "break-even with a laser's bound"
_SIZE = (5.6, 4.2)
_COLOURS = (inks.ORANGE, inks.PAPER, inks.BLUE)
_WIDE = 30  # Values that span this factor get a logarithmic axis.


def gain_chart(axes: Mapping[str, Sequence[float]], gains: ArrayLike, receiver: str, title: str) -> Chart:
    """`axes` holds the values by each axis's name, and `gains` has one index for each."""
    gains, plot = np.asarray(gains), _curve if len(axes) == 1 else _map
    caption = "A laser's bound over a run's statistical variance, with all that the run pays for."
    return Chart("gain", caption, [plot(axes, gains, receiver)], _SIZE, title=title)


def _curve(axes: Mapping[str, Sequence[float]], gains: np.ndarray, receiver: str) -> Plot:
    ((name, values),) = axes.items()
    marks = [horizontals(_BREAK_EVEN, inks.LASER, 1.0), line(receiver, Ink(inks.BLUE), values, gains, "all")]
    return Plot(Scale(name, log=0 < _WIDE * values[0] <= values[-1]), Scale(_GAIN), marks)


def _map(axes: Mapping[str, Sequence[float]], gains: np.ndarray, receiver: str) -> HeatMap:
    across, up = (
        Names(name, (-0.5, len(values) - 0.5), names=tuple(f"{value:.4g}" for value in values))
        for name, values in axes.items()
    )
    reach = max(float(np.abs(gains - 1).max()), 0.01)
    # White stands for a gain of 1.
    scale = Scale(_GAIN, (1 - reach, 1 + reach))
    pieces = contourpy.contour_generator(z=gains.T, line_type="Separate").lines(1.0)
    marks = tuple(line(_BREAK_EVEN, inks.TRUTH, *np.asarray(piece, dtype=float).T) for piece in pieces)
    return HeatMap(across, up, scale, gains.T, _COLOURS, receiver, marks)
