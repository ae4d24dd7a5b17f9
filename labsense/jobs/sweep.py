"""A sweep: the job that asks for whole runs. Each has a record of its own, which also holds the plan."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, model_validator

from labsense.runs.outcome import COMPLETE
from labsense.runs.result import Result


class PlannedRun(BaseModel, frozen=True):
    swept: dict[str, str]  # what is swept, by name, as it was typed
    options: dict[str, Any]  # all of the run's
    simulation: Mapping[str, Any] | None  # a dry run's "seed" and "truth"


class SweepPlan(BaseModel, frozen=True):
    id: str  # the same in all records of one sweep
    runs: tuple[PlannedRun, ...]
    place: int = 0  # of the run whose record this is
    keep_going: bool = False
    figures: dict[str, Any] | None = None  # the style of the figure for a paper

    @model_validator(mode="after")
    def _has_its_place(self) -> Self:
        if not 0 <= self.place < len(self.runs):
            raise ValueError("its place is not in its sweep")
        return self

    def at(self, place: int) -> Self:
        return self.model_copy(update={"place": place})


class Sweep:
    """`earlier` are the results that its records hold already, by place."""

    def __init__(self, plan: SweepPlan, earlier: Mapping[int, Result] | None = None) -> None:
        self.plan, self._results = plan, dict(earlier or {})
        self.left = self.unfinished  # those that are still to be tried
        self._has_failed = False

    @property
    def unfinished(self) -> list[int]:
        """A sweep that stops at a failure leaves no gaps, so there a missing record was taken away."""
        first_new = 0 if self.plan.keep_going else max(self._results, default=0)
        return [
            place
            for place in range(len(self.plan.runs))
            if (self._results[place].status not in COMPLETE if place in self._results else place >= first_new)
        ]

    def ask(self) -> int | None:
        """The place of the next run to start or resume, or None at the end."""
        return self.left[0] if self.left and (self.plan.keep_going or not self._has_failed) else None

    def tell(self, place: int, result: Result | None, *, failed: bool) -> None:
        self.left.remove(place)
        self._has_failed |= failed
        if result and result.record:
            self._results[place] = result

    def result(self) -> dict[int, Result]:
        """Of each run that has a record, by place and in order."""
        return dict(sorted(self._results.items()))
