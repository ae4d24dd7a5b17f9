"""The steps of a sweep, all checked before the first one runs."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from labsense.errors import InputError
from labsense.options.parameters import MAX_SEED

MOST_RUNS = 200
Step = Mapping[str, str]  # what is swept, by name, as it was typed
Prepared = TypeVar("Prepared")


def require_few_runs(runs: int) -> None:
    if runs > MOST_RUNS:
        raise InputError(f"That makes {runs:,} runs, and a sweep takes at most {MOST_RUNS}.")


def prepare_all(steps: Sequence[Step], prepare: Callable[[Step, int], Prepared]) -> list[Prepared]:
    """All of the runs, or InputError: a mistake in the last step should not surface hours later."""
    runs = []
    for place, step in enumerate(steps):
        try:
            runs.append(prepare(step, place))
        except InputError as error:
            raise InputError(f"Run {place + 1} of the sweep: {error}") from None
    return runs


def seed_at(seed: int | None, place: int) -> int | None:
    """Runs that shared a seed would share their noise, and agree better than their errors say."""
    return seed if seed is None or not 0 <= seed <= MAX_SEED else (seed + place) % (MAX_SEED + 1)
