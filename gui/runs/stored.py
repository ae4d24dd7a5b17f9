"""Runs from records. This is slow, and touches no Qt."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from gui.runs.comparison import ComparisonRun
from gui.runs.run import TIMED_BLOCKS, Run, title_of
from gui.runs.simulator import SimulatorHooks
from labsense.errors import InputError
from labsense.records.following import ComparisonFollower, Follower, follower_of
from labsense.records.reader import Record
from labsense.records.schema import BREAKS, Event
from labsense.runs.summary import details
from labsense.strategy.setup import Setup
from procedures import ComparisonProcedure, TransmittanceProcedure


def opened(path: Path, simulator: SimulatorHooks) -> Run:
    """Contacts no instrument."""
    follower = follower_of(path)
    run = _shown(follower, simulator)
    run.follower = None if run.state == "finished" else follower
    return run


def follow(run: Run) -> list[Event]:
    """Brings an opened run up to date with its record, and returns the new events."""
    assert run.follower
    before = run.follower.record
    if not run.follower.refresh():
        return []
    _take_news(run, run.follower, before)
    return run.follower.record.events[len(before.events) :]


def resumed(path: Path, simulator: SimulatorHooks, chosen_bench: str) -> Run:
    """Uses the chosen bench's addresses if it is the record's bench, and else those in the record."""
    follower = follower_of(path)
    record, run = follower.record, _shown(follower, simulator)
    if not run.can_resume:
        raise InputError(f"{path}: this run is {follower.result.status}, so there is nothing to resume")
    run.state = "waiting"
    if not record.header.simulation:
        with suppress(InputError):
            run.procedure = procedure = _prepared(record, simulator, chosen_bench)
            ready = procedure.prepare()
            run.bench = (ready if isinstance(ready, Setup) else ready.setups[0]).bench
            return run
    run.procedure = _prepared(record, simulator, "")
    return run


def _prepared(
    record: Record, simulator: SimulatorHooks, bench: str
) -> TransmittanceProcedure | ComparisonProcedure:
    kind = ComparisonProcedure if record.header.comparison else TransmittanceProcedure
    procedure = kind.resuming(record, bench)
    procedure.access, procedure.preview = simulator.access_to_resume(record.header.simulation), True
    procedure.prepare()
    return procedure


def _shown(follower: Follower | ComparisonFollower, simulator: SimulatorHooks) -> Run:
    if isinstance(follower, ComparisonFollower):
        compared = ComparisonRun(ComparisonProcedure.resuming(follower.record), follower.measurement)
        _take_news(compared, follower, None)
        return compared
    record, setup = follower.record, follower.measurement.setup
    run = Run(TransmittanceProcedure.resuming(record), setup.bench, setup, title_of(setup))
    if record.header.simulation:
        # A truth that this version cannot read should not keep the measurement from being seen.
        with suppress(InputError, KeyError, TypeError, AttributeError):
            run.true_theta = simulator.true_theta(setup.bench, record.header.simulation)
    _take_news(run, follower, None)
    return run


def _take_news(run: Run, follower: Follower | ComparisonFollower, before: Record | None) -> None:
    record, status = follower.record, follower.result.status
    if isinstance(follower, Follower):
        _take_blocks(run, follower, before)
    elif isinstance(run, ComparisonRun):
        run.take_session(follower.measurement)
        run.take_comparison(follower.result)
    run.seconds = sum((each.ended - each.started).total_seconds() for each in record.sessions if each.ended)
    run.state = "elsewhere" if status == "running" else status


def _take_blocks(run: Run, follower: Follower, before: Record | None) -> None:
    record, result, strategy = follower.record, follower.result, follower.measurement.strategy
    seen = before.block_count if before else 0
    run.course.take_record(record, seen)
    # The rate is that of the latest blocks since the last break.
    latest = max(seen, record.block_count - TIMED_BLOCKS)
    for stored, probes in zip(record.blocks(latest), record.history(latest)["total_probes"], strict=True):
        if stored.after_break:
            run.restart_timing()
        run.take_readings(stored.time, stored.request.stage, probes, stored.block.monitors)
    if record.header.parameters.keep != "none" and record.block_count > seen:
        first_stage_end = seen + np.flatnonzero(record.history(seen)["stage"] == 0)[-1:] + 1
        for number in sorted({*first_stage_end.tolist(), record.block_count}):
            run.take_shots(record.raw(number))
    if follower.measurement.inference.estimate:
        run.take_details(details(follower.measurement.inference.estimate))
    run.probes_left = strategy.probes_left
    if run.probes_left is not None:
        run.progress = 100 * result.probes / max(result.probes + run.probes_left, 1)
    last = record.events[-1] if record.events else None
    run.trouble = last.message if last and last.kind in BREAKS and last.time > run.monitors_at else ""
    run.result = result
