"""A study's points as a figure."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from labsense.physics.receivers import Receiver
from labsense.studies.curves import StudyPoint

COLOURS = {str(receiver): receiver.design.colour for receiver in Receiver}
_LINES = {"adaptive": "-", "two-stage": "--", "oracle": ":"}
_MARKERS = {"adaptive": "o", "two-stage": "s", "oracle": "^"}
_MOST_MARKED = 30


def study_figure(points: Sequence[StudyPoint], title: str) -> Figure:
    figure = Figure(figsize=(9, 8.5), layout="constrained")
    scaled, bias, coverage = figure.subplots(3, sharex=True, height_ratios=(2.4, 1, 1))
    draw_scaled_mse(scaled, points)
    for curve in curves_of(points):
        draw_curve(bias, curve, [p.bias for p in curve], [p.bias_error for p in curve])
        shares = np.array([p.coverage for p in curve])
        draw_curve(coverage, curve, 100 * shares, 100 * np.sqrt(shares * (1 - shares) / curve[0].trials))
    for axes, level in ((bias, 0), (coverage, 95)):
        axes.axhline(level, color="0.3", linewidth=0.8, label="_ideal")
    bias.set_ylabel("Bias of θ")
    coverage.set(xlabel="Probes n", ylabel="Coverage of the\n95% interval (%)")
    figure.legend(*scaled.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(title, parse_math=False)
    return figure


def curves_of(points: Sequence[StudyPoint]) -> list[list[StudyPoint]]:
    grouped = groupby(points, key=lambda point: (point.receiver, point.strategy))
    return [sorted(curve, key=lambda point: point.probes) for _, curve in grouped]


def draw_scaled_mse(axes: Axes, points: Sequence[StudyPoint]) -> None:
    for curve in curves_of(points):
        draw_curve(axes, curve, [p.scaled_mse for p in curve], [p.scaled_mse_error for p in curve])
    bounds = {point.receiver: point.bound for point in points if point.bound}
    for index, (receiver, bound) in enumerate(bounds.items()):
        label = f"_bound of {receiver}" if index else "Cramér–Rao bound of each"
        axes.axhline(bound, color=COLOURS[receiver], linewidth=3, alpha=0.25, label=label, zorder=0)
    if bounds and max(bounds.values()) > 10 * min(bounds.values()):
        axes.set_yscale("log")
    axes.set_ylabel("n · mean squared error of θ")


def draw_curve(axes: Axes, curve: Sequence[StudyPoint], values: Any, errors: Any) -> None:
    """With a band of two standard errors."""
    receiver, strategy = curve[0].receiver, curve[0].strategy
    probes, values, errors = [point.probes for point in curve], np.array(values), 2 * np.array(errors)
    tuned = Receiver(receiver).is_tuned
    name = f"{receiver}, {strategy}" if tuned else receiver
    axes.errorbar(
        probes,
        values,
        errors if len(curve) == 1 else None,
        color=COLOURS[receiver],
        linestyle=_LINES[strategy] if tuned else "-",
        marker=_MARKERS[strategy] if len(curve) <= _MOST_MARKED else "",
        markersize=4,
        linewidth=1.5,
        label=name,
    )
    axes.fill_between(
        probes, values - errors, values + errors, color=COLOURS[receiver], alpha=0.12, lw=0, label=f"_{name}"
    )
    axes.set_xscale("log")
    if len(curve) == 1:
        axes.set_xlim(probes[0] / 3, probes[0] * 3)
    axes.grid(color="0.92")
