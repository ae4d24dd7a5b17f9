"""Find where a file's traces do not follow on: at the edges of segments, or where some were lost."""

import numpy as np
from scipy.signal import correlate

from labsense.common.arrays import Floats, Integers

_LONE_SIGMAS = 5.0
_PERIODIC_SIGMAS = 6.5
_SHORTEST_SEGMENT = 8
_FEWEST_SEGMENTS = 8
_CANDIDATES = 40


def segment_starts(surprises: Floats) -> Integers:
    """The rows after a gap, from how far each trace's tail is from that of the trace before it.

    Most gaps are too small a surprise to show alone, but segments of one length show together.
    """
    sigmas = np.abs(surprises) / (1.4826 * np.median(np.abs(surprises)) or 1.0)
    periodic = _periodic_rows(np.minimum(sigmas, _LONE_SIGMAS) ** 2)
    return np.unique(np.r_[0, periodic, np.flatnonzero(sigmas > _LONE_SIGMAS)])


def _periodic_rows(squares: Floats) -> Integers:
    count, rows = len(squares), np.arange(len(squares))
    excess = (squares - squares.mean()) / (squares.std() or 1.0)
    echoes = correlate(excess, excess)[count - 1 :]
    lengths = np.arange(_SHORTEST_SEGMENT, min(count // _FEWEST_SEGMENTS, 10_000))
    strengths = [echoes[length::length].sum() / np.sqrt(count // length) for length in lengths]
    best, starts = _PERIODIC_SIGMAS, rows[:0]
    for length in lengths[np.argsort(strengths)[-_CANDIDATES:]]:
        members = np.bincount(rows % length)
        means = np.bincount(rows % length, squares) / members / (squares.mean() or 1.0)
        # The cube root of a mean square is close to Gaussian, even for a few members.
        sigmas = (np.cbrt(means) - 1) * np.sqrt(4.5 * members)
        if sigmas.max() > best:
            best, starts = sigmas.max(), rows[sigmas.argmax() :: length]
    return starts
