"""Learn the linear filter that best separates photon numbers, from unlabelled traces."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from labsense.common.arrays import Floats, Integers
from labsense.pulses.flags import flag_pulses
from labsense.pulses.ladder import find_ladder, find_ladder_either_way, mirrored
from labsense.pulses.peaks import MOST_PEAKS, Peak, sorted_heights
from labsense.pulses.polarity import polarity_vote
from labsense.pulses.traces import averaging, precision, size_groups, thinned

_SEARCH_TRACES = 30_000
_FINALISTS = 3
_REFINEMENTS = 3
_UNFOLDING_COST = 1.25  # in noise
_MIXED_SPREAD = 2.0  # of a peak's areas, over that of the peaks below


@dataclass(frozen=True)
class PulseFilter:
    weights: Floats  # they sum to zero; one photon adds about 1 to `weights · trace`
    template: Floats  # the one-photon pulse
    true_peaks: int  # any peak past these is a pile of many numbers


def learn_filter(traces: Floats) -> PulseFilter | None:
    """None if no filter shows peaks.

    Several plain filters are tried, and the one with the clearest peaks gives each trace a provisional
    number. Those give the pulse shape and the noise covariance, hence the noise-whitened filter, which
    numbers the traces again.
    """
    traces = thinned(traces, _SEARCH_TRACES)
    average = averaging(*traces.shape)
    points = traces @ average
    points /= np.ptp(points) or 1.0
    weights, ladder = _best_guess(points)
    if not ladder:
        return None
    if _runs_backwards(points, weights, ladder):
        weights = -weights
        ladder = mirrored(ladder)
    numbers = provisional_numbers(points @ weights, ladder)
    clean = np.ones(len(points), bool)
    for _ in range(_REFINEMENTS):
        if not _has_two_numbers(numbers[clean]):
            return None
        template = _one_photon_pulse(traces[clean], numbers[clean])
        clean = ~flag_pulses(traces, template).doubtful
        numbers[~clean] = -1
        numbers[numbers >= _first_mixed_peak(points, numbers)] = -1
        if not _has_two_numbers(numbers):
            return None
        weights = _whitened(points, numbers)
        if not (ladder := find_ladder(sorted_heights(points[clean] @ weights))):
            return None
        numbers = provisional_numbers(points @ weights, ladder)
    weights = average @ weights
    return PulseFilter(weights / abs(weights @ template), template, _first_mixed_peak(points, numbers))


def _best_guess(points: Floats) -> tuple[Floats, list[Peak]]:
    """Hum can split a peak into two that look as clear as true ones, but only true ones gain by whitening."""
    trials = [(weights, ladder_of(points @ weights)) for weights in _first_guesses(points)]
    trials.sort(key=lambda trial: -clarity(trial[1]))

    def promise(trial: tuple[Floats, list[Peak]]) -> float:
        weights, ladder = trial
        if not ladder or not _has_two_numbers(numbers := provisional_numbers(points @ weights, ladder)):
            return 0.0
        return max(clarity(ladder), clarity(ladder_of(points @ _whitened(points, numbers))))

    return max(trials[:_FINALISTS], key=promise)


def _has_two_numbers(numbers: Integers) -> bool:
    return len(np.unique(numbers[numbers >= 0])) >= 2


def _one_photon_pulse(traces: Floats, numbers: Integers) -> Floats:
    low, high = np.unique(numbers[numbers >= 0])[:2]
    return (traces[numbers == high].mean(axis=0) - traces[numbers == low].mean(axis=0)) / (high - low)


def _areas(points: Floats) -> Floats:
    return points.mean(axis=1) - points[:, 0]


def _first_mixed_peak(points: Floats, numbers: Integers) -> int:
    """Saturation can pile many photon numbers at one height. Their areas give such a false peak away."""
    areas = _areas(points)
    widest = math.inf
    for number in range(1, numbers.max() + 1):
        if len(members := areas[numbers == number]) >= 30:
            spread = float(np.ptp(np.quantile(members, [0.25, 0.75])))
            if spread > _MIXED_SPREAD * widest:
                return number
            widest = spread if math.isinf(widest) else max(widest, spread)
    return MOST_PEAKS


def ladder_of(heights: Floats) -> list[Peak]:
    return find_ladder_either_way(sorted_heights(heights))


def clarity(ladder: list[Peak]) -> float:
    """Grows with the number of peaks, their populations and their separation."""
    if not ladder:
        return 0.0
    steps = np.gradient([peak.centre for peak in ladder])
    return sum(
        peak.population**0.25 * math.log1p(min(step / peak.width, 30))
        for peak, step in zip(ladder, steps, strict=True)
    )


def _first_guesses(points: Floats) -> Iterator[Floats]:
    size = points.shape[1]
    level = np.ones((1, size))
    # One glitch of a thousand pulse heights would own the covariance.
    swings = np.abs(points - np.median(points, axis=0)).max(axis=1)
    points = points[swings <= 5 * np.quantile(swings, 0.995)]
    mean, covariance = points.mean(axis=0), np.cov(points.T)
    flatten = np.eye(size) - 1 / size
    yield np.linalg.eigh(covariance)[1][:, -1]
    main_variation = np.linalg.eigh(flatten @ covariance @ flatten)[1][:, -1]
    for correlation in (0.0, 0.9):
        whiten = precision(toeplitz(correlation ** np.arange(size)), level)
        yield whiten @ mean
        yield whiten @ main_variation

    # The total covariance whitens as the noise's does, and so rejects hum and pickup of any spectrum.
    whiten = precision(covariance, level)
    weights = whiten @ mean
    yield weights
    # Rare pulses barely move the mean or the covariance, but they skew the heights: climb the skewness.
    centred = points - mean
    for _ in range(8):
        heights = centred @ weights
        weights = whiten @ (centred.T @ (heights / (heights.std() or 1.0)) ** 2)
    yield weights


def provisional_numbers(heights: Floats, ladder: list[Peak]) -> Integers:
    """The index of each height's peak, or -1 if it is in none."""
    centres = np.array([peak.centre for peak in ladder])
    reach = np.minimum(np.gradient(centres) / 2, [5 * peak.width for peak in ladder])
    nearest = np.searchsorted((centres[1:] + centres[:-1]) / 2, heights)
    return np.where(np.abs(heights - centres[nearest]) <= reach[nearest], nearest, -1)


def _runs_backwards(points: Floats, weights: Floats, ladder: list[Peak]) -> bool:
    """Zero photons is the end whose mean trace is flat. Pickup can hide that; then the heights decide."""
    numbers = provisional_numbers(points @ weights, ladder)
    lowest, highest = (points[numbers == end].mean(axis=0).std() for end in (0, len(ladder) - 1))
    if min(lowest, highest) < 0.4 * max(lowest, highest):
        return bool(highest < lowest)
    return polarity_vote(sorted_heights(points @ weights), ladder) < 0


def _whitened(points: Floats, numbers: Integers) -> Floats:
    """C⁻¹ s, blind to the baseline: C is the covariance within peaks, s the mean step between them."""
    present, populations = np.unique(numbers[numbers >= 0], return_counts=True)
    means = np.array([points[numbers == number].mean(axis=0) for number in present])
    noise = points[numbers >= 0] - means[np.searchsorted(present, numbers[numbers >= 0])]
    covariance = np.cov(noise.T)
    # The root gives rarer, larger numbers a say, so that they stay apart although their shape differs.
    step = np.sqrt(np.minimum(populations[1:], populations[:-1])) @ np.diff(means, axis=0)
    ignored = np.ones((1, points.shape[1]))
    weights = precision(covariance, ignored) @ step

    # A saturating pulse is long rather than tall, and the plain filter may read it as a small number.
    # Each such shape is pinned to the last peak, as long as that costs little noise.
    def noise_of(weights: Floats) -> float:
        return math.sqrt(weights @ covariance @ weights) / (weights @ step)

    allowed = _UNFOLDING_COST * noise_of(weights)
    shortfalls = _oversized_shapes(points, means) - means[-1]
    for _ in range(min(len(shortfalls), 3)):
        worst = int((shortfalls @ weights).argmin())
        if shortfalls[worst] @ weights > -0.25 * (means[-1] - means[-2]) @ weights:
            break
        ignored = np.vstack([ignored, shortfalls[worst]])
        unfolded = precision(covariance, ignored) @ step
        if not (unfolded @ step > 0 and noise_of(unfolded) < allowed):
            break
        weights = unfolded
    return weights


def _oversized_shapes(points: Floats, means: Floats) -> Floats:
    """Typical traces, by area, among those that are plainly larger than the last peak's."""
    zero, last = _areas(means[[0, -1]])
    sign = np.sign(last - zero)
    shapes = np.array([np.median(points[group], axis=0) for group in size_groups(sign * _areas(points))])
    larger = sign * (_areas(shapes) - last) > 1.5 * abs(last - zero) / (len(means) - 1)
    return shapes[larger & (np.ptp(shapes, axis=1) >= np.ptp(means[-1]))]
