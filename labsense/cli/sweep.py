"""`labsense sweep`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from labsense.cli import options
from labsense.cli.output import JsonFlag


@options.with_run_options
def sweep(
    over: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=VALUES",
            help='An option of run, or sim.KEY, and its values, as in nb="0.1 0.3 1" or '
            '"sim.theta=linspace(0.1, 0.9, 5)". A second one runs in full for each value of the first.',
        ),
    ],
    bench: options.Bench = "ideal",
    resolution: options.Resolution = None,
    fock_photons: options.FockPhotons = None,
    calibration: options.Calibration = None,
    sim: options.Sim = None,
    seed: options.Seed = None,
    keep_going: Annotated[bool, typer.Option("--keep-going", help="Go on after a failed run.")] = False,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the records, the table and the plot.")
    ] = Path("runs"),
    figures: options.Figures = None,
    width_mm: options.WidthMm = None,
    notify: options.Notify = "",
    fail_on_alarm: options.FailOnAlarm = False,
    json: JsonFlag = False,
    **asked: Any,
) -> None:
    """Measure θ once for each value of an option, and give one table and one plot."""
    style = options.figure_style(figures, width_mm)
    values = options.run_values(asked, bench, resolution, fock_photons, calibration, out)

    from labsense.cli.sweeping import start_sweep

    plan = {"keep_going": keep_going, "figures": style and vars(style)}
    start_sweep(over, values, sim, seed, notify, json, fail_on_alarm, **plan)
