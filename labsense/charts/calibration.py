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
from labsense.charts.scales import Scale
from labsense.common.arrays import Floats
from labsense.physics.probes import Probe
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
        _fringe(visits),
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


def _fringe(visits: Sequence[Reading]) -> Chart | None:
    if not visits:
        return None
    axis, up = _axes(visits[0])[0], Scale("Counts a probe")
    means, errors = np.array([_mean([each], axis) for each in visits]).T
    seen = means, means - errors, means + errors
    fitted = [(each.fitted_phase, each.fitted_means[axis]) for each in visits if each.fitted_means]
    if len(fitted) < len(visits):
        mark = _counted(axis, np.array([each.phase for each in visits]), *seen)
        return Chart("fringe", "The fringe so far.", [Plot(Scale("Pump phase as set (rad)"), up, [mark])])
    phases, expected = np.array(fitted, dtype=float).T
    # The fringe is a function of the cosine, and nearly a straight line in it.
    circle = np.linspace(-np.pi / 2, 1.5 * np.pi, 100)
    powers = np.vander(np.cos(phases), 3)
    curve = np.vander(np.cos(circle), 3) @ np.linalg.lstsq(powers, expected, rcond=None)[0]
    marks = [
        _counted(axis, (phases + np.pi / 2) % (2 * np.pi) - np.pi / 2, *seen),
        line("fit", inks.LEVEL, circle, curve),
    ]
    caption = "The fringe of bright twin beams. Each point is one short visit, at its fitted phase."
    return Chart("fringe", caption, [Plot(Scale("Pump phase (rad)"), up, marks)])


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
