"""The histogram of pulse heights with its peaks and thresholds."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from labsense.common.arrays import Floats
from labsense.pulses.numbering import PulseAnalysis


def histogram_figure(analysis: PulseAnalysis, title: str) -> Figure:
    """Counts on a linear scale above and a logarithmic one below, where the valleys and tails show."""
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    linear, logarithmic = figure.subplots(2, sharex=True)
    edges = _edges(analysis)
    of_traces = analysis.weights is not None
    # Heights are drawn as the file has them; a filter's output is in photons.
    sign = 1 if of_traces else analysis.polarity
    counts = np.histogram(analysis.heights, edges, weights=analysis.occurrences)[0]
    mixture = analysis.mixture
    fitted = mixture.expected(edges)
    middles = (edges[1:] + edges[:-1]) / 2
    modelled = middles < mixture.centres[-1]
    for axes in (linear, logarithmic):
        axes.stairs(counts, sign * edges, fill=True, color="#9db8d9", label="all pulses")
        if of_traces:
            clean = np.histogram(analysis.heights[analysis.clean], edges)[0]
            axes.stairs(clean, edges, fill=True, color="#4a78b0", label="clean pulses")
        axes.plot(sign * middles[modelled], fitted[modelled], color="#c2410c", linewidth=1.1, label="fit")
        style = {"colors": "0.35", "linestyles": ":", "linewidth": 0.9, "label": "thresholds"}
        axes.vlines(sign * analysis.thresholds, 0, 1, transform=axes.get_xaxis_transform(), **style)
        axes.set_ylabel("Pulses in each bin")
    linear.set(xlim=sorted(sign * edges[[0, -1]]), ylim=(0, 1.08 * max(counts.max(), fitted.max())))
    logarithmic.set(yscale="log", ylim=(0.7, 2 * counts.max()))
    logarithmic.set_xlabel(
        "Filtered pulse height (photons)" if of_traces else "Pulse height (as in the file)"
    )
    _number_peaks(linear, sign * analysis.peaks)
    figure.legend(*linear.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(f"{title}: {analysis.pulses:,} pulses, mean {analysis.mean:.3g}", parse_math=False)
    return figure


def _edges(analysis: PulseAnalysis) -> Floats:
    peaks = analysis.peaks
    step = peaks[1] - peaks[0]
    top = np.quantile(analysis.heights, 0.999, weights=analysis.occurrences, method="inverted_cdf")
    reach = np.clip(top, peaks[-1], peaks[-1] + 0.6 * np.ptp(peaks) + step)
    low, high = peaks[0] - step, reach + step
    width = max(max(analysis.widths.min(), analysis.widths[1:].min() / 3) * step / 2.5, (high - low) / 1200)
    # Bins that hold unequal numbers of ADC steps would draw a comb.
    gaps = np.diff(levels := np.unique(analysis.heights))
    if len(levels) < analysis.pulses / 2 and (quantum := np.median(gaps)) > width / 20:
        width = quantum * np.ceil(width / quantum)
        anchor = levels[len(levels) // 2] + quantum / 2
        low = anchor - width * np.ceil((anchor - low) / width)
    return np.arange(low, high + width, width)


def _number_peaks(axes: Axes, peaks: Floats) -> None:
    labels = [*map(str, range(len(peaks) - 1)), f"{len(peaks) - 1}+"]
    every = 1 + len(peaks) // 32
    top = axes.secondary_xaxis("top")
    top.set_ticks(peaks[::every], labels[::every], fontsize=9)
    top.set_xlabel("Photons")
