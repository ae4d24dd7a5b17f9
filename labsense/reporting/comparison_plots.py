"""The plots of a comparison's report."""

import numpy as np
from matplotlib.axes import Axes

from labsense.comparison.curves import LEAST_FOR_ALLAN, Points, convergence, stability
from labsense.comparison.outcome import BOUNDS, Comparison
from labsense.comparison.session import ComparisonSession
from labsense.physics.receivers import Receiver
from labsense.reporting.charts import GREY, WIDE, Plot, finished, legend, log_x, log_y, new_axes

_SIZE = (4.3, 3.6)
_BOUND_LINES = {"laser": (GREY, "--"), "perfect_laser": (GREY, "-."), "quantum": ("black", ":")}
_MARKERS = "osD^v"


def comparison_plots(session: ComparisonSession, found: Comparison) -> list[Plot]:
    if not found.receivers:
        return []
    drawn = [("convergence", *_convergence(found))]
    if found.repeats >= LEAST_FOR_ALLAN:
        drawn.append(("allan-deviation", *_allan(session)))
    drawn.append(("repeats", *_repeats(session, found)))
    return [finished(caption, axes, found.simulated, name) for name, caption, axes in drawn]


def _convergence(found: Comparison) -> tuple[str, Axes]:
    axes = new_axes("Probes n", "n · variance of θ", _SIZE)
    for place, (name, scatter) in enumerate(found.receivers.items()):
        _points(axes, convergence(scatter), Receiver(name), place)
    probes = [each.probes for scatter in found.receivers.values() for each in scatter.convergence]
    across = min(probes) / 1.5, max(probes) * 1.5
    for key, bound in found.distinct_bounds.items():
        colour, style = _BOUND_LINES[key]
        axes.plot(across, [bound] * 2, color=colour, ls=style, lw=1.1, label=BOUNDS[key])
    log_x(axes)
    log_y(axes)
    axes.set_xlim(*across)
    legend(axes, columns=2)
    caption = (
        f"The measured variance over {found.repeats:,} repeats, after the first n probes of each, with the "
        "bounds at the common θ. At small n the limits 0 and 1 cut the scatter, so it may lie below a bound."
    )
    return caption, axes


def _allan(session: ComparisonSession) -> tuple[str, Axes]:
    axes = new_axes("Averaging time (s)", "Allan deviation of θ", _SIZE)
    for place, own in enumerate(session.receivers):
        receiver, (points, white) = own.setup.parameters.receiver, stability(own.done)
        _points(axes, points, receiver, place)
        axes.plot(points.x, white, color=receiver.design.colour, ls="--", lw=1, label=f"{receiver}, no drift")
    log_x(axes)
    log_y(axes)
    legend(axes, columns=2)
    caption = (
        "How θ averages down by the clock, of which each receiver has its share. Where the points leave "
        "the dashed line and rise, drift has taken over, and averaging for longer does not help."
    )
    return caption, axes


def _repeats(session: ComparisonSession, found: Comparison) -> tuple[str, Axes]:
    axes = new_axes("Repeat", "Transmittance θ", WIDE)
    for place, own in enumerate(session.receivers):
        receiver, thetas = own.setup.parameters.receiver, [each.theta for each in own.done]
        numbers, marker = np.arange(len(thetas)) + 1, _MARKERS[place % len(_MARKERS)]
        axes.plot(numbers, thetas, marker, ms=2.5, color=receiver.design.colour, label=str(receiver))
    axes.plot([1, found.repeats], [found.theta or 0.0] * 2, color="black", lw=0.9, label="common θ")
    axes.locator_params(axis="x", integer=True)
    legend(axes)
    return "Each repeat's own estimate. None is left out.", axes


def _points(axes: Axes, points: Points, receiver: Receiver, place: int) -> None:
    bars = np.abs(np.array(points.ends) - points.y)
    style = f"{_MARKERS[place % len(_MARKERS)]}-"
    colour = receiver.design.colour
    axes.errorbar(points.x, points.y, bars, fmt=style, ms=3.5, lw=1.1, color=colour, label=str(receiver))
