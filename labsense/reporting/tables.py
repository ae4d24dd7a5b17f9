"""A record as tables, in pieces small enough for any record to fit in memory."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import islice, zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from labsense.errors import InputError
from labsense.records.reader import Record, StoredBlock
from labsense.records.recorded import Shown
from labsense.records.schema import MONITORS, POINT_COLUMNS, Event
from labsense.runs.result import Result

if TYPE_CHECKING:
    from pandas import DataFrame

Piece = dict[str, NDArray[Any]]

_FLAGS = ("clipped", "piled_up", "mistimed")
_ROWS_A_PIECE = 2000
# These come last, so that older columns keep their places. `phase` is the setting's.
_TRACKED = {"tracked_phase": "phase", "tracked_phase_stderr": "phase_stderr"}
_SIGNAL = ("signal_mean", "signal_variance", "signal_freedom")
_ESTIMATES = tuple(name for name in POINT_COLUMNS if name not in _TRACKED.values())
_BLOCK_TYPES = {
    **{"block": int, "time": float, "stage": int, "probe": object, "detection": object},
    **dict.fromkeys(("signal_photons", "omega_commanded", "phase"), float),
    **{"probes": int, "quadrature_sum": float, "quadrature_square_sum": float},
    **dict.fromkeys(_FLAGS, int),
    **dict.fromkeys((*MONITORS, *_ESTIMATES), float),
    **{"total_probes": int, "simulated": int, "sample_in": int, "after_break": int},
    **dict.fromkeys((*_TRACKED, *_SIGNAL), float),
}
_REPEAT_FIGURES = {
    "last_block": int,
    **dict.fromkeys(("time", "photons", "theta", "stderr", "systematic"), float),
}
_COUNT_TYPES = {"block": int, "idler": float, "return": float, "count": int}
_EVENT_TYPES = {"time": float, "probes": int, "kind": object, "message": object}


def blocks(record: Record) -> Iterator[Piece]:
    """One row a block: its setting as read back, and the estimate after it."""
    history, simulated = record.history(), record.header.bench.simulated
    rows = (
        (
            *_block_row(stored),
            *(history[name][index] for name in _ESTIMATES),
            *(simulated, stored.block.setting.sample_in, stored.after_break),
            *(history[name][index] for name in _TRACKED.values()),
            *(stored.block.readout.scatter(stored.block.statistics) or [math.nan] * len(_SIGNAL)),
        )
        for index, stored in enumerate(record.blocks())
    )
    return _pieces(rows, _BLOCK_TYPES)


def counts(record: Record) -> Iterator[Piece]:
    """One row for each result that a block saw. NaN stands for a detector that was not read."""
    return _pieces((row for stored in record.blocks() for row in _count_rows(stored)), _COUNT_TYPES)


def repeats(shown: Shown) -> Piece:
    """One row for each measurement of a comparison, in the order taken."""
    rows: list[dict[str, Any]] = [
        {"repeat": number, "receiver": str(receiver)}
        | {name: getattr(each, name) for name in _REPEAT_FIGURES}
        | {"alarms": " ".join(each.alarms), "simulated": shown.result.simulated}
        for receiver, own in shown.repeats.items()
        for number, each in enumerate(own, start=1)
    ]
    rows.sort(key=lambda row: row["last_block"])
    types = {"repeat": int, "receiver": object, **_REPEAT_FIGURES, "alarms": object, "simulated": int}
    return {name: np.array([row[name] for row in rows], dtype=kind) for name, kind in types.items()}


def events(record: Record) -> Iterator[Piece]:
    """With each failure, and each break that was resumed, which the record keeps with its sessions."""
    every = sorted([*record.events, *_breaks(record)], key=lambda event: event.time)
    return _pieces(((each.time, each.probes, each.kind, each.message) for each in every), _EVENT_TYPES)


def _breaks(record: Record) -> Iterator[Event]:
    for session, later in zip_longest(record.sessions, record.sessions[1:]):
        if session.result and session.ended and (later or session.status == "failed"):
            probes = session.result["probes"]
            yield Event(session.ended.timestamp(), probes, session.status, session.message)
        elif later:
            # Of a kill, only what came last before it is known.
            history, resumed_at = record.history(), later.started.timestamp()
            before = history["time"] < resumed_at
            probes = int(history["total_probes"][before].max(initial=0))
            time = history["time"][before].max(initial=session.started.timestamp())
            time = max([time, *(each.time for each in record.events if each.time < resumed_at)])
            yield Event(float(time), probes, "interrupted", "The run was cut off before it could end.")
        if later:
            yield Event(later.started.timestamp(), probes, "resume", "The run was resumed.")


def raw(record: Record) -> Iterator[tuple[int, Piece]]:
    """Each block's number and what it kept, with one row a probe."""
    if record.header.parameters.keep != "none":
        for number in range(1, record.block_count + 1):
            yield number, record.raw(number)


def description(shown: Shown) -> dict[str, Any]:
    """All that is not a table, as JSON can hold it."""
    sessions = [
        vars(session)
        | {
            "started": session.started.isoformat(),
            "ended": session.ended and session.ended.isoformat(),
            "bench": session.bench.model_dump(mode="json"),
        }
        for session in shown.record.sessions
    ]
    found = shown.result.as_dict() | {"record": shown.record.path.name}
    return {"result": found, **shown.record.header.entries(), "sessions": sessions}


def summary(shown: Shown) -> dict[str, Any]:
    """The result and the parameters as single values, under names such as `result.interval.0`."""
    header = shown.record.header
    nested = {
        "created": header.created.isoformat(),
        "bench": header.bench.name,
        "result": shown.result.as_dict() | {"record": shown.record.path.name},
        "parameters": asdict(header.parameters),
        "simulation": header.simulation,
    }
    return dict(_flat("", nested))


def _flat(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping | list | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _flat(f"{name}.{key}" if name else str(key), item)
    elif value is not None:
        yield name, value


def _block_row(stored: StoredBlock) -> tuple[Any, ...]:
    block, setting = stored.block, stored.block.setting
    sums = block.readout.sums(block.statistics) or (math.nan, math.nan)
    return (
        stored.number, stored.time, stored.request.stage, str(setting.probe), str(setting.detection),
        setting.signal_photons, setting.omega, setting.phase, block.probes, *sums,
        *(block.flagged.get(name, 0) for name in _FLAGS),
        *(block.monitors.get(name, math.nan) for name in MONITORS),
    )  # fmt: skip


def _count_rows(stored: StoredBlock) -> Iterator[tuple[Any, ...]]:
    detection, table = stored.block.setting.detection, stored.block.histogram
    if table is not None:
        for idler, returned in np.argwhere(table).tolist():
            yield (
                stored.number,
                idler if detection.counts_idler else math.nan,
                returned if detection.counts_return else math.nan,
                table[idler, returned],
            )


def _pieces(rows: Iterator[tuple[Any, ...]], types: Mapping[str, type]) -> Iterator[Piece]:
    """At least one piece, so that a table without rows still has its columns."""
    while True:
        some = list(islice(rows, _ROWS_A_PIECE))
        yield {
            name: np.array([row[index] for row in some], dtype=kind)
            for index, (name, kind) in enumerate(types.items())
        }
        if len(some) < _ROWS_A_PIECE:
            return


def record_blocks(record: Result | str | os.PathLike[str]) -> "DataFrame":
    """A record's blocks as a pandas table.

    Parameters
    ----------
    record : Result, str or path
        The record, or the result of its run. The run may still be going on.

    Returns
    -------
    pandas.DataFrame
        One row for each block, indexed by its number from 1. The columns are those of the blocks that
        `labsense export` writes: the setting as read back, `probes`, and the estimate after the block,
        such as `total_probes`, `theta` and `stderr`. `time` is a date in UTC.

    Raises
    ------
    InputError
        If there is no such record, or it is damaged.

    Examples
    --------
    >>> result = labsense.run("counter", receiver="heralded", probes=3000, block_probes=1000)
    >>> labsense.record_blocks(result)["total_probes"].iloc[-1].item()
    3000
    """
    import pandas as pd

    path = record.record if isinstance(record, Result) else record
    if path is None:
        raise InputError("record: this result has none, as it does not come from a run")
    frame = pd.concat(map(pd.DataFrame, blocks(Record(path))))
    return frame.assign(time=pd.to_datetime(frame["time"], unit="s", utc=True)).set_index("block")
