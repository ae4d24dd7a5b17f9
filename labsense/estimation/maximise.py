"""Fisher scoring within bounds, for many starting points or trials at once."""

from collections.abc import Sequence

import numpy as np

from labsense.common.arrays import Floats, Value
from labsense.estimation.model import Model
from labsense.physics.fisher import invert
from labsense.physics.optics import QUANTITIES
from labsense.physics.prediction import AMPLITUDE

_BOUNDS = {AMPLITUDE: (0.0, 1.0)} | {
    name: (each.low**2, each.high**2) if each.squared else (each.low, each.high)
    for name, each in QUANTITIES.items()
}
# At nB = 0 some outcomes are impossible and scoring cannot leave, so nB only ever shrinks towards it.
_BACKGROUND_SHRINK = 1 / 50
_SHORT_STEP = 0.05


def maximise(
    model: Model,
    start: Floats,
    *,
    held: int = 0,
    tolerance: float = 1e-4,
    steps: int = 100,
    lowest: Value = -np.inf,
    give_up: float = np.inf,
) -> tuple[Floats, Floats]:
    """The local maximum from each row of `start`, and its log-likelihood.

    Each step is curvature⁻¹ · gradient. The first `held` names keep their values, and the others stay above
    `lowest`. A row stops once a step would gain less than `tolerance`, or could not bring it within
    `give_up` of the highest row.
    """
    values, names = np.array(start, dtype=float), model.names
    if held == len(names):
        return values, model.log(values)
    low, high = bounds(names[held:])
    log = np.full(len(values), -np.inf)
    move = np.zeros_like(values)
    was_spent = np.zeros(len(values), dtype=bool)
    active = np.arange(len(values))
    for _ in range(steps):
        trial = values[active] + move[active]
        varied = trial[:, held:]
        height, gradient, curvature = model.rows(active).shape(trial, held)
        better = height >= log[active] - 4e-15 * np.abs(height)
        step, gain = best_step(names[held:], varied, gradient, curvature, lowest)
        spent = (gain <= tolerance) | (height + 4 * gain < max(height.max(), log.max()) - give_up)
        # A short last step is taken on trust, which saves an evaluation. A long one has to be tried.
        room = np.minimum(np.minimum(varied - low, high - varied), 1.0)
        trusted = spent & (np.abs(step) <= _SHORT_STEP * room).all(axis=1)
        varied[trusted] += step[trusted]
        height[trusted] += gain[trusted]
        done = trusted | (spent & was_spent[active])
        accepted, refused = active[better], active[~better]
        values[accepted], log[accepted], was_spent[accepted] = trial[better], height[better], spent[better]
        move[accepted, held:] = step[better]
        move[refused] *= 0.3
        active = active[np.where(better, ~done, np.abs(move[active]).max(axis=1) > 1e-12)]
        if not active.size:
            break
    return values, log


def bounds(names: Sequence[str]) -> tuple[Floats, Floats]:
    low, high = np.array([_BOUNDS[name] for name in names]).T
    return low, high


def stepped(names: Sequence[str], values: Floats, step: Floats) -> Floats:
    """The values after a long step. Factors move by a ratio, so that a product that was measured holds."""
    is_factor = np.array([QUANTITIES[name].ideal == 1 for name in names]) & (np.abs(step) < values)
    ratio = np.exp(np.where(is_factor, step, 0.0) / np.maximum(values, 1e-300))
    return np.where(is_factor, values * ratio, values + step)


def best_step(
    names: Sequence[str], values: Floats, gradient: Floats, curvature: Floats, lowest: Value = -np.inf
) -> tuple[Floats, Floats]:
    """The step to the top of the local quadratic, pinned wherever it meets a bound, and its gain."""
    low, high = bounds(names)
    shrinks = [1 - _BACKGROUND_SHRINK if name == "background_photons" else 1.0 for name in names]
    least, most = shrinks * (np.maximum(low, lowest) - values), high - values
    step = (invert(curvature) @ gradient[..., None])[..., 0]
    if ((step < least) | (step > most)).any():
        pinned = ((least >= 0) & (gradient < 0)) | ((most <= 0) & (gradient > 0))
        step = np.zeros_like(step)
        for _ in range(step.shape[1]):
            fixed = np.where(pinned, step, 0.0)
            rest = np.where(pinned, 0.0, gradient - (curvature @ fixed[..., None])[..., 0])
            free = curvature * ~(pinned[:, :, None] | pinned[:, None, :])
            wanted = fixed + (invert(free) @ rest[..., None])[..., 0]
            step = np.clip(wanted, least, most)
            # Pin only the bound that is met first: the others may be met only because of it.
            reach = np.where(step == wanted, 1.0, step / np.where(wanted == 0, 1.0, wanted))
            first = (reach < 1) & (reach == reach.min(axis=1, keepdims=True))
            if not first.any():
                break
            pinned |= first
    gain = np.sum(step * (gradient - 0.5 * (curvature @ step[..., None])[..., 0]), axis=1)
    return step, gain
