"""`labsense plan`."""

import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labsense.cli import options
from labsense.cli.output import JsonFlag, console, print_json
from labsense.common.numbers import parse_number

if TYPE_CHECKING:
    from labsense.planning.planner import Plan

_LABEL_WIDTH, _COLUMN_WIDTH = 26, 9


def plan(
    theta: Annotated[str, typer.Option(metavar="NUMBER", help="A guess of θ.")] = "0.5",
    ns: options.Signal = options.DEFAULT_NS,
    nb: options.Background = None,
    precision: Annotated[
        str, typer.Option(metavar="NUMBER", help="The wanted standard error of θ.")
    ] = "0.01",
    bench: options.Bench = "ideal",
    calibration: options.Calibration = None,
    idler_only: options.IdlerOnly = False,
    resolution: options.Resolution = None,
    fock_photons: options.FockPhotons = None,
    modes: options.Modes = None,
    json: JsonFlag = False,
) -> None:
    """Compare the receivers on a bench: their settings, predicted gain over a laser, and time."""
    from labsense.planning import planner

    made = planner.plan(
        parse_number(theta, "theta"),
        signal_photons=parse_number(ns, "ns"),
        background_photons=options.number(nb, "nb"),
        precision=parse_number(precision, "precision"),
        idler_only=idler_only,
        fock_photons=options.count(fock_photons, "fock-photons"),
        modes=options.number(modes, "modes"),
        bench=bench,
        calibration=calibration,
        **options.resolutions(resolution),
    )
    if json:
        print_json(made.as_dict())
    else:
        _show(made, bench)


def _duration(seconds: float) -> str:
    for unit, size, limit in (("s", 1, 120), ("min", 60, 120), ("h", 3600, 72), ("d", 86_400, 999)):
        if seconds < size * limit:
            return f"{seconds / size:.{3 if seconds >= size else 1}g} {unit}"
    return f"{seconds / 31_557_600:.2g} a"


def _short(value: float) -> str:
    return f"{value:.3g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


_LINES: tuple[tuple[str, str, Callable[[Any], str]], ...] = (
    ("Fisher information, probe", "fisher", _short),
    ("  in a run", "fisher_in_run", _short),
    ("Predicted gain over laser", "advantage", _short),
    ("Share of quantum bound", "share_of_bound", "{:.1%}".format),
    ("Systematic error", "systematic", lambda error: _short(float(f"{error:.2g}"))),
    ("Probes needed", "probes", _short),
    ("Photons sent", "photons", _short),
    ("Time", "seconds", _duration),
    ("  at the measured rate, Hz", "measured_rate_hz", _short),
    ("Squeezing ω", "omega", "{:.4f}".format),
    ("  in dB", "squeezing_db", "{:.2f}".format),
    ("Amplifier gain G", "gain", "{:.4f}".format),
    ("Source attenuation, dB", "source_attenuation_db", "{:.2f}".format),
    ("Pump attenuation, dB", "pump_attenuation_db", "{:.2f}".format),
    ("Pump power, mW", "pump_power_w", lambda watts: _short(1000 * watts)),
    ("Pump phase, V", "phase_v", "{:.3f}".format),
    ("Resolution K for 99%", "resolution_needed", str),
    ("Kept by click detectors", "click_share", "{:.1%}".format),
)


def _show(made: "Plan", bench: str) -> None:
    screen = console()
    screen.print(
        f"θ = {made.theta:g}, nS = {made.signal_photons:g}, nB = {made.background_photons:.4g} "
        f"on bench {bench}, for an error of {made.precision:g}",
        style="bold",
    )
    screen.print(
        f"Quantum bounds a probe: {made.fisher['upper_bound']:.4g} for any state, "
        f"{made.fisher['tmsv_qfi']:.4g} for twin beams\n"
    )
    rows = {name: {**vars(row), **row.pump_settings} for name, row in made.receivers.items()}
    is_measured = any(row.measured_rate_hz for row in made.receivers.values())
    width = min(screen.width, 80)
    across = max((width - _LABEL_WIDTH) // _COLUMN_WIDTH, 1)
    for first in range(0, len(rows), across):
        names = list(rows)[first : first + across]
        screen.print(" " * _LABEL_WIDTH + "".join(name.rjust(_COLUMN_WIDTH) for name in names), style="bold")
        for label, key, show in _LINES:
            if key == "measured_rate_hz" and not is_measured:
                continue
            label = "Time with no dead time" if key == "seconds" and not is_measured else label
            cells = ("-" if rows[name].get(key) is None else show(rows[name][key]) for name in names)
            screen.print(label.ljust(_LABEL_WIDTH) + "".join(cell.rjust(_COLUMN_WIDTH) for cell in cells))
        screen.print()
    reasons: dict[str, list[str]] = {}
    for name, row in made.receivers.items():
        if row.unavailable:
            reasons.setdefault(row.unavailable, []).append(name)
    for note in (*(f"No {', '.join(names)}: {why}." for why, names in reasons.items()), *made.notes):
        screen.print(textwrap.fill(note, width, initial_indent="- ", subsequent_indent="  "))
    screen.print(textwrap.fill(made.recommendation, width), style="bold")
