"""The profile likelihood of √θ for one run: its global maximum, and where it falls to given levels."""

from collections.abc import Sequence

import numpy as np

from labsense.common.arrays import Floats
from labsense.estimation.maximise import best_step, bounds, maximise
from labsense.estimation.model import Model

# Denser near θ = 1, where weak background light makes the likelihood change fastest.
_GRID = np.array([0.001, 0.05, 0.12, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.88, 0.95, 0.999])
_SMALLEST_START = 0.02
_DARK = 1e-4
# No interval reaches this far below the maximum.
_DEEPEST = 100.0
# The grid's heights are rough.
_GRID_DOUBT = 0.3
# Newton's last step, from this close to its goal, errs by about the square of it.
_CLOSE = 0.02
# A step to the top of the local quadratic is taken if it gains less than this, and its gain is
# believed if that is less than the second figure.
_QUADRATIC_GAIN = 1.0
_TRUSTED_GAIN = 0.03


class Profile:
    """`best` holds √θ and then the quantities fitted with it, in the order of `names`."""

    def __init__(self, model: Model, near: Floats | None = None) -> None:
        """`near` is a point by the only peak that matters, which spares the search for others."""
        self.model, self.names = model, model.names
        self._is_positive = np.r_[False, bounds(self.names)[0][1:] >= 0]  # of what is fitted with √θ
        if near is not None:
            self._known, heights = maximise(model, self._lifted_off_zero(near[None]))
            self.best: Floats = self._known[0]
            self.log_maximum, self._known_depths = float(heights[0]), np.zeros(1)
            return
        start = np.maximum(model.believed, _SMALLEST_START)
        grid = np.tile(start, (_GRID.size, 1))
        grid[:, 0] = _GRID
        grid, heights = maximise(model, grid, held=1, tolerance=2.0, give_up=_DEEPEST)
        padded = np.pad(heights, 1, constant_values=-np.inf)
        peaks = (heights > padded[:-2]) & (heights >= padded[2:])
        tops, top_heights = maximise(model, self._lifted_off_zero(grid[peaks]))
        self.best = tops[np.argmax(top_heights)]
        self.log_maximum = float(top_heights.max())
        self._known = np.concatenate([grid, tops])
        self._known_depths = self.log_maximum - np.concatenate([heights - _GRID_DOUBT, top_heights])

    def _fit_others(self, values: Floats, tolerance: float) -> tuple[Floats, Floats]:
        return maximise(self.model, self._lifted_off_zero(values), held=1, tolerance=tolerance, steps=40)

    def depths(self, amplitudes: Floats) -> Floats:
        """How far the log-likelihood lies below its maximum at each √θ."""
        values = np.tile(self.best, (amplitudes.size, 1))
        values[:, 0] = amplitudes
        return self.log_maximum - self._fit_others(values, tolerance=1e-2)[1]

    def intervals(self, depths: Sequence[float], covariance: Floats) -> Floats:
        """(low, high) in √θ for each depth, around every peak that reaches it.

        Newton's method, kept within a bracket, runs on z = √(2·depth), which is nearly linear.
        """
        side = np.tile([-1.0, 1.0], len(depths))
        goal = np.repeat(np.sqrt(2 * np.asarray(depths)), 2)
        roots = np.sqrt(2 * np.maximum(self._known_depths, 0))
        outermost = np.argmax(np.where(roots < goal[:, None], side[:, None] * self._known[:, 0], -2), axis=1)
        values = self._known[outermost]
        inside, edge = values[:, 0].copy(), (side + 1) / 2
        outside = edge + side  # Beyond the edge until a point is found that is too unlikely.
        guess = inside + side * np.sqrt(covariance[0, 0]) * (goal - roots[outermost])
        along, (low, high) = covariance[0] / covariance[0, 0], bounds(self.names)
        found, active = inside.copy(), np.ones(side.size, dtype=bool)
        for _ in range(60):
            bracketed = (side * (guess - inside) > 0) & (side * (outside - guess) > 0)
            here = np.clip(np.where(bracketed, guess, (inside + outside) / 2), 0, 1)
            # The others follow along the ridge, but only so far: its direction is known at the top alone.
            moved = values + np.outer(here - values[:, 0], along)
            bounded = np.where(self._is_positive, np.clip(moved, 0.8 * values, 1.25 * values), moved)
            values = np.clip(bounded, low, high)
            values[:, 0] = here
            values, heights, slopes, doubt = self._ridge(values)
            root = np.sqrt(2 * np.maximum(self.log_maximum - heights, 0))
            trusted = doubt < _TRUSTED_GAIN
            sure = trusted | (np.abs(root**2 - goal**2) > 2 * doubt)
            inside = np.where(sure & (root < goal), here, inside)
            outside = np.where(sure & (root >= goal), here, outside)
            guess = here - (goal - root) * root / np.where(side * slopes < 0, slopes, np.nan)
            near = np.abs(guess - here) < 2 * _CLOSE * np.abs(here - self.best[0])
            close = trusted & near & (np.abs(root / goal - 1) < _CLOSE)
            found = np.where(active, np.where(close, np.clip(guess, 0, 1), inside), found)
            active &= ~close & (inside != edge) & (np.abs(outside - inside) > 1e-13)
            if not active.any():
                break
        return found.reshape(-1, 2)

    def _ridge(self, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The best other values for each √θ, the profile's height and slope, and the height's doubt."""
        height, gradient, curvature = self.model.shape(values)
        if len(self.names) == 1:
            return values, height, gradient[:, 0], np.zeros(len(values))
        step, gain = best_step(self.names[1:], values[:, 1:], gradient[:, 1:], curvature[:, 1:, 1:])
        if gain.max() > _QUADRATIC_GAIN or (values[:, self._is_positive] < _DARK).any():
            values = self._fit_others(values, tolerance=1e-3)[0]
            height, gradient, _ = self.model.shape(values)
            return values, height, gradient[:, 0], np.zeros(len(values))
        values[:, 1:] += step
        return values, height + gain, gradient[:, 0] - np.sum(curvature[:, 0, 1:] * step, axis=1), gain

    def _lifted_off_zero(self, values: Floats) -> Floats:
        """A climb finds its way down to nB = 0, but not up from there."""
        return np.where(self._is_positive & (values < _DARK), _SMALLEST_START, values)
