"""A calibration's steps, each beside its fit."""

from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from labsense.calibration.data import EmptyBeam, PulseHeights, Reading, StepData, mean_counts
from labsense.charts import inks
from labsense.charts.chart import Chart, Plot
from labsense.charts.inks import DETECTOR_COLOURS, Ink, wash
from labsense.charts.marks import Mark, band, line, points
from labsense.charts.scales import Count, Scale
from labsense.charts.signal import CIRCLE, noise_plot, on_circle, signal_scale
from labsense.common.arrays import Floats
from labsense.physics.blocks import mean_readings
from labsense.physics.probes import Probe
from labsense.physics.receivers import Receiver
from labsense.physics.setting import feels_the_phase

_STEADY_RAD = 0.01
_DETECTORS = ("idler", "return")  # in the order of a count table's axes


def calibration_charts(data: StepData) -> list[Chart]:
    """Those that have data so far, with the furthest step last. The fit is drawn once there is one."""
    counted = [each for each in data.readings if _axes(each)]
    visits = [each for each in counted if feels_the_phase(each.block.setting)]
    lit = [each for each in counted if not each.return_blocked and not feels_the_phase(each.block.setting)]
    amplified = [each for each in lit if each.omega]
    twins = [each for each in lit if each.probe is Probe.TWIN_BEAM]
    made = [
        _heights(data.pulse_heights),
        _levels(counted),
        _curve(twins, lambda each: each.signal_photons, "source curve", "nS as set", "The twin beams"),
        _curve(amplified, lambda each: each.omega, "ω curve", "ω as set", "The amplified background"),
        _phase(visits),
        _counted_fringe(visits),
        *_diode_charts(data.readings),
        _empty_beam(data.empty_beam) if data.empty_beam else None,
    ]
    return [chart for chart in made if chart]


def _axes(reading: Reading) -> list[int]:
    """Those of its count table whose detectors were read."""
    return np.flatnonzero([reading.detection.counts_idler, reading.detection.counts_return]).tolist()


def _mean(readings: Sequence[Reading], axis: int) -> tuple[float, float]:
    """One detector's counts a probe in these readings together, and its standard error."""
    table = np.sum([each.statistics for each in readings], axis=0, dtype=float)
    histogram, mean = table.sum(axis=1 - axis), float(mean_counts(table)[axis])
    scatter = histogram @ (np.arange(histogram.size) - mean) ** 2
    return mean, float(np.sqrt(max(scatter, 1)) / histogram.sum())


def _counted(axis: int, x: Floats, *means_and_ends: Floats) -> Mark:
    return points(_DETECTORS[axis], Ink(DETECTOR_COLOURS[_DETECTORS[axis]], 1.5), x, *means_and_ends)


def _heights(histograms: Mapping[Any, PulseHeights]) -> Chart | None:
    if not histograms:
        return None
    # A detector that has no filter is the one to look at, and its volts share no axis with photons.
    raw = {name: each for name, each in histograms.items() if each.unit == "V"}
    counted, fits = [], []
    for name, heights in (raw or histograms).items():
        counted.append(
            line(name, Ink(DETECTOR_COLOURS[name], 1.5), heights.middles, np.maximum(heights.counts, 0.5))
        )
        if fitted := heights.fitted[: len(heights.counts)]:
            fits.append(line("fit", inks.LEVEL, heights.middles[: len(fitted)], np.maximum(fitted, 0.5)))
    caption = (
        "The pulses' heights, from which no filter could be learnt. Each photon number should make a peak."
        if raw
        else "Each TES's filtered pulse heights. Each peak is one photon number."
    )
    plot = Plot(Scale(f"Pulse height ({heights.unit})"), Scale("Pulses", log=True), [*counted, *fits])
    return Chart("pulse heights", caption, [plot])


def _curve(
    readings: Sequence[Reading], setting: Callable[[Reading], float], name: str, across: str, light: str
) -> Chart | None:
    if not readings:
        return None
    axis = _axes(readings[0])[0]
    alike = groupby(sorted(readings, key=setting), lambda each: f"{setting(each):.3g}")
    groups = [list(group) for _, group in alike]
    means, errors = np.array([_mean(group, axis) for group in groups]).T
    x, means = np.array([setting(group[0]) for group in groups]), np.maximum(means, errors)
    marks = [_counted(axis, x, means, np.maximum(means - errors, means / 3), means + errors)]
    if fitted := sorted((setting(each), each.fitted_means[axis]) for each in readings if each.fitted_means):
        marks.insert(0, line("fit", inks.LEVEL, *np.transpose(fitted)))
    plot = Plot(Scale(across, log=True), Scale("Counts a probe", log=True), marks)
    return Chart(name, f"{light} on the {_DETECTORS[axis]} detector, against the setting.", [plot])


def _counted_fringe(visits: Sequence[Reading]) -> Chart | None:
    if not visits:
        return None
    axis = _axes(visits[0])[0]
    means, errors = np.array([_mean([each], axis) for each in visits]).T

    def seen(phases: Floats) -> Mark:
        return _counted(axis, phases, means, means - errors, means + errors)

    return _fringe("fringe", "bright twin beams", visits, axis, Scale("Counts a probe"), seen)


def _fringe(
    name: str, light: str, visits: Sequence[Reading], axis: int, up: Scale, seen: Callable[[Floats], Mark]
) -> Chart:
    """`seen` draws the visits at these phases, and `axis` says which of the fitted means they have."""
    fitted = [(each.fitted_phase, each.fitted_means[axis]) for each in visits if each.fitted_means]
    if not fitted:
        mark = seen(np.array([each.phase for each in visits]))
        return Chart(name, "The fringe so far.", [Plot(Scale("Pump phase as set (rad)"), up, [mark])])
    phases, expected = np.array(fitted, dtype=float).T
    # The fringe is a function of the cosine, and nearly a straight line in it.
    powers = np.vander(np.cos(phases), 3)
    curve = np.vander(np.cos(CIRCLE), 3) @ np.linalg.lstsq(powers, expected, rcond=None)[0]
    placed = np.array([each.fitted_phase for each in visits], dtype=float)
    marks = [seen(on_circle(placed)), line("fit", inks.LEVEL, CIRCLE, curve)]
    caption = f"The fringe of {light}. Each point is one short visit, at its fitted phase."
    return Chart(name, caption, [Plot(Scale("Pump phase (rad)"), up, marks)])


def _diode_charts(readings: Sequence[Reading]) -> list[Chart | None]:
    """Of each receiver on photodiodes, with the light of a run and not that of its bright reference."""
    dim: dict[Receiver, list[Reading]] = {}
    for receiver in Receiver:
        own = [each for each in readings if each.detection is receiver.design.on_diodes]
        if lit := [each for each in own if each.signal_photons and not each.sample_in]:
            least = min(each.signal_photons for each in lit)
            dim[receiver] = [each for each in lit if each.signal_photons < 2 * least]
    if not dim:
        return []
    fringes = [_signal_fringe(receiver, visits) for receiver, visits in dim.items()]
    return [*fringes, _phase(next(iter(dim.values()))), _noise(dim)]


def _signal_fringe(receiver: Receiver, visits: Sequence[Reading]) -> Chart:
    means, errors = mean_readings([each.block for each in visits])

    def seen(phases: Floats) -> Mark:
        return points(
            receiver, Ink(receiver.design.colour, 1.5), phases, means, means - errors, means + errors
        )

    light = f"{receiver.design.words} on the empty beam"
    return _fringe(f"{receiver} fringe", light, visits, 0, signal_scale("Signal a gate, as read"), seen)


def _noise(dim: Mapping[Receiver, Sequence[Reading]]) -> Chart | None:
    marks = []
    for index, (receiver, visits) in enumerate(dim.items()):
        passes = []
        for _, own in groupby((each for each in visits if each.noise_over_shot), lambda each: each.step):
            ratios, errors = np.array([each.noise_over_shot for each in own]).T
            weights = (ratios / (errors + 1e-300)) ** 2 + 1e-300  # which go as the degrees of freedom
            passes.append((mean := np.average(ratios, weights=weights), mean / np.sqrt(weights.sum())))
        if passes:
            ratio, error = np.transpose(passes)
            x = np.arange(len(passes)) + 1 + 0.1 * (index - (len(dim) - 1) / 2)
            marks.append(
                points(receiver, Ink(receiver.design.colour, 1.5), x, ratio, ratio - error, ratio + error)
            )
    caption = "Each receiver's noise in each pass. The quietest is taken to be at the shot noise."
    return Chart("noise", caption, [noise_plot(Count("Pass"), marks)]) if marks else None


def _phase(visits: Sequence[Reading]) -> Chart | None:
    offsets = [each.fitted_offset for each in visits if each.fitted_offset is not None]
    if not offsets or np.ptp(offsets) < _STEADY_RAD:
        return None
    mark = line("fit", inks.LEVEL, np.arange(len(offsets)) + 1, np.unwrap(offsets))
    plot = Plot(Scale("Visit to the fringe"), Scale("Phase at a setting of 0 (rad)"), [mark])
    return Chart("phase", "How the pump phase moved. Other steps lie between the bursts of visits.", [plot])


def _levels(readings: Sequence[Reading]) -> Chart | None:
    if not readings:
        return None
    marks, ends = [], np.cumsum([each.probes for each in readings]) / 1e6
    for axis in sorted({axis for each in readings for axis in _axes(each)}):
        read = [index for index, each in enumerate(readings) if axis in _axes(each)]
        marks.append(_counted(axis, ends[read], np.array([max(_mean([readings[i]], axis)) for i in read])))
    caption = "The light on each detector at every setting, in the order taken. No count is drawn as one."
    return Chart("light", caption, [Plot(Scale("Million probes"), Scale("Counts a probe", log=True), marks)])


def _empty_beam(check: EmptyBeam) -> Chart:
    probes, theta, stderr = np.array(check.history or [(check.probes, check.theta, check.stderr)]).T
    span = [0.0, probes[-1] / 1e6]
    marks = [
        band("calibration's error", wash(inks.INK, 0.12), span, 1 - check.systematic, 1 + check.systematic),
        line("fit", inks.LEVEL, span, 1),
        points("θ so far", Ink(inks.GREEN, 1.5), probes / 1e6, theta, theta - stderr, theta + stderr),
    ]
    caption = "The empty beam, measured afresh as a run would measure it. θ must come to 1."
    return Chart("empty beam", caption, [Plot(Scale("Million probes"), Scale("θ, empty beam"), marks)])
