"""A comparison's repeats, its convergence and its Allan deviation."""

from itertools import cycle

import numpy as np

from labsense.charts import inks
from labsense.charts.chart import FULL_PAGE, Chart, Plot
from labsense.charts.inks import Ink
from labsense.charts.marks import Mark, horizontals, line, points
from labsense.charts.scales import Count, Scale, transmittance
from labsense.common.arrays import Floats
from labsense.comparison.outcome import BOUNDS, Comparison
from labsense.comparison.repeats import RepeatsByReceiver
from labsense.comparison.scatter import allan_deviation
from labsense.physics.receivers import Receiver

_SIZE = (4.3, 3.6)
_LEAST_FOR_ALLAN = 4
_BOUND_INKS = {"laser": inks.LASER, "perfect_laser": inks.PERFECT_LASER, "quantum": inks.QUANTUM}


def convergence_chart(found: Comparison, repeats: RepeatsByReceiver) -> Chart | None:
    if not found.receivers:
        return None
    marks = []
    for receiver, ink in _inks(repeats).items():
        checkpoints = found.receivers[receiver].convergence
        rows = [(each.probes, each.n_variance, each.n_variance_stderr) for each in checkpoints]
        marks.append(_curve(receiver, ink, *np.transpose(rows)))
    marks += [
        horizontals(BOUNDS[key], _BOUND_INKS[key], bound) for key, bound in found.distinct_bounds.items()
    ]
    plot = Plot(Count("Probes n", log=True), Scale("n · variance of θ", None, True, "n · variance"), marks)
    caption = (
        f"The measured variance over {found.repeats:,} repeats, after the first n probes of each, with the "
        "bounds at the common θ. At small n the limits 0 and 1 cut the scatter, so it may lie below a bound."
    )
    return Chart("convergence", caption, [plot], _SIZE)


def allan_chart(found: Comparison, repeats: RepeatsByReceiver) -> Chart | None:
    """The Allan deviation against seconds, and what the repeats' own errors would give without drift."""
    if found.repeats < _LEAST_FOR_ALLAN:
        return None
    marks = []
    for receiver, ink in _inks(repeats).items():
        thetas, errors, times = np.transpose(
            [(each.theta, each.stderr, each.time) for each in repeats[receiver]]
        )
        lengths, deviation, error = allan_deviation(thetas)
        # A receiver's turns come early and late by turns, so its pace is that of pairs. A pause is left out.
        seconds = lengths * max(float(np.median(times[2:] - times[:-2])) / 2, 1e-6)
        white = np.sqrt(np.mean(errors**2) / lengths)
        marks.append(_curve(receiver, ink, seconds, deviation, error))
        marks.append(line(f"{receiver}, no drift", Ink(ink.colour, 1, "--"), seconds, white))
    up = Scale("Allan deviation of θ", log=True, in_panel="Allan deviation")
    caption = (
        "How θ averages down by the clock, of which each receiver has its share. Where the points leave "
        "the dashed line and rise, drift has taken over, and averaging for longer does not help."
    )
    return Chart("allan-deviation", caption, [Plot(Scale("Averaging time (s)", log=True), up, marks)], _SIZE)


def repeats_chart(found: Comparison, repeats: RepeatsByReceiver) -> Chart | None:
    if not found.repeats:
        return None
    thetas = {receiver: [each.theta for each in own] for receiver, own in repeats.items()}
    marks = [
        points(str(receiver), ink, np.arange(len(thetas[receiver])) + 1, thetas[receiver])
        for receiver, ink in _inks(repeats).items()
    ]
    if found.theta is not None:
        marks.append(horizontals("common θ", inks.LEVEL, found.theta))
    seen = np.concatenate([*thetas.values()])
    plot = Plot(Count("Repeat", (0, found.repeats_wanted + 1)), transmittance(seen.min(), seen.max()), marks)
    return Chart("repeats", "Each repeat's own estimate. None is left out.", [plot], FULL_PAGE)


def _inks(repeats: RepeatsByReceiver) -> dict[Receiver, Ink]:
    symbols = cycle(inks.SYMBOLS)
    return {receiver: Ink(receiver.design.colour, 1.5, symbol=next(symbols)) for receiver in repeats}


def _curve(receiver: Receiver, ink: Ink, x: Floats, y: Floats, error: Floats) -> Mark:
    """Its error bars are even on a logarithmic axis, and so never reach 0."""
    x, y, error = x[y > 0], y[y > 0], error[y > 0]
    reach = np.exp(error / y)
    return points(str(receiver), ink, x, y, y / reach, y * reach, joined=True)
