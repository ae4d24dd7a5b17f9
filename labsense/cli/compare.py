"""`labsense compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from labsense.cli import options
from labsense.cli.output import JsonFlag
from labsense.options.parameters import COMPARED, DEFAULT_PROBES, DEFAULT_RECEIVERS, DEFAULT_REPEATS


@options.with_options([name for name in COMPARED if name != "probes"])
def compare(
    bench: options.Bench = "ideal",
    receiver: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LIST",
            help=f"The verdict is on the first that is not coherent.  [default: {DEFAULT_RECEIVERS}]",
        ),
    ] = None,
    probes: Annotated[
        str | None, options.declared("probes", f"In each repeat.  [default: {DEFAULT_PROBES:,}]")
    ] = None,
    repeats: Annotated[
        str, typer.Option(metavar="COUNT", help="Measurements by each receiver. 200 give a ratio to ±30%.")
    ] = str(DEFAULT_REPEATS),
    resolution: options.Resolution = None,
    fock_photons: options.FockPhotons = None,
    calibration: options.Calibration = None,
    sim: options.Sim = None,
    seed: options.Seed = None,
    out: options.RecordFolder = Path("runs"),
    notify: options.Notify = "",
    json: JsonFlag = False,
    **asked: Any,
) -> None:
    """Measure the advantage over a laser, from the scatter of receivers that take turns."""
    values = {
        **asked,
        **options.resolutions(resolution),
        "bench": bench,
        "receiver": receiver or None,
        "probes": probes,
        "repeats": options.count(repeats, "repeats"),
        "fock_photons": options.count(fock_photons, "fock-photons"),
        "calibration": calibration and str(calibration),
        "folder": str(out),
    }
    from labsense.cli.live import join_to_bench, watch
    from procedures import ComparisonProcedure

    given = {name: value for name, value in values.items() if value is not None}
    procedure = ComparisonProcedure(**given)
    join_to_bench(procedure, sim, seed, notify)
    watch(procedure, json)
