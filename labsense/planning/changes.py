"""What the gain over a laser would be on a changed bench: the best changes, break-even points, and maps."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from labsense.errors import InputError
from labsense.physics.optics import QUANTITIES
from labsense.planning.case import Case, assumption
from labsense.planning.rows import PlanRow, known_gain_reaches, run_row
from labsense.strategy.forecast import forecast
from labsense.strategy.setup import Setup

_SHOWN, _WORTH_SAYING = 3, 0.01
_SHARES = (3.0, 10.0, 30.0)
_LARGE_SHARE = 10.0
_REFINEMENTS = 3
_MOST_POINTS = 2500


@dataclass(frozen=True)
class Change:
    """One change to the bench or the run. `assume` gives the plan with it, whose figures the others are."""

    words: str
    assume: Mapping[str, float]
    advantage_in_run: float | None
    probes: int | None
    photons: float | None
    seconds: float | None
    systematic: float | None


@dataclass(frozen=True)
class GainMap:
    """`advantage_in_run[i]`, or `[i][j]`, is a run's gain at the i-th and j-th of the keys' `values`."""

    receiver: str
    values: Mapping[str, tuple[float, ...]]
    advantage_in_run: Sequence[Any]


def best_changes(case: Case, setup: Setup, row: PlanRow, flaws: Iterable[str]) -> tuple[Change, ...]:
    """Those that save the most light, or that come closest where the precision is out of reach."""
    tried: dict[str, dict[str, float]] = {}
    if not case.bench.can_move_sample and row.systematic:
        tried["Add a sample switch, and use --reference-share 3"] = {"switch": 1, "reference_share": 3}
    if share := next((each for each in _SHARES if 0 < 2 * (row.reference_share or 0) <= each), None):
        tried[f"Use --reference-share {share:g}"] = {"reference_share": share}
    if setup.parameters.track_phase:
        tried["Lock the pump phase through the sample"] = {"phase_lock": 1}
    # The return path is the laser's too, so mending it brings little advantage.
    for name in [name for name in flaws if name != "eta_return"][:_SHOWN]:
        tried[f"Mend the {QUANTITIES[name].words}"] = {name: QUANTITIES[name].ideal}
    changes = [_change(case, setup, words, assume) for words, assume in tried.items()]
    helpful = [each for each in changes if _burden(each) < _burden(row, 1 - _WORTH_SAYING)]
    return tuple(sorted(helpful, key=_burden)[:_SHOWN])


def with_much_reference(case: Case, setup: Setup, row: PlanRow) -> Change | None:
    """Where the user has left the share open, and more of it would help."""
    if case.asked.reference_share is not None or not row.reference_share:
        return None
    found = _change(case, setup, f"--reference-share {_LARGE_SHARE:g}", {"reference_share": _LARGE_SHARE})
    return found if _burden(found) < _burden(row, 1 - _WORTH_SAYING) else None


def break_even(case: Case, setup: Setup, gain: float, name: str) -> float | None:
    """The transmission or the overlap at which a run, whose gain is now this, only matches a laser.

    The share of the information that a run keeps changes slowly, so a few whole forecasts are enough.
    """
    value: float | None = float(getattr(setup.optics, name))
    for _ in range(_REFINEMENTS):
        if value is None or abs(gain - 1) < 1e-3:
            break
        if not (value := known_gain_reaches(setup, case.theta, name, value, 1 / gain)):
            break
        gain = forecast(_same_run(case.assuming({name: value}), setup), case.theta).advantage
    return value


def gain_map(case: Case, setup: Setup, over: Mapping[str, Iterable[float | str]]) -> GainMap:
    axes: dict[str, tuple[float, ...]] = {}
    for key, values in over.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"over {key}: give a list of values")
        pairs = [assumption(key, value, "over") for value in values]
        if len(numbers := sorted({number for _, number in pairs})) < 2:
            raise InputError(f"over {key}: give at least two different values")
        if pairs[0][0] in axes:
            raise InputError(f"over: {key} is given twice; put all its values in one list")
        axes[pairs[0][0]] = tuple(numbers)
    if not 1 <= len(axes) <= 2:
        raise InputError(f"over: give one key for a curve or two for a map, not {len(axes)}")
    if (points := np.prod(shape := [len(each) for each in axes.values()])) > _MOST_POINTS:
        raise InputError(f"over: a map takes at most {_MOST_POINTS:,} points, not {points:,}")
    cases = [case.assuming(dict(zip(axes, at, strict=True))) for at in itertools.product(*axes.values())]
    gains = [forecast(_same_run(each, setup), each.theta).advantage for each in cases]
    return GainMap(str(setup.parameters.receiver), axes, np.reshape(gains, shape).tolist())


def _same_run(case: Case, setup: Setup) -> Setup:
    return case.setup(receiver=setup.parameters.receiver)


def _change(case: Case, setup: Setup, words: str, assume: Mapping[str, float]) -> Change:
    row = run_row(changed := case.assuming(assume), _same_run(changed, setup))
    return Change(words, assume, row.advantage_in_run, row.probes, row.photons, row.seconds, row.systematic)


def _burden(found: Change | PlanRow, factor: float = 1.0) -> tuple[bool, float]:
    return found.photons is None, factor * (found.photons or found.systematic or 0.0)
