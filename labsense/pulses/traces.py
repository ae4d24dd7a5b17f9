"""Linear algebra on sets of traces, shared by the filter and the flags."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labsense.common.arrays import Floats

FEWEST_SAMPLES = 8
_MOST_POINTS = 128
_FEWEST_POINTS = 12
# A covariance learned from fewer traces a point than this fits its own sample.
_TRACES_A_POINT = 25
_SMALLEST_GROUP = 16


def averaging(count: int, length: int) -> Floats:
    """The [length, points] matrix that averages neighbouring samples, as far as `count` traces need."""
    points = min(length, _MOST_POINTS, max(_FEWEST_POINTS, count // _TRACES_A_POINT))
    members = np.eye(points)[np.arange(length) * points // length]
    return members / members.sum(axis=0)


def thinned(rows: NDArray[Any], most: int) -> NDArray[Any]:
    """At most `most` rows from all over `rows`, at uneven steps so that no periodic pattern is favoured."""
    if len(rows) <= most:
        return rows
    golden = (math.sqrt(5) - 1) / 2
    return rows[((np.arange(most) + np.arange(most) * golden % 1) * (len(rows) / most)).astype(int)]


def precision(covariance: Floats, ignored: Floats) -> Floats:
    """The inverse covariance with the shapes in the rows of `ignored` projected out.

    `precision(C, ignored) @ shape` is the least-noise filter for `shape` that is blind to those rows.
    """
    size = len(covariance)
    ridge = 1e-9 * np.trace(covariance) / size or 1.0
    inverse = np.linalg.inv(covariance + ridge * np.eye(size))
    lengths = np.linalg.norm(ignored, axis=1, keepdims=True)
    unit = ignored / np.where(lengths > 0, lengths, 1)
    along = unit @ inverse
    return inverse - along.T @ np.linalg.pinv(along @ unit.T) @ along


def size_groups(sizes: Floats) -> list[NDArray[np.intp]]:
    """Samples of the traces by size: equal shares, then ever smaller ones among the rare large pulses."""
    order = np.argsort(sizes)
    groups, start = [], 0
    while (left := len(order) - start) > 0:
        members = max(_SMALLEST_GROUP, min(len(order) // 6, left // 2))
        members = left if left < members + _SMALLEST_GROUP else members
        groups.append(thinned(order[start : start + members], 400))
        start += members
    return groups
