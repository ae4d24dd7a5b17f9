"""Several runs' results against what differs between them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from labsense.common.arrays import Floats
from labsense.common.numbers import parse_number
from labsense.errors import InputError
from labsense.options.declaration import AS_NEEDED
from labsense.options.parameters import DEFAULT_BACKGROUND, OPTIONS
from labsense.records.schema import Header
from labsense.runs.result import Result
from labsense.sweeps.steps import Step

TRUTH = "sim."
TRUE_THETA = "true_theta"
_LABELS = {TRUE_THETA: "True θ", "fock_photons": "Fock photons", "resolution": "Resolution", "bench": "Bench"}
# These change no result, or follow from other settings.
_INCIDENTAL = ("notes", "keep", "block_probes", f"{TRUTH}rate", f"{TRUTH}fault_at")
_MOST_CURVES = 8
_LOG_FROM_RATIO = 20


@dataclass(frozen=True)
class Row:
    swept: Step
    result: Result
    sample: str = ""

    @property
    def is_doubtful(self) -> bool:
        return bool(self.result.alarms) or self.result.status not in ("finished", "limited")


@dataclass(frozen=True)
class Curve:
    """NaN where a run has no such figure."""

    name: str
    x: Floats
    theta: Floats
    low: Floats
    high: Floats
    error: Floats
    gain: Floats
    doubtful: Floats  # θ again, for the runs that raised an alarm or did not finish


@dataclass(frozen=True)
class Series:
    across: str
    names: tuple[str, ...]  # of the places 0, 1, ... along the axis, where the values are no numbers
    log: bool
    curves: tuple[Curve, ...]


def label_of(name: str) -> str:
    if name in OPTIONS:
        return OPTIONS[name].about.label
    return _LABELS.get(name) or name.replace(TRUTH, "Simulated ")


def as_number(text: str) -> float | None:
    try:
        return parse_number(text, "")
    except InputError:
        return None


def swept_value(name: str, text: str) -> float | str:
    """A count is read as its option reads it, since "1,000" would else be 1."""
    try:
        value = OPTIONS[name].parse(text) if name in OPTIONS else as_number(text)
    except InputError:  # for a field that its run does not use
        return text
    return value if isinstance(value, int | float) and not isinstance(value, bool) else text


def differences(headers: Sequence[Header]) -> list[Step]:
    """For each record, the settings that are not the same in all."""
    settings = [_settings(header) for header in headers]
    names = dict.fromkeys(name for each in settings for name in each if name not in _INCIDENTAL)
    varied = [name for name in names if len({each.get(name, "") for each in settings}) > 1]
    return [{name: each.get(name, "") for name in varied} for each in settings]


def _settings(header: Header) -> dict[str, str]:
    parameters, source = header.parameters, header.bench.fock_source
    settings = {name: option.text(getattr(parameters, name)) for name, option in OPTIONS.items()}
    settings |= {name: settings[name] or AS_NEEDED for name, option in OPTIONS.items() if option.type is bool}
    if parameters.background_photons is None and not header.calibration:
        settings["background_photons"] = str(DEFAULT_BACKGROUND)
    if source and parameters.receiver.sends_fock_states:
        settings["fock_photons"] = str(source.photons)
    for key, value in (header.simulation or {}).get("truth", {}).items():
        if key != "nb" or as_number(str(value)) != parameters.background_photons:
            settings[TRUE_THETA if key == "theta" else TRUTH + key] = str(value)
    return settings | {"bench": header.bench.name}


def series_of(rows: Sequence[Row]) -> Series:
    """Along the axis goes the number that takes the most values. The other settings tell the curves apart."""
    columns = {name: [swept_value(name, row.swept[name]) for row in rows] for name in rows[0].swept}
    numeric = [name for name, values in columns.items() if not any(isinstance(v, str) for v in values)]
    across = max(numeric or columns, key=lambda name: len(set(columns[name])), default="")
    names: list[str] = []
    if across in numeric:
        places = np.array(columns[across], dtype=float)
    else:
        texts = [row.swept[across] or "default" if across else str(i) for i, row in enumerate(rows, 1)]
        names = list(dict.fromkeys(texts))
        places = np.array([names.index(text) for text in texts], dtype=float)
    groups, telling = defaultdict(list), _telling(rows, across)
    for index, row in enumerate(rows):
        others = (_worded(name, row.swept[name]) for name in telling)
        groups[", ".join(others)].append(index)
    members = groups if len(groups) <= _MOST_CURVES else {"": list(range(len(rows)))}
    curves = tuple(_curve(name, places[own], [rows[i] for i in own]) for name, own in members.items())
    log = not names and places.min() > 0 and places.max() >= _LOG_FROM_RATIO * places.min()
    return Series(label_of(across) or "Run", tuple(names), bool(log), curves)


def _telling(rows: Sequence[Row], across: str) -> list[str]:
    """The other settings, without those that follow from the ones before, as chopping does the receiver."""

    def kinds(names: list[str]) -> int:
        return len({tuple(row.swept[name] for name in names) for row in rows})

    telling: list[str] = []
    for name in rows[0].swept:
        if name != across and (kinds([name]) == 1 or kinds([*telling, name]) > kinds(telling)):
            telling.append(name)
    return telling


def _worded(name: str, text: str) -> str:
    return text if name in ("receiver", "sample") and text else f"{label_of(name)} {text or 'default'}"


def _curve(name: str, places: Floats, rows: Sequence[Row]) -> Curve:
    figures = np.array([_figures(row) for row in rows], dtype=float)
    order = np.argsort(places, kind="stable")
    return Curve(name, places[order], *figures[order].T)


def _figures(row: Row) -> tuple[Any, ...]:
    result = row.result
    interval = (None, None) if result.theta is None else result.interval
    return result.theta, *interval, result.error, result.advantage, result.theta if row.is_doubtful else None
