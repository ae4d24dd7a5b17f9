"""The instrument models that a bench file can name. Each is one entry here, and one driver module."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import BeforeValidator

from labsense.bench import bluefors, instruments, tagger


@dataclass(frozen=True)
class InstrumentModel:
    name: str  # calibrations keep it in their fingerprint, so it never changes
    table: str  # of the bench file
    keys: type[instruments.Instrument]  # a model with keys of its own subclasses those of its table
    driver: str  # `module:Class`, imported only when a bench is driven
    channels: Sequence[int | str] = ()


# The first model of each table is its default.
MODELS = (
    InstrumentModel(
        "N7764A", "attenuator", instruments.Attenuator, "drivers.models.n7764a:N7764A", (1, 3, 5, 7)
    ),
    InstrumentModel("33500", "generator", instruments.Generator, "drivers.models.agilent33500:ClockAndPhase"),
    InstrumentModel(
        "InfiniiVision",
        "digitiser",
        instruments.DigitiserTable,
        "drivers.models.infiniivision:InfiniiVision",
        range(1, 5),
    ),
    InstrumentModel(
        "LeCroy", "digitiser", instruments.DigitiserTable, "drivers.models.lecroy:LeCroy", range(1, 5)
    ),
    InstrumentModel(
        "counter", "counter", instruments.Counter, "drivers.models.counter:PhotonNumberCounter", range(1, 65)
    ),
    InstrumentModel(
        "PicoQuant", "counter", tagger.TaggerTable, "drivers.models.picoquant:PicoQuant", range(1, 65)
    ),
    InstrumentModel("SR830", "lockin", instruments.LockIn, "drivers.models.sr830:LockIn"),
    InstrumentModel("PM100", "pump_monitor", instruments.PumpMonitor, "drivers.models.pm100:PM100"),
    InstrumentModel("N773xA", "switch", instruments.Switch, "drivers.models.n773xa:N773xA"),
    InstrumentModel(
        "372",
        "cryostat",
        instruments.Cryostat,
        "drivers.models.lakeshore372:LakeShore372",
        ("A", *range(1, 17)),
    ),
    InstrumentModel(
        "Bluefors",
        "cryostat",
        bluefors.BlueforsTable,
        "drivers.models.bluefors:TemperatureController",
        range(1, 13),
    ),
    InstrumentModel(
        "BlueforsControl",
        "cryostat",
        bluefors.BlueforsControlTable,
        "drivers.models.bluefors:ControlSoftware",
        range(1, 13),
    ),
)

# What a table's model is when `[drivers]` names a lab's own class for it.
OWN = "own"
OWN_MODELS = {
    "digitiser": InstrumentModel(
        OWN,
        "digitiser",
        instruments.OwnDigitiserTable,
        "drivers.roles.own_instruments:OwnDigitiser",
        range(1, 65),
    ),
    "switch": InstrumentModel(
        OWN, "switch", instruments.OwnSwitchTable, "drivers.roles.own_instruments:OwnSwitch"
    ),
}


def model_named(table: str, name: object = None) -> InstrumentModel:
    """In any letter case, or the table's default."""
    if name == OWN and table in OWN_MODELS:
        return OWN_MODELS[table]
    models = {model.name.lower(): model for model in MODELS if model.table == table}
    key = next(iter(models)) if name is None else str(name).lower()
    if key not in models:
        known = ", ".join(model.name for model in models.values())
        raise ValueError(f"unknown model {name!r}; the choices are {known}")
    return models[key]


def read_table(table: str) -> BeforeValidator:
    """Validates an instrument's table with the keys of the model that it names."""

    def read(given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        model = model_named(table, given.get("model"))
        return model.keys.model_validate({**given, "model": model.name})

    return BeforeValidator(read)


def channel_choices(model: InstrumentModel) -> str:
    if isinstance(model.channels, range):
        return f"from {model.channels[0]} to {model.channels[-1]}"
    *first, last = map(repr, model.channels)
    return f"{', '.join(first)} or {last}" if first else last
