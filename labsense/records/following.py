"""Keeps up with a record that another process writes, at a cost that goes by the new blocks alone."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

from labsense.comparison.outcome import Comparison
from labsense.comparison.session import ComparisonSession
from labsense.records.reader import Record
from labsense.records.replay import catch_up, catch_up_comparison, recomputed, recomputed_comparison
from labsense.runs.measurement import Measurement
from labsense.runs.result import Result

# A writer on another computer holds no lock here. It shows only by its blocks, and is trusted this long.
QUIET_S = 120.0

State = TypeVar("State")
Found = TypeVar("Found", Result, Comparison)


class _Follower(ABC, Generic[State, Found]):
    """`record`, `measurement` and `result` are as of the last `refresh`. It writes nothing."""

    def __init__(self, path: Path, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._stamp = clock, stamp(path)
        self._grew_at: float | None = None
        self.record = Record(path)
        self.measurement: State
        self.result: Found
        self.measurement, self.result = self._recomputed(self.record)
        self._told = self.record.block_count

    @abstractmethod
    def _recomputed(self, record: Record) -> tuple[State, Found]: ...

    @abstractmethod
    def _caught_up(self, record: Record, after: int) -> Found: ...

    @property
    def is_stale(self) -> bool:
        """Whether `refresh` could find anything. A writer that is killed changes no file."""
        return self.result.status == "running" or stamp(self.record.path) != self._stamp

    def refresh(self) -> bool:
        """True if there is anything new. Raises InputError if the record cannot be read now."""
        if not self.is_stale:
            return False
        before, seen = self.record, stamp(self.record.path)
        record = Record(before.path)
        if record.block_count > before.block_count:
            self._grew_at = self._clock()
        status = record.ending[0]
        growing = self._grew_at is not None and self._clock() < self._grew_at + QUIET_S
        running = status == "running" or (
            status == "interrupted" and growing and before.ending[0] != "running"
        )
        news = (record.block_count, len(record.events)) != (before.block_count, len(before.events))
        same_run = record.header.created == before.header.created and self._told == before.block_count
        if not (running and same_run and record.block_count >= self._told):
            self.measurement, self.result = self._recomputed(record)
            news = True
        elif news := news or self.result.status != "running":
            self._told = -1  # until every block is in, so that a failed read starts afresh
            self.result = self._caught_up(record, before.block_count)
        self.record, self._told, self._stamp = record, record.block_count, seen
        return news


class Follower(_Follower[Measurement, Result]):
    def _recomputed(self, record: Record) -> tuple[Measurement, Result]:
        return recomputed(record)

    def _caught_up(self, record: Record, after: int) -> Result:
        catch_up(self.measurement, record, after)
        return self.measurement.result()


class ComparisonFollower(_Follower[ComparisonSession, Comparison]):
    def _recomputed(self, record: Record) -> tuple[ComparisonSession, Comparison]:
        return recomputed_comparison(record)

    def _caught_up(self, record: Record, after: int) -> Comparison:
        catch_up_comparison(self.measurement, record, after)
        return self.measurement.result()


def follower_of(path: Path) -> Follower | ComparisonFollower:
    return ComparisonFollower(path) if Record(path).header.comparison else Follower(path)


def stamp(path: Path) -> tuple[int, int] | None:
    """Changes whenever the file does."""
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size
