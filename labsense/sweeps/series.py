"""Several runs' results against what differs between them."""

from collections.abc import Sequence
from dataclasses import dataclass

from labsense.common.numbers import parse_number
from labsense.errors import InputError
from labsense.options.declaration import AS_NEEDED
from labsense.options.parameters import OPTIONS
from labsense.records.schema import Header
from labsense.runs.result import Result
from labsense.sweeps.steps import Step

TRUTH = "sim."
TRUE_THETA = "true_theta"
_LABELS = {TRUE_THETA: "True θ", "fock_photons": "Fock photons", "resolution": "Resolution", "bench": "Bench"}
# These change no result, or follow from other settings.
_INCIDENTAL = ("notes", "keep", "block_probes", f"{TRUTH}rate", f"{TRUTH}fault_at")


@dataclass(frozen=True)
class Row:
    swept: Step
    result: Result
    sample: str = ""

    @property
    def is_doubtful(self) -> bool:
        return bool(self.result.alarms) or self.result.status not in ("finished", "limited")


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
        settings["background_photons"] = str(float(header.bench.optics().background_photons))
    if source and parameters.receiver.sends_fock_states:
        settings["fock_photons"] = str(source.photons)
    for key, value in (header.simulation or {}).get("truth", {}).items():
        if key != "nb" or as_number(str(value)) != parameters.background_photons:
            settings[TRUE_THETA if key == "theta" else TRUTH + key] = str(value)
    return settings | {"bench": header.bench.name}
