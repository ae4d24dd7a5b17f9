"""From an entry of `labsense.bench.models` to its driver class."""

from pkgutil import resolve_name
from typing import Any

from labsense.bench.models import InstrumentModel
from labsense.errors import InstrumentError

_OF_EVERY_DRIVER = ("identify", "errors", "require_no_errors", "configure", "disconnect")
# What the roles call, by the table of the bench file.
_METHODS = {
    "attenuator": ("attenuate", "attenuation", "darken", "open_shutter", "close_shutter", "is_open"),
    "generator": ("set_phase_volts", "phase_volts"),
    "digitiser": ("capture", "traces"),
    "counter": ("capture",),
    "lockin": ("readings",),
    "pump_monitor": ("power_w",),
    "switch": ("route", "routes"),
    "cryostat": ("temperature",),
}


def driver_of(model: InstrumentModel) -> Any:
    """A driver that is missing or incomplete fails here, before any instrument is contacted."""
    try:
        driver = resolve_name(model.driver)
    except (ImportError, AttributeError) as error:
        raise InstrumentError(f"{model.table}: cannot load the driver of the {model.name}: {error}") from None
    needed = (*_OF_EVERY_DRIVER, *_METHODS[model.table])
    if missing := [name for name in needed if not _is_implemented(getattr(driver, name, None))]:
        raise InstrumentError(f"{model.table}: {model.driver} lacks the method {', '.join(missing)}")
    return driver


def _is_implemented(method: Any) -> bool:
    return callable(method) and not getattr(method, "__isabstractmethod__", False)
