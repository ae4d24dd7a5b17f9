"""The plots of a run's report."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from labsense.common.arrays import Floats, Integers
from labsense.estimation.estimate import Estimate
from labsense.records.reader import Record
from labsense.records.schema import BREAKS
from labsense.reporting import tables
from labsense.reporting.charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    WIDE,
    Plot,
    against_probes,
    against_time,
    days,
    finished,
    legend,
    line,
    log_y,
    new_axes,
)
from labsense.runs.summary import Details, details

_Z_95 = NormalDist().inv_cdf(0.975)
_MOST_POINTS = 1500
_MONITORS = {"pump_power_w": "Receiver pump power (W)", "temperature_k": "Cryostat temperature (K)"}


def plots(record: Record, found: Estimate) -> list[Plot]:
    simulated = record.header.bench.simulated
    return [finished(caption, axes, simulated, name) for name, caption, axes in _draw_all(record, found)]


def _draw_all(record: Record, found: Estimate) -> Iterator[tuple[str, str, Axes]]:
    parameters, shown = record.header.parameters, details(found)
    pieces = list(tables.blocks(record))
    every = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    # Reference blocks add no probes, and a logarithmic axis has no 0.
    first = min(int(np.searchsorted(every["total_probes"], 1)), record.block_count - 1)
    probes = every["total_probes"][first:]
    linear = parameters.window is not None or probes[-1] < 10 * max(probes[0], 1)
    kept = first + _spread(len(probes), linear)
    blocks = {name: column[kept] for name, column in every.items()}
    breaks = sorted(
        [event.time for event in record.events if event.kind in BREAKS]
        + [session.started.timestamp() for session in record.sessions]
    )
    yield "theta", *_theta(blocks, record, found, linear)
    if parameters.window:
        yield "theta-by-time", *_theta_by_the_clock(every, breaks)
    yield "errors", *_errors(blocks, linear)
    yield "likelihood", *_likelihood(shown, found)
    if shown.observed is not None and shown.expected is not None:
        yield "counts", *_counts(shown.observed, shown.expected)
        if shown.residuals is not None and min(shown.residuals.shape) > 1:
            yield "residuals", *_residuals(shown.residuals)
    elif shown.homodyne_moments:
        yield "homodyne", *_homodyne(blocks, shown.homodyne_moments, linear)
    if parameters.receiver.is_tuned and np.isfinite(blocks["omega"]).any():
        axes = against_probes("Receiver squeezing ω", linear)
        line(axes, blocks["total_probes"], blocks["omega"], BLUE, "_setting", "steps-pre")
        how = "as fitted by chopping" if parameters.chop else "as the run tuned it"
        yield "squeezing", f"The receiver's squeezing, {how}.", axes
    if np.isfinite(every["tracked_phase"]).any():
        yield "phase", *_phase(every, breaks)
    for name, label in _MONITORS.items():
        if np.isfinite(every[name]).any():
            yield name.rpartition("_")[0].replace("_", "-"), *_monitor(every, name, label, breaks)


def _monitor(blocks: tables.Piece, name: str, label: str, breaks: list[float]) -> tuple[str, Axes]:
    axes = against_time(label, blocks["time"])
    for sample_in, colour, key in ((1, BLUE, "sample blocks"), (0, GREEN, "reference blocks")):
        own = blocks | {name: np.where(blocks["sample_in"] == sample_in, blocks[name], np.nan)}
        if np.isfinite(own[name]).any():
            for index, stretch in enumerate(_stretches(own, name, breaks)):
                line(axes, stretch["days"], stretch[name], colour, "_" * bool(index) + key)
    if not blocks["sample_in"].all():
        legend(axes)
    axes.ticklabel_format(axis="y", useOffset=False, style="plain")
    return "The reading taken with each block.", axes


def _spread(count: int, linear: bool) -> Integers:
    """Rows spread evenly over the axis, the first and the last among them."""
    if count <= _MOST_POINTS:
        return np.arange(count)
    return (
        np.unique((np.linspace if linear else np.geomspace)(1, count, _MOST_POINTS).round().astype(int)) - 1
    )


def _theta(blocks: tables.Piece, record: Record, found: Estimate, linear: bool) -> tuple[str, Axes]:
    axes, probes = against_probes("Transmittance θ", linear, WIDE), blocks["total_probes"]
    axes.fill_between(
        probes, blocks["low"], blocks["high"], color=BLUE, alpha=0.17, lw=0, label="95% interval"
    )
    line(axes, probes, blocks["theta"], BLUE, label="estimate")
    axes.plot(
        [probes[-1]] * 2, found.interval, color=BLUE, lw=1.2, marker="_", label="_ends of the last interval"
    )
    marks = sorted({event.probes for event in record.events if event.probes >= probes[0]})
    if marks:
        axes.plot(marks, [0.03] * len(marks), "^", color=ORANGE, ms=5, label="event")[0].set_transform(
            axes.get_xaxis_transform()
        )
    # The first wide intervals would flatten the end of a long run.
    reach = 8 * (found.interval[1] - found.interval[0])
    followed = blocks["theta"][len(probes) // 20 if linear else -1 :]
    low, high = max(followed.min() - reach, 0), min(followed.max() + reach, 1)
    axes.set_ylim(low - 0.03 * (high - low), high + 0.03 * (high - low))
    axes.ticklabel_format(axis="y", useOffset=False, style="plain")
    legend(axes)
    window = record.header.parameters.window
    over = f"the latest {window:,} probes or so" if window else "the probes so far"
    return f"θ from {over}, with its interval.", axes


def _stretches(blocks: tables.Piece, name: str, breaks: list[float]) -> list[tables.Piece]:
    """Where `name` was read, parted at the breaks and thinned to its highs and lows, with "days" to plot."""
    rows = np.flatnonzero(np.isfinite(blocks[name]))
    if len(rows) > _MOST_POINTS:
        groups = np.array_split(rows, _MOST_POINTS // 2)
        extremes = [group[pick(blocks[name][group])] for group in groups for pick in (np.argmin, np.argmax)]
        rows = np.unique([rows[0], *extremes, rows[-1]])
    parts = np.split(rows, np.flatnonzero(np.diff(np.searchsorted(breaks, blocks["time"][rows]))) + 1)
    return [
        {key: column[part] for key, column in blocks.items()} | {"days": days(blocks["time"][part])}
        for part in parts
    ]


def _theta_by_the_clock(blocks: tables.Piece, breaks: list[float]) -> tuple[str, Axes]:
    axes = against_time("Transmittance θ", blocks["time"], WIDE)
    for each in _stretches(blocks, "theta", breaks):
        axes.fill_between(
            each["days"], each["low"], each["high"], color=BLUE, alpha=0.17, lw=0, label="_95% interval"
        )
        line(axes, each["days"], each["theta"], BLUE, "_estimate")
    return "The same by the clock. A gap is a pause, a retry or a wait for the cryostat.", axes


def _phase(blocks: tables.Piece, breaks: list[float]) -> tuple[str, Axes]:
    axes, phase = against_time("Pump phase (rad)", blocks["time"], WIDE), blocks["tracked_phase"].copy()
    known = np.isfinite(phase)
    phase[known] = np.unwrap(phase[known])
    # Where the phase was not in hand, the line has a gap too.
    gaps = sorted([*breaks, *blocks["time"][~known]])
    for index, each in enumerate(_stretches(blocks | {"tracked_phase": phase}, "tracked_phase", gaps)):
        middle, reach, hidden = each["tracked_phase"], _Z_95 * each["tracked_phase_stderr"], "_" * bool(index)
        band: dict[str, Any] = {"color": BLUE, "alpha": 0.17, "lw": 0, "label": f"{hidden}95% interval"}
        axes.fill_between(each["days"], middle - reach, middle + reach, **band)
        line(axes, each["days"], middle, BLUE, f"{hidden}tracked phase")
    if len(references := blocks["time"][blocks["sample_in"] == 0]):
        marks = days(references[_spread(len(references), linear=True)])
        along: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "label": "reference block"}
        axes.plot(marks, [0.03] * len(marks), "|", color=GREEN, ms=6, **along)
    legend(axes)
    return "The pump phase with the sample in, continued past ±π. In a gap it was not known.", axes


def _errors(blocks: tables.Piece, linear: bool) -> tuple[str, Axes]:
    axes, probes = against_probes("Standard error of θ", linear), blocks["total_probes"]
    line(axes, probes, blocks["stderr"], BLUE, label="statistical")
    if (blocks["systematic"] > 0).any():
        line(
            axes,
            probes,
            np.where(blocks["systematic"] > 0, blocks["systematic"], np.nan),
            GREY,
            label="systematic",
        )
    axes.plot(probes, blocks["coherent_error"], "--", color=ORANGE, lw=1.2, label="coherent")
    axes.plot(probes, blocks["quantum_error"], ":", color=GREEN, lw=1.5, label="quantum")
    log_y(axes)
    legend(axes)
    return (
        "The errors, beside the least for coherent probes on this bench and for any on a perfect one.",
        axes,
    )


def _likelihood(shown: Details, found: Estimate) -> tuple[str, Axes]:
    axes = new_axes("Transmittance θ", "Log-likelihood below its maximum")
    axes.axvspan(*found.interval, color=BLUE, alpha=0.17, lw=0, label="95% interval")
    axes.plot(shown.curve_theta, shown.curve_depth, color=BLUE, lw=1.6, label="profile")
    axes.ticklabel_format(axis="x", useOffset=False, style="plain")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    legend(axes)
    return "The likelihood of θ. The interval includes the systematic error.", axes


def _counts(observed: Floats, expected: Floats) -> tuple[str, Axes]:
    axes = new_axes("Photons", "Probes")
    for name, other, colour in (("idler", 1, BLUE), ("return", 0, ORANGE)):
        seen, model = observed.sum(axis=other), expected.sum(axis=other)
        if len(seen) > 1:
            axes.step(
                range(len(model)), model, where="mid", color=colour, lw=1, alpha=0.7, label=f"_{name}, model"
            )
            axes.plot(seen, "o", color=colour, ms=4.5, label=name)
    axes.set_ylim(0.5, 3 * observed.sum())
    log_y(axes)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(axes)
    return "Photon counts (points) and the fitted model (steps). The last bin is that many or more.", axes


def _residuals(residuals: Floats) -> tuple[str, Axes]:
    axes = new_axes("Return photons", "Idler photons")
    edges = [np.arange(size + 1) - 0.5 for size in residuals.shape]
    cells = axes.pcolormesh(edges[1], edges[0], residuals, cmap="RdBu_r", vmin=-4, vmax=4, label="_residual")
    filled = np.flatnonzero(np.isfinite(residuals).any(axis=1))
    axes.set_ylim(-0.5, max(filled.max(initial=0), 1) + 0.5)
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    scale = axes.figure.colorbar(cells, extend="both")
    scale.set_label("Residual (σ)", fontsize=9)
    scale.ax.tick_params(labelsize=8)
    return "Counts less the model, in standard deviations. A good fit is pale and has no pattern.", axes


def _homodyne(blocks: tables.Piece, moments: tuple[float, float], linear: bool) -> tuple[str, Axes]:
    axes, (mean, variance) = against_probes("Mean quadrature", linear), moments
    probes = blocks["probes"]
    points = np.array([blocks["total_probes"], blocks["quadrature_sum"] / probes, np.sqrt(variance / probes)])
    for sample_in, colour, label in ((1, BLUE, "blocks"), (0, GREEN, "reference blocks")):
        if (own := blocks["sample_in"] == sample_in).any():
            x, means, errors = points[:, own]
            axes.errorbar(x, means, errors, fmt="o", ms=3, lw=0.8, color=colour, label=label)
    axes.axhline(mean, color=ORANGE, lw=1.2, label="model")
    legend(axes)
    return "Each block's mean, with its standard error. The vacuum variance is 1/4.", axes
