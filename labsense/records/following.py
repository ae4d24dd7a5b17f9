"""Keeps up with a record that another process writes, at a cost that goes by the new blocks alone."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from labsense.records.reader import Record
from labsense.records.recorded import Shown, shown_by
from labsense.records.replay import catch_up

# A writer on another computer holds no lock here. It shows only by its blocks, and is trusted this long.
QUIET_S = 120.0


class Follower:
    """What it has `shown` is as of the last `refresh`. It writes nothing."""

    def __init__(self, path: Path, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._stamp = clock, stamp(path)
        self._grew_at: float | None = None
        self.shown = shown_by(Record(path))
        self._told = self.record.block_count

    @property
    def record(self) -> Record:
        return self.shown.record

    @property
    def result(self) -> Any:
        return self.shown.result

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
        was_replayed = before.ending[0] in ("running", "interrupted")
        if not (running and same_run and was_replayed and record.block_count >= self._told):
            self.shown, news = shown_by(record), True
        elif news := news or self.result.status != "running":
            self._told = -1  # until every block is in, so that a failed read starts afresh
            catch_up(job := self.shown.job, record, before.block_count)
            self.shown = Shown.of_job(record, job, job.result())
        self.shown, self._told, self._stamp = replace(self.shown, record=record), record.block_count, seen
        return news


def stamp(path: Path) -> tuple[int, int] | None:
    """Changes whenever the file does."""
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size
