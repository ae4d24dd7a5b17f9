"""A folder's records at a glance. Nothing is replayed, so a long run lists as fast as a short one."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from fnmatch import fnmatch
from pathlib import Path

from labsense.errors import InputError
from labsense.options.parameters import Parameters
from labsense.records.following import stamp
from labsense.records.reader import Record
from labsense.records.recorded import recorded_result
from labsense.records.schema import ALARM_PREFIX, SUFFIX


@dataclass(frozen=True, kw_only=True)
class Listed:
    """θ is as recorded, or else the last block's. An unreadable file has that status, and a message."""

    path: Path
    created: datetime
    status: str
    message: str = ""
    parameters: Parameters | None = None
    receivers: str = ""  # several for a comparison
    bench: str = ""
    simulated: bool = False
    theta: float | None = None
    error: float | None = None  # statistical and systematic together
    probes: int = 0
    alarms: tuple[str, ...] = ()
    stamp: tuple[int, int] | None = field(default=None, repr=False)

    @property
    def sample(self) -> str:
        return self.parameters.sample if self.parameters else ""


def list_records(folder: Path, earlier: Iterable[Listed] = ()) -> list[Listed]:
    """The newest first. Rows of an `earlier` list are reused where their files have not changed."""
    paths = _records_in(folder)
    known = {(row.path, row.stamp): row for row in earlier if row.status not in ("running", "unreadable")}
    rows = []
    for path in paths:
        now = stamp(path)
        rows.append(known.get((path, now)) or _listed(path, now))
    return sorted(rows, key=lambda row: (row.created, row.path), reverse=True)


def records_named(names: Iterable[Path]) -> list[Path]:
    """Each once. A folder stands for its records, and so does a pattern that no shell has expanded."""
    found: dict[Path, Path] = {}
    for name in names:
        paths = [name]
        if name.is_dir():
            paths = _records_in(name)
        elif not name.exists() and {"*", "?"} & set(name.name):
            paths = [path for path in _records_in(name.parent) if fnmatch(path.name, name.name)]
        if not paths:
            cause = "is a folder with no records" if name.is_dir() else "matches no record"
            raise InputError(f"{name}: {cause}")
        found |= {path.resolve(): path for path in sorted(paths)}
    return list(found.values())


def _records_in(folder: Path) -> list[Path]:
    try:
        return [path for path in folder.iterdir() if path.suffix.lower() == SUFFIX and not path.is_dir()]
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror or error}") from None


def _listed(path: Path, now: tuple[int, int] | None) -> Listed:
    try:
        return replace(_read(Record(path)), stamp=now)
    except InputError as error:
        changed = datetime.fromtimestamp(now[0] / 1e9 if now else 0, UTC)
        return Listed(path=path, created=changed, status="unreadable", message=str(error))


def _read(record: Record) -> Listed:
    header, (status, message) = record.header, record.ending
    alarms = {event.kind: event.message for event in record.events if event.kind.startswith(ALARM_PREFIX)}
    alone = [header.parameters.receiver] if header.kind == "run" else []
    row = Listed(
        path=record.path,
        created=header.created,
        status=status,
        message=message,
        parameters=header.parameters,
        receivers=",".join(header.comparison.receivers if header.comparison else alone),
        bench=header.bench.name,
        simulated=header.bench.simulated,
        alarms=tuple(alarms.values()),
    )
    if result := recorded_result(record):
        return replace(row, theta=result.theta, error=result.error, probes=result.probes)
    if not record.block_count:
        return row
    last = {name: float(column[0]) for name, column in record.history(record.block_count - 1).items()}
    row = replace(row, probes=int(last["total_probes"]))
    error = math.hypot(last["stderr"], last["systematic"])
    # A comparison's blocks hold the θ of single repeats.
    is_known = math.isfinite(last["theta"] + error) and not header.comparison
    return replace(row, theta=last["theta"], error=error) if is_known else row
