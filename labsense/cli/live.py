"""Runs a measurement in the terminal, with a progress bar and a readable result."""

import math
import time
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

import typer
from rich.progress import BarColumn, Progress, TextColumn
from threadpoolctl import threadpool_limits

from labsense.cli.dry_run import access_for
from labsense.cli.output import console
from labsense.cli.readable import show_result
from labsense.cli.signals import StopRequest, command_permit, stop_on_signals
from labsense.cli.streams import share_one_screen, unhindered_output
from labsense.common.rounding import with_error
from labsense.comparison.outcome import with_interval
from labsense.errors import InputError, LabsenseError
from labsense.options.parameters import Parameters
from labsense.records.schema import ALARM_PREFIX
from labsense.strategy.setup import Setup
from procedures import ComparisonProcedure, TransmittanceProcedure
from procedures.comparison_runner import ComparisonUpdate
from procedures.runner import Update
from simulated_instruments.truth import parse_options

Watched = TransmittanceProcedure | ComparisonProcedure

_EXIT_STATUS = {"finished": 0, "aborted": 130}
# Without a terminal there is no bar, so a log gets a line this often.
_LINE_EVERY_S = 1.0


def start(
    values: Mapping[str, Any], sim: Sequence[str] | None, seed: int | None, json: bool, notify: str
) -> None:
    watch(new_procedure(values, sim, seed, notify), json)


def new_procedure(
    values: Mapping[str, Any], sim: Sequence[str] | None, seed: int | None, notify: str
) -> TransmittanceProcedure:
    """`values` are the procedure's parameters; those that are None keep their defaults."""
    given = {name: value for name, value in values.items() if value is not None}
    Parameters(**{name: value for name, value in given.items() if hasattr(Parameters, name)})
    procedure = TransmittanceProcedure(**given)
    join_to_bench(procedure, sim, seed, notify)
    return procedure


def join_to_bench(procedure: Watched, sim: Sequence[str] | None, seed: int | None, notify: str) -> None:
    procedure.notify = notify
    stated = procedure.given("background_photons").get("background_photons")
    procedure.access = access_for(procedure.bench, parse_options(sim or ()), seed, stated)


@unhindered_output()
def watch(procedure: Watched, json: bool) -> None:
    ready = procedure.prepare()
    setup = ready if isinstance(ready, Setup) else ready.setups[0]
    screen = console(stderr=True)
    said = list(ready.warnings())
    for warning in said:
        screen.print(f"Warning: {warning}", style="yellow")
    with stop_on_signals() as stop:
        failure = follow(procedure, stop, said)
    if procedure.result:
        if json or procedure.result.record:
            known = [*(said if share_one_screen() else ()), *([str(failure)] if failure else ())]
            truth = procedure.access.true_theta(setup.bench)
            show_result(procedure.result, json, known, truth, setup.parameters)
        if simulation := procedure.access.provenance:
            screen.print(f"The dry run's seed was {simulation['seed']}.")
        if failure:
            screen.print(f"labsense: {failure}", style="bold red")
        if procedure.result.record and procedure.result.status in ("aborted", "failed"):
            screen.print(f'To go on: labsense resume "{procedure.result.record}"', soft_wrap=True)
        raise typer.Exit(exit_status(procedure.result.status, failure))


def exit_status(status: str, failure: LabsenseError | None) -> int:
    return _EXIT_STATUS.get(status, 2 if isinstance(failure, InputError) else 1)


def follow(procedure: Watched, stop: StopRequest, said: list[str]) -> LabsenseError | None:
    """Runs it, and returns what made it fail. Each message that is printed joins `said`."""
    procedure.permit, screen = command_permit.get(), console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TextColumn("{task.fields[left]}")
    progress = Progress(*columns, console=screen, transient=True, disable=not screen.is_terminal)
    task = progress.add_task("Connecting", total=None, left="")
    printed_at = -math.inf

    def on_update(update: Update | ComparisonUpdate) -> None:
        nonlocal printed_at
        line, done, left = _progress_line(update), update.result.probes, update.probes_left
        total = None if left is None else done + left
        time_left = f"{timedelta(seconds=math.ceil(update.seconds_left))} left" if update.seconds_left else ""
        progress.update(task, description=line, completed=done, total=total, left=time_left)
        if not screen.is_terminal and time.monotonic() > printed_at + _LINE_EVERY_S:
            printed_at = time.monotonic()
            screen.print(f"{line}  {time_left}".rstrip())

    def on_event(kind: str, message: str) -> None:
        said.append(message)
        screen.print(f"ALARM: {message}" if kind.startswith(ALARM_PREFIX) else message, style="bold yellow")

    procedure.on_update, procedure.on_event = on_update, on_event
    failure = None
    # The matrices are small, and idle BLAS threads would spin on the cores that the instruments need.
    with progress, threadpool_limits(1):
        procedure.should_stop = stop  # type: ignore[method-assign]
        try:
            procedure.execute()
        except LabsenseError as error:
            if procedure.result is None:
                raise
            failure = error
    return failure


def _progress_line(update: Update | ComparisonUpdate) -> str:
    if isinstance(update, Update):
        point = update.point
        return f"{point.total_probes:,} probes  θ = {with_error(point.theta, update.result.error or 0.0)}"
    found = update.result
    gain = f"  gain so far {with_interval(found.advantage, found.advantage_interval)}"
    return f"repeat {update.repeat:,} of {found.repeats_wanted:,}" + gain * bool(found.advantage)
