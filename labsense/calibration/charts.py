"""What there is to draw of a calibration's steps, for the window and the report alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

import numpy as np

from labsense.calibration.data import EmptyBeam, PulseHeights, Reading, StepData, mean_counts
from labsense.calibration.fringe import feels_the_phase
from labsense.common.arrays import Floats
from labsense.physics.probes import Probe

_STEADY_RAD = 0.01


@dataclass(frozen=True)
class Series:
    kind: Literal["points", "line", "band"]
    about: Literal["idler", "return", "θ", "fit"]  # which gives its colour
    label: str
    x: Floats
    y: Floats
    error: Floats | None = None


@dataclass(frozen=True)
class Chart:
    name: str
    caption: str
    across: str
    up: str
    series: Sequence[Series]
    log_x: bool = False
    log_y: bool = False


def charts(data: StepData) -> list[Chart]:
    """Those that have data so far. The fit is drawn once there is one."""
    counted = [each for each in data.readings if each.block.histogram is not None]
    visits = [each for each in counted if feels_the_phase(each.block.setting)]
    lit = [each for each in counted if not each.return_blocked and not feels_the_phase(each.block.setting)]
    amplified = [each for each in lit if each.omega]
    twins = [each for each in lit if each.probe is Probe.TWIN_BEAM]
    made = [
        _heights(list(data.pulse_heights.items())),
        _curve(amplified, lambda each: each.omega, "ω curve", "ω as set", "The amplified background"),
        _fringe(visits),
        _empty_beam(data.empty_beam) if data.empty_beam else None,
        _levels(counted),
        _curve(twins, lambda each: each.signal_photons, "source curve", "nS as set", "The twin beams"),
        _phase(visits),
    ]
    return [chart for chart in made if chart]


def _detectors(reading: Reading) -> list[tuple[int, Literal["idler", "return"]]]:
    counts = reading.detection.counts_idler, reading.detection.counts_return
    both: tuple[Literal["idler", "return"], ...] = ("idler", "return")
    return [(axis, name) for axis, name in enumerate(both) if counts[axis]]


def _mean(readings: Sequence[Reading], axis: int) -> tuple[float, float]:
    """One detector's counts a probe in these readings together, and its standard error."""
    table = np.sum([each.statistics for each in readings], axis=0, dtype=float)
    histogram, mean = table.sum(axis=1 - axis), float(mean_counts(table)[axis])
    scatter = histogram @ (np.arange(histogram.size) - mean) ** 2
    return mean, float(np.sqrt(max(scatter, 1)) / histogram.sum())


def _heights(histograms: Sequence[tuple[Literal["idler", "return"], PulseHeights]]) -> Chart | None:
    if not histograms:
        return None
    # A detector that has no filter is the one to look at, and its volts share no axis with photons.
    shown = [each for each in histograms if each[1].unit == "V"] or histograms
    series = []
    for name, heights in shown:
        counts = np.array(heights.counts, dtype=float)
        series.append(Series("line", name, name, heights.middles, np.maximum(counts, 0.5)))
    for _, heights in shown:
        if fitted := heights.fitted[: len(heights.counts)]:
            series.append(
                Series("line", "fit", "fit", heights.middles[: len(fitted)], np.maximum(fitted, 0.5))
            )
    raw = shown[0][1].unit == "V"
    caption = (
        "The pulses' heights, from which no filter could be learnt. Each photon number should make a peak."
        if raw
        else "Each TES's filtered pulse heights. Each peak is one photon number."
    )
    return Chart("pulse heights", caption, f"Pulse height ({shown[0][1].unit})", "Pulses", series, log_y=True)


def _curve(
    readings: Sequence[Reading], setting: Callable[[Reading], float], name: str, across: str, light: str
) -> Chart | None:
    if not readings:
        return None
    axis, detector = _detectors(readings[0])[0]
    alike = groupby(sorted(readings, key=setting), lambda each: f"{setting(each):.3g}")
    groups = [list(group) for _, group in alike]
    means, errors = np.array([_mean(group, axis) for group in groups]).T
    x = np.array([setting(group[0]) for group in groups])
    series = [Series("points", detector, detector, x, np.maximum(means, errors), errors)]
    if fitted := sorted((setting(each), each.fitted_means[axis]) for each in readings if each.fitted_means):
        series.insert(0, Series("line", "fit", "fit", *np.array(fitted).T))
    caption = f"{light} on the {detector} detector, against the setting."
    return Chart(name, caption, across, "Counts a probe", series, log_x=True, log_y=True)


def _fringe(visits: Sequence[Reading]) -> Chart | None:
    if not visits:
        return None
    axis, detector = _detectors(visits[0])[0]
    means, errors = np.array([_mean([each], axis) for each in visits]).T
    fitted = [(each.fitted_phase, each.fitted_means[axis]) for each in visits if each.fitted_means]
    if len(fitted) < len(visits):
        series = [Series("points", detector, detector, np.array([v.phase for v in visits]), means, errors)]
        return Chart("fringe", "The fringe so far.", "Pump phase as set (rad)", "Counts a probe", series)
    phases, expected = np.array(fitted, dtype=float).T
    # The fringe is a function of the cosine, and nearly a straight line in it.
    circle = np.linspace(-np.pi / 2, 1.5 * np.pi, 100)
    powers = np.vander(np.cos(phases), 3)
    curve = np.vander(np.cos(circle), 3) @ np.linalg.lstsq(powers, expected, rcond=None)[0]
    series = [
        Series("points", detector, detector, (phases + np.pi / 2) % (2 * np.pi) - np.pi / 2, means, errors),
        Series("line", "fit", "fit", circle, curve),
    ]
    caption = "The fringe of bright twin beams. Each point is one short visit, at its fitted phase."
    return Chart("fringe", caption, "Pump phase (rad)", "Counts a probe", series)


def _phase(visits: Sequence[Reading]) -> Chart | None:
    offsets = [each.fitted_offset for each in visits if each.fitted_offset is not None]
    if not offsets or np.ptp(offsets) < _STEADY_RAD:
        return None
    series = [Series("line", "fit", "fit", np.arange(1.0, len(offsets) + 1), np.unwrap(offsets))]
    caption = "How the pump phase moved. Other steps lie between the bursts of visits."
    return Chart("phase", caption, "Visit to the fringe", "Phase at a setting of 0 (rad)", series)


def _levels(readings: Sequence[Reading]) -> Chart | None:
    series, ends = [], np.cumsum([each.probes for each in readings]) / 1e6
    detectors = sorted({detector for each in readings for detector in _detectors(each)})
    for axis, name in detectors:
        read = [index for index, each in enumerate(readings) if (axis, name) in _detectors(each)]
        means, errors = np.array([_mean([readings[index]], axis) for index in read]).T
        series.append(Series("points", name, name, ends[read], np.maximum(means, errors)))
    caption = "The light on each detector at every setting, in the order taken. No count is drawn as one."
    return Chart("light", caption, "Million probes", "Counts a probe", series, log_y=True) if series else None


def _empty_beam(check: EmptyBeam) -> Chart:
    probes, theta, stderr = np.array(check.history or [(check.probes, check.theta, check.stderr)]).T
    span = np.array([0.0, probes[-1] / 1e6])
    series = [
        Series("band", "fit", "calibration's error", span, np.ones(2), np.full(2, check.systematic)),
        Series("line", "fit", "fit", span, np.ones(2)),
        Series("points", "θ", "θ so far", probes / 1e6, theta, stderr),
    ]
    caption = "The empty beam, measured afresh as a run would measure it. θ must come to 1."
    return Chart("empty beam", caption, "Million probes", "θ, empty beam", series)
