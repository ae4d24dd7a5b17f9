"""The histogram of a file's pulse heights, with its peaks and thresholds."""

import numpy as np

from labsense.charts import inks
from labsense.charts.chart import Chart, Plot
from labsense.charts.inks import Ink
from labsense.charts.marks import histogram, line, notes, verticals
from labsense.charts.scales import Count, Scale
from labsense.common.arrays import Floats
from labsense.pulses.numbering import PulseAnalysis

_MOST_NUMBERED = 32


def peaks_chart(analysis: PulseAnalysis, title: str) -> Chart:
    """Counts on a linear scale above and a logarithmic one below, where the valleys and tails show."""
    edges, of_traces = _edges(analysis), analysis.weights is not None
    # Heights are drawn as the file has them; a filter's output is in photons.
    sign = 1 if of_traces else analysis.polarity
    counts = np.histogram(analysis.heights, edges, weights=analysis.occurrences)[0]
    fitted, middles = analysis.mixture.expected(edges), (edges[1:] + edges[:-1]) / 2
    modelled = middles < analysis.mixture.centres[-1]
    marks = [histogram("all pulses", Ink("#9db8d9"), sign * edges, counts)]
    if of_traces:
        clean = np.histogram(analysis.heights[analysis.clean], edges)[0]
        marks.append(histogram("clean pulses", Ink("#4a78b0"), edges, clean))
    marks.append(line("fit", Ink(inks.ORANGE, 1.5), sign * middles[modelled], fitted[modelled]))
    marks.append(verticals("thresholds", Ink(inks.MUTED, 1.2, ":"), sign * analysis.thresholds))
    peaks, top = sign * analysis.peaks, max(counts.max(), fitted.max())
    numbers = [*map(str, range(len(peaks) - 1)), f"{len(peaks) - 1}+"]
    every = 1 + len(peaks) // _MOST_NUMBERED
    numbered = notes(inks.INK, peaks[::every], 1.08 * top, numbers[::every])
    name = "Filtered pulse height (photons)" if of_traces else "Pulse height (as in the file)"
    across = Scale(name, (min(sign * edges), max(sign * edges)))
    plots = [
        Plot(across, Count("Pulses in each bin", (0, 1.14 * top)), [*marks, numbered], "Photons"),
        Plot(across, Count("Pulses in each bin", (0.7, 2 * counts.max()), log=True), marks),
    ]
    title = f"{title}: {analysis.pulses:,} pulses, mean {analysis.mean:.3g}"
    return Chart("peaks", "Each peak is one photon number.", plots, (9, 5.85), title=title)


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
