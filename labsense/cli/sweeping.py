"""Prepares a sweep from the command line's words or from a record, and takes it in the terminal."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import typer
from rich.table import Table

from labsense.bench import Bench, load_bench
from labsense.bench.fields import nearest
from labsense.cli import options
from labsense.cli.dry_run import access_to_resume
from labsense.cli.live import exit_status, follow, new_procedure, resumed_procedure
from labsense.cli.output import console, print_json
from labsense.cli.prompts import wait_for_enter
from labsense.cli.signals import stop_on_signals
from labsense.cli.streams import unhindered_output
from labsense.common.rounding import with_error
from labsense.errors import InputError
from labsense.jobs.sweep import Sweep
from labsense.options.parameters import OPTIONS
from labsense.physics.receivers import Receiver
from labsense.records.reader import Record
from labsense.records.recorded import shown_by
from labsense.records.replay import records_of_sweep
from labsense.reporting.figure_style import FigureStyle
from labsense.reporting.wording import is_endless, printable
from labsense.runs.result import SIMULATED
from labsense.strategy.offers import has_effect, with_defaults
from labsense.sweeps.series import TRUE_THETA, TRUTH, Row, label_of
from labsense.sweeps.steps import Step, prepare_all, require_few_runs, seed_at
from labsense.sweeps.values import sweep_values
from procedures import TransmittanceProcedure
from procedures.job import JobProcedure, bench_to_resume_on
from procedures.safety import EmergencyStopped, UnsafeBench
from procedures.transmittance import join_in_a_sweep

# By what may be typed. The flag of a switch that is on by default means its opposite, so is left out.
_NAMES = {
    **{option.flag: name for name, option in OPTIONS.items() if option.default is not True},
    **{name.replace("_", "-"): name for name in (*OPTIONS, "fock_photons", "resolution", TRUE_THETA)},
    f"{TRUTH}theta": TRUE_THETA,
}


def start_sweep(
    over: Sequence[str], values: Mapping[str, Any], sim: Sequence[str] | None, seed: int | None,
    notify: str, json: bool, fail_on_alarm: bool, **plan_options: Any,
) -> None:  # fmt: skip
    rows, bench = _rows(over), load_bench(values["bench"])
    values, applies = with_defaults(bench, values), partial(_applies, bench)
    receivers = [OPTIONS["receiver"].parse(each) for each in rows.get("receiver", [values["receiver"]])]
    for name in rows:
        if not any(applies(name, receiver) for receiver in receivers):
            raise InputError(f"over: {label_of(name)} has no effect with {' or '.join(receivers)}")

    def prepare(step: Step, place: int) -> TransmittanceProcedure:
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
            if not applies(name, own["receiver"]) and any(applies(name, each) for each in receivers):
                own[name] = None
        procedure = new_procedure(TransmittanceProcedure, own, truth, seed_at(seed, place), notify)
        if is_endless(procedure.prepare().setup.parameters):
            raise InputError("window: a monitor never ends; give --probes too")
        return procedure

    steps = [dict(zip(rows, each, strict=True)) for each in itertools.product(*rows.values())]
    procedures = prepare_all(steps, prepare)
    sweep = Sweep(join_in_a_sweep(procedures, steps, **plan_options))
    _take(sweep, dict(enumerate(procedures)), json, fail_on_alarm)


def resume_sweep(record: Record, bench: str, notify: str, json: bool, fail_on_alarm: bool) -> None:
    """Takes the unfinished and the missing runs of the record's sweep. It returns only if there are none."""
    plan, records = record.header.sweep, records_of_sweep(record)
    assert plan
    sweep = Sweep(plan, {place: shown_by(each).result for place, each in records.items()})
    if not sweep.left:
        return
    # The latest session has the addresses and limits that were given last.
    latest = max(records.values(), key=lambda each: each.last_started)
    shared = {"calibration": record.header.calibration, "folder": str(record.path.parent)}

    def prepare(place: int) -> JobProcedure[Any]:
        if place in records:
            return resumed_procedure(records[place], bench, notify)
        run, same_bench = plan.runs[place], bench_to_resume_on(latest, bench)
        procedure = TransmittanceProcedure(**run.options | shared | {"bench": same_bench})
        procedure.notify, procedure.sweep = notify, plan.at(place)
        procedure.access = access_to_resume(run.simulation)
        procedure.prepare()
        return procedure

    _take(sweep, {place: prepare(place) for place in sweep.left}, json, fail_on_alarm, resumed=True)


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


def _applies(bench: Bench, name: str, receiver: Receiver) -> bool:
    if name == "fock_photons":
        return receiver.sends_fock_states
    return name not in OPTIONS or has_effect(name, receiver, bench)


@unhindered_output()
def _take(
    sweep: Sweep, procedures: Mapping[int, JobProcedure[Any]], json: bool, fail_on_alarm: bool,
    *, resumed: bool = False,
) -> None:  # fmt: skip
    """However it ends, the runs that were taken get their table."""
    screen, runs, status, said, in_beam = console(stderr=True), sweep.plan.runs, 0, list[str](), None
    with stop_on_signals() as stop:
        while (place := sweep.ask()) is not None:
            procedure, step = procedures[place], runs[place].swept
            swept = ", ".join(f"{label_of(name)} {text}" for name, text in step.items())
            screen.print(f"Run {place + 1} of {len(runs)}: {printable(swept)}", style="bold")
            try:
                if step.get("sample") not in (None, "", in_beam) and not procedure.access.provenance:
                    in_beam = step["sample"]
                    wait_for_enter(
                        partial(screen.print, f"Put in the sample {in_beam}, and press Enter."), stop
                    )
                failure = follow(procedure, stop, said)
            except InputError:
                failure = InputError("sample: someone must change it, but the input has ended")
                in_beam = None
            if failure:
                screen.print(f"labsense: {failure}", style="bold red")
            sweep.tell(place, procedure.outcome, failed=failure is not None)
            status = 130 if stop.made and sweep.left else exit_status(procedure, failure) or status
            # A sweep never goes on by itself past an open shutter or an emergency stop.
            if status == 130 or isinstance(failure, UnsafeBench | EmergencyStopped):
                break
    results = sweep.result()
    if results and sweep.unfinished:
        screen.print(f'To go on: labsense resume "{results[max(results)].record}"', soft_wrap=True)
    told = _conclude(sweep, {0: "finished", 130: "interrupted"}.get(status, "failed"), json)
    if json:
        print_json(results[sweep.plan.place].as_dict() | {"sweep": told} if resumed else told)
    raise typer.Exit(status or int(fail_on_alarm and any(each.alarms for each in results.values())))


def _conclude(sweep: Sweep, status: str, json: bool) -> dict[str, Any]:
    """Writes the table and the plot, and gives what --json prints."""
    from labsense.reporting.series_files import entry, sweep_table_in, write_series

    runs, written = sweep.plan.runs, list[Path]()
    rows = [
        Row(runs[at].swept, each, runs[at].options.get("sample", "")) for at, each in sweep.result().items()
    ]
    if rows and (record := rows[0].result.record):
        if not json:
            _show(rows)
        style = FigureStyle(**sweep.plan.figures) if sweep.plan.figures else None
        written = write_series(rows, sweep_table_in(record.parent), style)
    if not json:
        console().print("\n".join([f"Sweep {status}.", *(f"Written to {path}" for path in written)]))
    entries = [entry(row) | {"record": row.result.record, "alarms": row.result.alarms} for row in rows]
    files = dict(itertools.zip_longest(("csv", "plot"), written[:2])) | {"figures": written[2:]}
    return {"runs": entries, "status": status, **files}


def _show(rows: Sequence[Row]) -> None:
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
