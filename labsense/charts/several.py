"""The results of several runs side by side: in their order, or against what differs between them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labsense.charts import inks
from labsense.charts.chart import Chart, Plot
from labsense.charts.course import RunView
from labsense.charts.inks import Ink
from labsense.charts.marks import horizontals, lines, points
from labsense.charts.scales import Count, Names, Scale, transmittance
from labsense.common.arrays import Floats
from labsense.runs.result import Result
from labsense.sweeps.series import Row, label_of, swept_value

_LOG_FROM_RATIO = 20
_LONGEST_NAME = 24


def runs_chart(runs: Sequence[RunView]) -> Chart | None:
    if not (runs := [run for run in runs if run.result.theta is not None]):
        return None
    numbers = np.array([run.number for run in runs])
    theta, low, high, _, _ = np.transpose([_figures(run.result) for run in runs])
    truth = np.array([run.true_theta(run.result.probes) if run.true_theta else np.nan for run in runs])
    marks = [lines("true θ", inks.TRUTH, np.add.outer(numbers, [-0.3, 0.3]), truth[:, None])]
    for colour in dict.fromkeys(run.colour for run in runs):
        own = [run.colour == colour for run in runs]
        marks.append(points("runs", Ink(colour), numbers[own], theta[own], low[own], high[own]).unkeyed())
    across = Count("Run number", (numbers.min() - 0.6, numbers.max() + 0.6))
    plot = Plot(across, transmittance(np.nanmin([low, truth]), np.nanmax([high, truth])), marks)
    return Chart("series", "Each run's θ, with its 95% interval.", [plot])


def sweep_chart(rows: Sequence[Row]) -> Chart:
    """θ, its error and the predicted gain. The settings that are not on the axis tell the curves apart."""
    swept, across, places = _axis(rows)
    theta, low, high, error, gain = np.transpose([_figures(row.result) for row in rows])
    curves, thetas, errors, gains = _curves(rows, swept), [], [], [horizontals("laser", inks.LASER, 1)]
    for index, (name, members) in enumerate(curves.items()):
        own, key = sorted(members, key=places.__getitem__), _short(name, 2 * _LONGEST_NAME)
        x, series = places[own], key if len(curves) > 1 else "runs"
        ink = Ink(inks.RUN_COLOURS[index], 1.5, symbol=inks.SYMBOLS[index % len(inks.SYMBOLS)])
        bar = replace(ink, width=max(3.5 - 2 * index, 1.2))  # the first shows from under the others
        mark = points(series, bar, x, theta[own], low[own], high[own])
        thetas.append(mark if len(curves) > 1 else mark.unkeyed())
        joined = not isinstance(across, Names) and len(set(x)) == len(x)
        errors.append(points(series, ink, x, error[own], joined=joined).unkeyed())
        gains.append(points(series, ink, x, gain[own], joined=joined).unkeyed())
    doubtful, cross = [row.is_doubtful for row in rows], Ink(inks.DANGER, symbol="cross")
    thetas.append(points("alarm, or unfinished", cross, places[doubtful], theta[doubtful]))
    error_span = None if across.log else (0, 1.15 * np.nanmax([1e-9, *error]))
    gain_span = 0, 1.15 * np.nanmax([1, *gain])
    plots = [
        Plot(across, Scale("θ, with its 95% interval", in_panel="θ"), thetas),
        Plot(across, Scale("Error of θ", error_span, across.log, "Error"), errors),
        Plot(across, Scale("Predicted gain over a laser", gain_span, in_panel="Predicted gain"), gains),
    ]
    chart = Chart("sweep", "Each run against the swept value.", plots, (6.4, 7))
    return chart.stamped(*(row.result.simulated for row in rows))


def _figures(result: Result) -> Floats:
    """θ, the ends of its interval, its error and the predicted gain. NaN where a run has no such figure."""
    interval = (None, None) if result.theta is None else result.interval
    return np.array([result.theta, *interval, result.error, result.advantage], dtype=float)


def _axis(rows: Sequence[Row]) -> tuple[str, Scale, Floats]:
    """The setting on the axis, its scale and each run's place. It is the number with the most values."""
    columns = {name: [swept_value(name, row.swept[name]) for row in rows] for name in rows[0].swept}
    numeric = [name for name, values in columns.items() if not any(isinstance(v, str) for v in values)]
    swept = max(numeric or columns, key=lambda name: len(set(columns[name])), default="")
    if swept in numeric:
        places = np.array(columns[swept], dtype=float)
        log = bool(places.min() > 0 and places.max() >= _LOG_FROM_RATIO * places.min())
        return swept, Scale(label_of(swept), log=log).around(places), places
    texts = [row.swept[swept] or "default" if swept else str(i) for i, row in enumerate(rows, 1)]
    names = list(dict.fromkeys(texts))
    short = tuple(_short(name, _LONGEST_NAME) for name in names)
    scale = Names(label_of(swept) or "Run", (-0.5, len(names) - 0.5), names=short)
    return swept, scale, np.array([names.index(text) for text in texts], dtype=float)


def _curves(rows: Sequence[Row], swept: str) -> dict[str, list[int]]:
    """Each curve's name and rows. A setting that follows from others, as chopping does, names none."""

    def kinds(names: list[str]) -> int:
        return len({tuple(row.swept[name] for name in names) for row in rows})

    telling: list[str] = []
    for name in rows[0].swept:
        if name != swept and (kinds([name]) == 1 or kinds([*telling, name]) > kinds(telling)):
            telling.append(name)
    curves = defaultdict(list)
    for index, row in enumerate(rows):
        curves[", ".join(_worded(name, row.swept[name]) for name in telling)].append(index)
    return curves if len(curves) <= len(inks.RUN_COLOURS) else {"": list(range(len(rows)))}


def _worded(name: str, text: str) -> str:
    return text if name in ("receiver", "sample") and text else f"{label_of(name)} {text or 'default'}"


def _short(text: str, most: int) -> str:
    words = " ".join("".join(each if each.isprintable() else " " for each in text).split())
    return words if len(words) <= most else f"{words[: most - 1]}…"
