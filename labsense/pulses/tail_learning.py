"""Learn a `TailFilter` from unlabelled traces, if they are in time order and their pulses overlap.

What the earlier traces cannot predict of a trace is its own pulse, and that numbers it provisionally.
The numbers give the pulse's shape in each later period, hence the quietest filter that is blind to those.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh, toeplitz
from scipy.ndimage import uniform_filter1d
from scipy.special import chdtri

from labsense.common.arrays import Floats, Integers
from labsense.pulses.filters import clarity, ladder_of, provisional_numbers
from labsense.pulses.flags import clipped_traces
from labsense.pulses.gaps import segment_starts
from labsense.pulses.peaks import Peak, sorted_heights
from labsense.pulses.polarity import polarity_vote
from labsense.pulses.tails import (
    Marks,
    TailFilter,
    earlier_values,
    history,
    in_wake_of,
    places_after,
    slow_part,
)
from labsense.pulses.traces import averaging, precision, thinned

FEWEST_TRACES = 500
_LEARNING_TRACES = 60_000
_SEARCH_TRACES = 20_000
_LONGEST_LEAD = 12
_PREDICTING_LEAD = 4
_TAIL_PERIODS = 32
_SHAPES = 3  # that are read from each earlier trace; each costs time in a live run
_SLOW_TRACES = 201  # light that changes more slowly than this is not taken for a tail
_SMALLEST_TAIL = 0.005  # of the pulse
_LEAD_COST = 1.04  # in variance, for a shorter lead


@dataclass(frozen=True)
class LearnedTails:
    filters: list[TailFilter]  # for a trace with 0, 1, 2, … before it; the last serves all the rest
    places: Integers  # how many of its segment come before each trace
    shapes: Floats  # [periods, samples]: the one-photon pulse in its own period, and in those after

    def heights(self, traces: Floats) -> Floats:
        *short, full = self.filters
        heights = full.heights(traces @ full.columns)
        for each in short:
            rows = self.places == each.lead
            rough = each.heights(traces @ each.columns)
            heights[rows] = rough[rows] - np.median(rough - heights)  # pickup moves each filter differently
        return heights

    def without_tails(self, traces: Floats, heights: Floats) -> Floats:
        every = np.arange(len(traces))
        return traces - earlier_values(heights, self.places, every, len(self.shapes) - 1) @ self.shapes[1:]

    def scaled(self, factor: float) -> "LearnedTails":
        filters = [each.scaled(factor) for each in self.filters]
        return replace(self, filters=filters, shapes=self.shapes / factor)


def learn_tails(traces: Floats, starts: Integers | None = None) -> LearnedTails | None:
    """None if no trace shows the tail of the one before, or if no peaks show once that is taken off.

    `starts` are the rows at which segments begin. Without them, the gaps are found in the traces.
    """
    places = places_after([0] if starts is None else starts, len(traces))
    if np.count_nonzero(places >= _PREDICTING_LEAD) < FEWEST_TRACES:
        return None
    average = averaging(len(traces) // 2, traces.shape[1])
    points = traces @ average
    points -= np.median(thinned(points, 2000))
    scale = float(np.abs(points).mean())
    points /= scale
    tame = _is_tame(traces, points)
    if np.count_nonzero(tame & (places >= _PREDICTING_LEAD)) < FEWEST_TRACES // 2:
        return None
    fast = _fast_part(np.where(tame[:, None], points, points[tame].mean(axis=0)))
    if (reading := _telling_shapes(fast, _learning_rows(tame & (places > 0)))) is None:
        return None
    rows = _learning_rows(tame & (places >= _PREDICTING_LEAD))
    trials = _first_heights(points, fast, reading, rows), _first_of_late_traces(points, fast, rows)
    heights, ladder = max(trials, key=_promise)
    for refinement in range(3):
        if not ladder or not (fit := _Fit.of(points, tame, heights, ladder, places)):
            return None
        if starts is None and refinement < 2:
            places = places_after(segment_starts(fit.surprises(reading)), len(points))
            if not (fit := _Fit.of(points, tame, heights, ladder, places)):
                return None
        learned = LearnedTails(fit.filters(reading), places, fit.shapes)
        heights = learned.heights(points)
        ladder = ladder_of(thinned(heights[tame & (places >= len(learned.filters) - 1)], _SEARCH_TRACES))
    if not ladder or not fit or not fit.has_tail:
        return None
    filters = [
        TailFilter(average @ each.weights, each.earlier @ average.T, average @ each.baseline).scaled(
            1 / scale
        )
        for each in learned.filters
    ]
    learned = LearnedTails(filters, places, scale * fit.shapes @ (average > 0).T)
    return learned.scaled(-1) if _runs_backwards(heights, ladder) else learned


def _learning_rows(usable: Marks) -> Integers:
    return thinned(np.flatnonzero(usable), _LEARNING_TRACES)


def _fast_part(values: Floats) -> Floats:
    return np.asarray(values - uniform_filter1d(values, _SLOW_TRACES, axis=0))


def _is_tame(traces: Floats, points: Floats) -> Marks:
    """Whether a trace and those before it are free of clipping, and of glitches, which own a covariance."""
    swings = np.abs(points).max(axis=1)
    return ~in_wake_of(clipped_traces(traces) | (swings > 5 * np.quantile(swings, 0.995)), _LONGEST_LEAD)


def _ridged(covariance: Floats) -> Floats:
    return covariance + 1e-9 * (np.trace(covariance) or 1.0) / len(covariance) * np.eye(len(covariance))


def _telling_shapes(fast: Floats, rows: Integers) -> Floats | None:
    """Columns that hold what a trace tells of the next; None if it tells no more than chance would."""
    size = fast.shape[1]
    now, before = fast[rows], fast[rows - 1]
    covariance, cross = _ridged(before.T @ before / len(rows)), before.T @ now / len(rows)
    # Canonical correlations. Between unrelated traces the largest is about 2√(points / traces).
    squares, directions = eigh(cross @ np.linalg.solve(covariance, cross.T), covariance)
    if squares[-1] < (2 * np.sqrt(size) + 3) ** 2 / len(rows):
        return None
    columns = np.column_stack([directions[:, -3:], eigh(covariance)[1][:, -2:], np.ones(size)])
    return np.linalg.qr(columns)[0]


def _first_heights(
    points: Floats, fast: Floats, reading: Floats, rows: Integers
) -> tuple[Floats, list[Peak]]:
    prediction = np.linalg.lstsq(history(fast @ reading, rows, _PREDICTING_LEAD), fast[rows], rcond=None)[0]
    news = points - history(points @ reading, np.arange(len(points)), _PREDICTING_LEAD) @ prediction
    guesses = [news @ weights for weights in _first_guesses(_fast_part(news[rows]))]
    # A slow change is either the light's, and must stay, or the baseline's.
    guesses += [heights - slow_part(heights) + heights[rows].mean() for heights in guesses]
    trials = ((heights, ladder_of(thinned(heights[rows], _SEARCH_TRACES))) for heights in guesses)
    return max(trials, key=_promise)


def _first_of_late_traces(points: Floats, fast: Floats, rows: Integers) -> tuple[Floats, list[Peak]]:
    """Where each pulse starts in the trace before its own, that predicts it: cut the traces earlier."""
    points, fast = (np.roll(each, max(1, each.shape[1] // 4)) for each in (points, fast))
    reading = _telling_shapes(fast, rows)
    return (points[:, 0], []) if reading is None else _first_heights(points, fast, reading, rows)


def _promise(trial: tuple[Floats, list[Peak]]) -> float:
    return clarity(trial[1])


def _first_guesses(news: Floats) -> Iterator[Floats]:
    centred, size = news - news.mean(axis=0), news.shape[1]
    covariance = _ridged(np.cov(centred.T))
    pulse = eigh(covariance)[1][:, -1]
    yield pulse
    yield np.linalg.solve(toeplitz(0.9 ** np.arange(size)), pulse)
    yield precision(covariance, np.ones((1, size))) @ pulse
    # Photon numbers are skewed, and noise of any spectrum is not: climb the skewness.
    weights = pulse
    for _ in range(8):
        heights = centred @ weights
        weights = np.linalg.solve(covariance, centred.T @ (heights / (heights.std() or 1.0)) ** 2)
    yield weights


def _runs_backwards(heights: Floats, ladder: list[Peak]) -> bool:
    """With the baseline and the tails off, no photon has no height. Pickup can hide that."""
    lowest, highest = abs(ladder[0].centre), abs(ladder[-1].centre)
    if min(lowest, highest) < 0.4 * max(lowest, highest):
        return highest < lowest
    return polarity_vote(sorted_heights(heights), ladder) < 0


@dataclass(frozen=True)
class _Fit:
    """Each trace as the mean of its number, plus the tails of the pulses before it, plus noise."""

    points: Floats
    places: Integers
    rows: Integers  # the numbered traces that it was learned from
    rest: Floats  # those, less the mean of their number
    shapes: Floats  # the step between numbers, and what it adds to each later trace
    onset: Floats  # what it adds to the trace before
    variance: float  # of the pulses' sizes
    has_tail: bool

    @classmethod
    def of(
        cls, points: Floats, tame: Marks, heights: Floats, ladder: list[Peak], places: Integers
    ) -> "_Fit | None":
        numbers = provisional_numbers(heights, ladder)
        centres = np.array([peak.centre for peak in ladder])
        sizes = np.where(numbers >= 0, centres[numbers], heights) / (centres[1] - centres[0])
        sizes[~tame] = np.clip(sizes[~tame], sizes[tame].min(), sizes[tame].max())
        rows = _learning_rows((numbers >= 0) & tame & (places >= _PREDICTING_LEAD))
        present, which, populations = np.unique(numbers[rows], return_inverse=True, return_counts=True)
        if len(present) < 2 or len(rows) < FEWEST_TRACES // 2:
            return None
        periods = min(_TAIL_PERIODS, len(rows) // 50)
        # A trace that begins late ends with the start of the next pulse.
        following = np.append((sizes - sizes.mean())[1:] * (places[1:] > 0), 0)[rows, None]
        design = np.hstack(
            [np.eye(len(present))[which], following, earlier_values(sizes, places, rows, periods)]
        )
        inverse = np.linalg.pinv(design.T @ design)
        for _ in range(2):
            solution = inverse @ (design.T @ points[rows])
            drift = slow_part(points[rows].mean(axis=1) - design @ solution.mean(axis=1))
            points = points - np.interp(np.arange(len(points)), rows, drift)[:, None]
        means, others = np.split(solution, [len(present)])
        # The root gives rarer, larger numbers a say, so that they stay apart although their shape differs.
        say = np.sqrt(np.minimum(populations[1:], populations[:-1]))
        step = say @ np.diff(means, axis=0) / (say @ np.diff(centres[present]) / (centres[1] - centres[0]))
        noise = _ridged(np.cov((points[rows] - design @ solution).T))
        squares = (others * np.linalg.solve(noise, others.T).T).sum(axis=1) / inverse.diagonal()[
            len(present) :
        ]
        shows = squares > chdtri(len(step), 1e-5)
        has_tail = bool(shows[1] and np.abs(others[1]).max() > _SMALLEST_TAIL * np.abs(step).max())
        # Periods that hold only noise would add up to a false response to steady light.
        last = int(np.flatnonzero(np.r_[True, shows[1:]])[-1])
        shapes = np.vstack([step, others[1 : last + last // 2 + 2]])
        rest = points[rows] - means[which]
        return cls(
            points, places, rows, rest, shapes, others[0] * shows[0], float(sizes[rows].var()), has_tail
        )

    def surprises(self, reading: Floats) -> Floats:
        """How far the tail in each trace is from what the traces before it predict, in any unit."""
        features = self.points @ reading
        features -= features.mean(axis=0)
        before, rest = history(features, self.rows, 2), self.rest - self.rest.mean(axis=0)
        prediction = np.linalg.lstsq(before, rest, rcond=None)[0]
        weights = precision(np.cov((rest - before @ prediction).T), self.shapes[:1]) @ self.shapes[1]
        predicted = history(features, np.arange(len(features)), 2) @ (prediction @ weights)
        surprises = self.points @ weights - predicted
        return surprises - slow_part(surprises)

    def filters(self, reading: Floats) -> list[TailFilter]:
        """Up to the shortest lead that does about as well as any."""
        longest = int(np.clip(np.quantile(self.places, 0.95) // 4, 1, _LONGEST_LEAD))
        longest = min(longest, max(2, len(self.rows) // 250))
        weights = self._solver(reading, longest).weights(longest)
        earlier = weights[len(self.onset) :].reshape(longest, -1)
        spread = np.linalg.cholesky(_ridged(np.cov((self.points[self.rows] @ reading).T)))
        kept = np.linalg.svd(earlier @ spread, full_matrices=False)[0][:, :_SHAPES]
        solver = self._solver(reading @ np.linalg.qr(earlier.T @ kept)[0], longest)
        least = solver.variance(longest)
        lead = next(lead for lead in range(1, longest + 1) if solver.variance(lead) <= _LEAD_COST * least)
        return [solver.filter(each) for each in range(lead + 1)]

    def _solver(self, reading: Floats, lead: int) -> "_Solver":
        deep = self.places[self.rows] >= lead
        covariance = np.cov(
            np.hstack([self.rest[deep], history(self.points @ reading, self.rows[deep], lead)]).T
        )
        # What the next pulse, this one and each earlier one add to a trace and to what is read before it.
        shapes = np.pad(np.vstack([self.onset, self.shapes]), ((lead, lead), (0, 0)))
        periods = np.arange(lead, len(shapes))
        responses = np.hstack([shapes[periods], history(shapes @ reading, periods, lead)])
        step, responses = responses[1], np.delete(responses, 1, axis=0)
        steady = responses.sum(axis=0)
        # The filter must hold in brighter light than this, and must not move with the light's level.
        brighter = min(10.0, len(self.rows) / 1000) * self.variance
        covariance += brighter * (responses.T @ responses + 10 * np.outer(steady, steady))
        return _Solver(_ridged(covariance), step, reading)


@dataclass(frozen=True)
class _Solver:
    """The quietest weights for a trace, followed by those for what is read from each trace before it."""

    covariance: Floats
    step: Floats
    reading: Floats

    def weights(self, lead: int, *, blind: bool = False) -> Floats:
        offset = np.r_[np.ones(len(self.reading)), np.tile(self.reading.sum(axis=0), lead)]
        step = self.step[: len(offset)]
        weights = precision(self.covariance[: len(step), : len(step)], blind * offset[None]) @ step
        return np.asarray(weights / (weights @ step))

    def variance(self, lead: int) -> float:
        weights = self.weights(lead)
        return float(weights @ self.covariance[: len(weights), : len(weights)] @ weights)

    def filter(self, lead: int) -> TailFilter:
        """A filter that is blind to an offset is noisier, but its mean tells the quiet one's offset."""
        size, shapes = self.reading.shape
        quiet, blind = (
            np.vstack([weights[:size], weights[size:].reshape(lead, shapes) @ self.reading.T])
            for weights in (self.weights(lead), self.weights(lead, blind=True))
        )
        return TailFilter(quiet[0], quiet[1:], (quiet - blind).sum(axis=0))
