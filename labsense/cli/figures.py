"""`labsense figures`."""

from pathlib import Path
from typing import Annotated

import typer

from labsense.cli import options
from labsense.cli.output import JsonFlag, console, print_json


def figures(
    full: Annotated[
        bool,
        typer.Option("--full/--quick", help="96 values of n with 50,000 trials each, or 17 with 10,000."),
    ] = False,
    seed: options.Seed = None,
    workers: options.Workers = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the figures.")] = Path("figures"),
    json: JsonFlag = False,
) -> None:
    """Draw the paper's four computed figures."""
    from labsense.cli.workers import computing, worker_count
    from labsense.reporting.paper import write_figures
    from labsense.studies.paper import convergence_study

    study, files, status = convergence_study(full, seed), [], "finished"
    try:
        with computing(study.total_trials, worker_count(workers)) as (executor, on_trials):
            for path in write_figures(out, study, executor, on_trials):
                files.append(path)
    except KeyboardInterrupt:
        status = "interrupted"
    if json:
        print_json({"files": files, "seed": study.seed, "status": status})
    else:
        console().print("\n".join(map(str, files)))
    raise typer.Exit(0 if status == "finished" else 130)
