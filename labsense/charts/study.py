"""The points of a Monte Carlo study against the number of probes."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

import numpy as np

from labsense.charts import inks
from labsense.charts.chart import Chart, Plot
from labsense.charts.inks import Dashes, Ink, Symbol, wash
from labsense.charts.marks import Mark, band, horizontals, line, points
from labsense.charts.scales import Count, Scale
from labsense.physics.receivers import Receiver
from labsense.studies.curves import StudyPoint

_STYLES: dict[str, tuple[Dashes, Symbol]] = {
    "adaptive": ("-", "circle"),
    "two-stage": ("--", "square"),
    "oracle": (":", "triangle"),
}
_MOST_MARKED = 30
_SCALED_MSE = "n · mean squared error of θ"


def study_chart(studied: Sequence[StudyPoint], title: str) -> Chart:
    across = Count("Probes n", log=True).around(np.array([point.probes for point in studied], dtype=float))
    bounds = [point.bound for point in studied if point.bound] or [1.0]
    scaled = Scale(_SCALED_MSE, log=max(bounds) > 10 * min(bounds))
    bias = _curves(studied, lambda point: (point.bias, point.bias_error))
    coverage = _curves(studied, _coverage_per_cent)
    plots = [
        Plot(across, scaled, _scaled_mse(studied), height=2.4),
        Plot(across, Scale("Bias of θ"), [*bias, _ideal(0)]),
        Plot(across, Scale("Coverage of the 95% interval (%)"), [*coverage, _ideal(95)]),
    ]
    return Chart("study", "The error, the bias and the coverage.", plots, (7.6, 7.2), title=title)


def approach_chart(studied: Sequence[StudyPoint], title: str) -> Chart:
    """The paper's convergence figure: how each receiver's error approaches its bound."""
    last, highest = max(point.probes for point in studied), max(point.scaled_mse for point in studied)
    late = [point for point in studied if point.probes >= 1000 and point.bound]
    ratios = _curves(late, lambda p: (p.scaled_mse / (p.bound or 1), p.scaled_mse_error / (p.bound or 1)))
    early, later = (Count("Probes n", (first, last), log=True) for first in (1, 1000))
    plots = [
        Plot(early, Scale(_SCALED_MSE, (0, 1.07 * highest)), _scaled_mse(studied), height=1.7),
        Plot(later, Scale("The same, over its bound", (0.85, 1.1)), [*ratios, _ideal(1)]),
    ]
    return Chart("convergence", "The error beside its bound.", plots, (7.6, 6.6), title=title)


def _scaled_mse(studied: Sequence[StudyPoint]) -> Iterator[Mark]:
    for receiver, bound in {point.receiver: point.bound for point in studied if point.bound}.items():
        ink = Ink(Receiver(receiver).design.colour, 4, opacity=0.25)
        yield horizontals(f"bound of {receiver}", ink, bound).keyed("Cramér–Rao bound of each")
    yield from _curves(studied, lambda point: (point.scaled_mse, point.scaled_mse_error))


def _coverage_per_cent(point: StudyPoint) -> tuple[float, float]:
    return 100 * point.coverage, 100 * np.sqrt(point.coverage * (1 - point.coverage) / point.trials)


def _ideal(level: float) -> Mark:
    return horizontals("ideal", inks.LEVEL, level).unkeyed()


def _curves(
    studied: Sequence[StudyPoint], measured: Callable[[StudyPoint], tuple[float, float]]
) -> Iterator[Mark]:
    """For each receiver and strategy, what is `measured` with a band of two standard errors."""
    for (name, strategy), own in groupby(studied, key=lambda point: (point.receiver, point.strategy)):
        probes, values, errors = np.transpose(sorted((point.probes, *measured(point)) for point in own))
        receiver, ends = Receiver(name), (values - 2 * errors, values + 2 * errors)
        dashes, symbol = _STYLES[strategy if receiver.is_tuned else "adaptive"]
        series = f"{name}, {strategy}" if receiver.is_tuned else name
        ink = Ink(receiver.design.colour, 2, dashes, symbol=symbol)
        if len(probes) == 1:
            yield points(series, ink, probes, values, *ends)
        else:
            yield band(series, wash(ink.colour, 0.12), probes, *ends).unkeyed()
            yield line(series, ink, probes, values, "all" if len(probes) <= _MOST_MARKED else "none")
