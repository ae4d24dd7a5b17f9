"""A signal that moves with the phase: its blocks beside the fringe, and its noise beside the shot noise."""

from collections.abc import Iterable

import numpy as np

from labsense.charts import inks
from labsense.charts.chart import FULL_PAGE, HALF_PAGE, Chart, Plot
from labsense.charts.course import RunView
from labsense.charts.inks import Ink
from labsense.charts.marks import Mark, horizontals, line, points
from labsense.charts.progress import probes_scale
from labsense.charts.scales import Count, Scale
from labsense.common.arrays import Floats

CIRCLE = np.linspace(-np.pi / 2, 1.5 * np.pi, 100)


def on_circle(phases: Floats) -> Floats:
    """On the turn that has both ends of the fringe well inside it."""
    return (phases - CIRCLE[0]) % (2 * np.pi) + CIRCLE[0]


def signal_scale(name: str) -> Scale:
    """Large readings are written as 20k."""
    return Scale(name, in_panel="Signal", label=Count(name).words)


def noise_plot(across: Scale, marks: Iterable[Mark]) -> Plot:
    marks = [horizontals("shot noise", inks.LASER, 1), *marks]
    highest = max(np.nanmax(mark.numbers.get("y high", mark.numbers["y"])) for mark in marks)
    up = Scale("Variance over the shot noise's", (0, max(1.08 * highest, 1.5)), in_panel="Noise / shot")
    return Plot(across, up, marks)


def signal_chart(run: RunView) -> Chart | None:
    """None unless the run reads such a signal."""
    if (details := run.details) is None or details.signals is None or details.fringe is None:
        return None
    (phases, means, errors), ink = details.signals, Ink(run.colour, 1)
    marks = [
        line("fitted fringe", inks.MODEL, *details.fringe),
        points("blocks", ink, on_circle(phases), means, means - errors, means + errors),
    ]
    plots = [Plot(Scale("Phase (rad)"), signal_scale(run.setup.readout.reading), marks)]
    caption = (
        "The latest blocks' means, each at the phase that the run found for it, beside the fitted fringe."
    )
    if details.noise is not None:
        probes, ratio, error = details.noise
        noise = points("noise", ink, probes, ratio, ratio - error, ratio + error).unkeyed()
        plots.append(noise_plot(probes_scale(), [noise]))
        caption += " The noise is each round's variance, over that of the shot noise."
    return Chart("signal", caption, plots, FULL_PAGE if plots[1:] else HALF_PAGE, columns=len(plots))
