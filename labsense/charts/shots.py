"""The latest light, in a run or an alignment: homodyne samples, TES traces and their pulse heights."""

from collections.abc import Callable, Mapping

import numpy as np

from labsense.alignment.reading import STRIP_S, Reading
from labsense.bench import Bench
from labsense.charts import inks
from labsense.charts.chart import Chart, Plot
from labsense.charts.inks import DETECTOR_COLOURS, Ink, wash
from labsense.charts.marks import Mark, histogram, horizontals, line, lines, verticals
from labsense.charts.scales import Count, Scale
from labsense.common.arrays import Floats

_HEIGHT_BINS, _MOST_SAMPLES = 120, 120
_LEAST_REACH = 0.01  # of a strip chart, or its ticks would all read alike


def quadratures_chart(samples: Floats, moments: tuple[float, float] | None, colour: str) -> Chart:
    """`moments` are the model's mean and variance, if there is a model yet."""
    mean, variance = moments or (float(samples.mean()), float(samples.var()))
    reach = np.ceil(max(4 * np.sqrt(variance), np.abs(samples - mean).max(), 1))
    span = round(mean) - reach, round(mean) + reach
    counts, edges = np.histogram(samples, int(np.clip(1.5 * np.sqrt(len(samples)), 8, 50)), span)
    marks, top = [histogram(f"{len(samples):,} samples", wash(colour, 0.55), edges, counts)], counts.max()
    if moments:
        x = np.linspace(*span, 100)
        peak = len(samples) * (edges[1] - edges[0]) / np.sqrt(2 * np.pi * variance)
        marks.append(line("model", inks.MODEL, x, peak * np.exp(-((x - mean) ** 2) / (2 * variance))))
        top = max(top, 1.15 * peak)
    plot = Plot(Scale("Quadrature (vacuum σ = ½)", span), Count("Probes", (0, 1.05 * top)), marks)
    return Chart("quadratures", "The latest coherent probes, beside the model.", [plot])


def pulses_chart(name: str, shots: Mapping[str, Floats], bench: Bench, colour: str) -> Chart:
    """One detector's latest traces, and its pulse heights with the thresholds."""
    traces, heights, detector = shots[f"{name}_traces"], shots[f"{name}_heights"], bench.detectors[name]
    assert bench.digitiser
    times = 1e6 * (bench.digitiser.delay_s + bench.digitiser.sample_interval_s * np.arange(traces.shape[1]))
    step = detector.range_v / 8
    volts = Scale("Signal (V)", (traces.min() - step / 4, step * np.ceil(traces.max() / step + 0.1)))
    drawn = _traces(f"{len(traces)} {name} traces", Ink(colour, 1, opacity=0.5), times, traces)
    thresholds = np.array(detector.thresholds)
    gap = np.diff(thresholds).mean() if len(thresholds) > 1 else heights.std()
    span = thresholds[0] - 1.2 * gap, thresholds[-1] + 1.2 * gap
    counts, edges = np.histogram(np.clip(heights, *span), _HEIGHT_BINS, span)
    marks = [
        histogram(f"{len(heights):,} heights", Ink(colour), edges, counts),
        verticals("thresholds", Ink(inks.INK, 1, "--"), thresholds),
    ]
    plots = [
        Plot(Scale("Time (µs)", (times[0], times[-1])), volts, [drawn]),
        Plot(Scale("Filtered height", span), Count("Probes", (0.5, 2 * len(heights)), log=True), marks),
    ]
    return Chart(f"{name} detector", "Each peak between two thresholds is one photon number.", plots)


def screens_chart(reading: Reading) -> Chart | None:
    """The traces of an alignment, between the edges of the scope's screen."""
    if not reading.traces:
        return None
    times, marks = 1e6 * np.asarray(reading.times_s), []
    for name in reading.traces:
        colour = DETECTOR_COLOURS[name]
        marks.append(_traces(name, Ink(colour, 1, opacity=0.7), times, reading.telling_traces(name)))
        marks.append(horizontals(f"{name} screen", Ink(colour, 1, "--"), reading.screens_v[name]).unkeyed())
    volts = Scale("Signal (V)").around(np.ravel([reading.screens_v[name] for name in reading.traces]))
    plot = Plot(Scale("Time after the clock (µs)", (times[0], times[-1])), volts, marks)
    return Chart("traces", "Each pulse should fit between the dashed lines.", [plot])


def heights_chart(reading: Reading) -> Chart | None:
    """The pulse heights of an alignment."""
    if not (pulses := max(map(len, reading.heights.values()), default=0)):
        return None
    marks = []
    for name in reading.heights:
        edges, counts = reading.spectrum(name, _HEIGHT_BINS)
        marks.append(histogram(name, wash(DETECTOR_COLOURS[name], 0.55), edges, counts))
    across = Scale("Pulse height (V)", (edges[0], edges[-1]))
    up = Count("Probes", (0.5, 2 * pulses), log=True)
    return Chart("heights", "Each photon number should make a peak of its own.", [Plot(across, up, marks)])


def fringe_chart(reading: Reading) -> Chart | None:
    """The fringe that an alignment has scanned so far."""
    if not reading.fringe:
        return None
    phases, photons = np.array(sorted(reading.fringe.items())).T
    first = min(phases[0], 0)
    across = Scale("Pump phase (rad)", (first - 0.2, max(phases[-1], first + 2 * np.pi) + 0.2))
    mark = line("fringe", Ink(inks.GOOD), phases, photons, "all").unkeyed()
    if "signal" in reading.figures:
        reach = 1.15 * np.abs(photons).max() or 1
        plot = Plot(across, Scale("Signal a gate", (-reach, reach)), [mark])
        return Chart("fringe", "The photodiodes' signal as the phase turns.", [plot])
    plot = Plot(across, Scale("Photons a probe", (0, 1.15 * photons.max() or 1)), [mark])
    return Chart("fringe", "The photons counted as the pump phase turns.", [plot])


def strip_plot(seconds: Floats, values: Floats, label: Callable[[float], str], colour: str) -> Plot:
    """The last minute of one of an alignment's figures."""
    low, high = np.nanmin([0, *values]), np.nanmax([0, *values])
    reach = max((high - low) or 1.0, _LEAST_REACH)
    across = Scale("", (-STRIP_S, 0), label=_seconds_ago)
    up = Scale("", (low - 0.04 * reach, low + 1.15 * reach), label=label)
    return Plot(across, up, [line("", Ink(colour), seconds, values)])


def _seconds_ago(seconds: float) -> str:
    return f"{seconds:g} s" if seconds else "now"


def _traces(name: str, ink: Ink, times: Floats, traces: Floats) -> Mark:
    every = -(-len(times) // _MOST_SAMPLES)
    return lines(name, ink, times[::every], traces[:, ::every])
