"""Prepares a sweep from the command line's words, and takes it in the terminal."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import typer

from labsense.bench.fields import nearest
from labsense.cli import options
from labsense.cli.live import exit_status, follow, new_procedure
from labsense.cli.output import console, print_json
from labsense.cli.prompts import wait_for_enter
from labsense.cli.signals import StopRequest, stop_on_signals
from labsense.cli.streams import unhindered_output
from labsense.common.rounding import with_error
from labsense.errors import InputError, LabsenseError
from labsense.options.parameters import OPTIONS
from labsense.physics.receivers import Receiver
from labsense.reporting.figure_style import FigureStyle
from labsense.reporting.wording import is_endless, printable
from labsense.runs.result import SIMULATED, Result
from labsense.sweeps.series import TRUE_THETA, TRUTH, Row, label_of
from labsense.sweeps.steps import Step, prepare_all, require_few_runs, seed_at
from labsense.sweeps.values import sweep_values
from procedures import TransmittanceProcedure
from procedures.safety import EmergencyStopped, UnsafeBench

# By what may be typed. The flag of a switch that is on by default means its opposite, so is left out.
_NAMES = {
    **{option.flag: name for name, option in OPTIONS.items() if option.default is not True},
    **{name.replace("_", "-"): name for name in (*OPTIONS, "fock_photons", "resolution", TRUE_THETA)},
    f"{TRUTH}theta": TRUE_THETA,
}


@dataclass(frozen=True)
class _Run:
    step: Step
    procedure: TransmittanceProcedure
    warnings: Sequence[str]


def prepared_sweep(
    over: Sequence[str], values: Mapping[str, Any], sim: Sequence[str] | None, seed: int | None, notify: str
) -> list[_Run]:
    rows = _rows(over)
    receivers = [OPTIONS["receiver"].parse(each) for each in rows.get("receiver", [values["receiver"]])]
    for name in rows:
        if not any(_applies(name, receiver) for receiver in receivers):
            raise InputError(f"over: {label_of(name)} has no effect with {' or '.join(receivers)}")

    def prepare(step: Step, place: int) -> _Run:
        own, truth = dict(values), list(sim or ())
        for name, text in step.items():
            if name == TRUE_THETA or name.startswith(TRUTH):
                truth.append(f"{'theta' if name == TRUE_THETA else name.removeprefix(TRUTH)}={text}")
            elif name in OPTIONS:
                own[name] = OPTIONS[name].parse(text, OPTIONS[name].flag)
            else:
                own |= (
                    options.resolutions(text) if name == "resolution" else {name: options.count(text, name)}
                )
        # An option goes to the receivers that can take it. If none can, the run refuses it.
        for name in own:
            if not _applies(name, own["receiver"]) and any(_applies(name, each) for each in receivers):
                own[name] = None
        procedure = new_procedure(own, truth, seed_at(seed, place), notify)
        setup = procedure.prepare()
        if is_endless(setup.parameters):
            raise InputError("window: a monitor never ends; give --probes too")
        return _Run(step, procedure, setup.warnings())

    steps = [dict(zip(rows, each, strict=True)) for each in itertools.product(*rows.values())]
    return prepare_all(steps, prepare)


def _rows(over: Sequence[str]) -> dict[str, list[str]]:
    rows: dict[str, list[str]] = {}
    for assignment in over:
        typed, equals, text = assignment.partition("=")
        typed = typed.strip().lower().lstrip("-")
        if not equals:
            raise InputError(f'over: write NAME=VALUES, as in nb="0.1 0.3 1", not {assignment!r}')
        name = _NAMES.get(typed.replace("_", "-"), typed if typed.startswith(TRUTH) else "")
        if not name:
            raise InputError(f"over: {typed!r} cannot be swept; {nearest(typed, list(_NAMES))}")
        if name in rows:
            raise InputError(f"over: {typed} is given twice; put all its values in one list")
        rows[name] = sweep_values(text, typed)
        if len(rows[name]) == 1 and "," in rows[name][0]:
            raise InputError(f"{typed}: {text!r} could be one number or several; part values by spaces")
    require_few_runs(math.prod(map(len, rows.values())))
    return rows


def _applies(name: str, receiver: Receiver) -> bool:
    if name == "fock_photons":
        return receiver.sends_fock_states
    return name not in OPTIONS or OPTIONS[name].about.applies(receiver)


@unhindered_output()
def take_sweep(
    runs: Sequence[_Run], keep_going: bool, folder: Path, figures: FigureStyle | None, json: bool
) -> None:
    """However it ends, the runs that were taken get their table."""
    screen, rows, status, said = console(stderr=True), list[Row](), 0, list[str]()
    with stop_on_signals() as stop:
        for place, run in enumerate(runs):
            swept = ", ".join(f"{label_of(name)} {text}" for name, text in run.step.items())
            screen.print(f"Run {place + 1} of {len(runs)}: {printable(swept)}", style="bold")
            for warning in (each for each in run.warnings if each not in said):
                said.append(warning)
                screen.print(f"Warning: {warning}", style="yellow")
            result, failure = _take(run, runs[place - 1] if place else None, stop)
            if failure:
                screen.print(f"labsense: {failure}", style="bold red")
            if result and result.record:
                rows.append(Row(run.step, result, getattr(run.procedure, "sample", "")))
                if result.status in ("aborted", "failed"):
                    screen.print(f'To go on with it: labsense resume "{result.record}"', soft_wrap=True)
            ending = exit_status(result.status if result else "failed" if failure else "aborted", failure)
            ending = 130 if stop.made and place + 1 < len(runs) else ending
            status = ending or status
            # A sweep never goes on by itself past an open shutter or an emergency stop.
            grave = isinstance(failure, UnsafeBench | EmergencyStopped)
            if ending == 130 or grave or (failure and not keep_going):
                break
    _conclude(rows, {0: "finished", 130: "interrupted"}.get(status, "failed"), folder, figures, json)
    raise typer.Exit(status)


def _take(run: _Run, before: _Run | None, stop: StopRequest) -> tuple[Result | None, LabsenseError | None]:
    sample = run.step.get("sample")
    needs_hands = sample and not run.procedure.access.provenance
    words = f"Put in the sample {sample}, and press Enter."
    try:
        if needs_hands and (before is None or before.step["sample"] != sample):
            try:
                wait_for_enter(lambda: console(stderr=True).print(words), stop)
            except InputError:
                raise InputError("sample: someone must change it, but the input has ended") from None
        failure = None if stop.made else follow(run.procedure, stop, [])
    except LabsenseError as error:
        failure = error
    return run.procedure.result, failure


def _conclude(
    rows: Sequence[Row], status: str, folder: Path, figures: FigureStyle | None, json: bool
) -> None:
    from labsense.reporting.series_files import entry, sweep_table_in, write_series

    if rows and not json:
        _show(rows)
    written = write_series(rows, sweep_table_in(folder), figures) if rows else []
    if json:
        runs = [entry(row) | {"record": row.result.record, "alarms": row.result.alarms} for row in rows]
        files = dict(itertools.zip_longest(("csv", "plot"), written[:2])) | {"figures": written[2:]}
        print_json({"runs": runs, "status": status, **files})
    else:
        console().print("\n".join([f"Sweep {status}.", *(f"Written to {path}" for path in written)]))


def _show(rows: Sequence[Row]) -> None:
    from rich.table import Table

    table = Table(*map(label_of, rows[0].swept), "θ", "Probes", "Predicted gain", "Status", box=None)
    for row in rows:
        result = row.result
        table.add_row(
            *map(printable, row.swept.values()),
            "" if result.theta is None else with_error(result.theta, result.error or 0.0),
            f"{result.probes:,}",
            "" if result.advantage is None else f"{result.advantage:.2f}",
            result.status + ", ALARM" * bool(result.alarms),
        )
    if any(row.result.simulated for row in rows):
        console().print(SIMULATED, style="bold magenta")
    console().print(table, soft_wrap=False)
