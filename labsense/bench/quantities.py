"""The tables [light] and [uncertainty], whose keys follow from the quantities of the optics."""

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import create_model

from labsense.bench.fields import Number, Table, within
from labsense.physics.optics import QUANTITIES


def _table(name: str, keys: dict[str, tuple[float, float, float]]) -> Any:
    """From each key's lowest, highest and default value."""
    fields: dict[str, Any] = {
        key: (Annotated[Number, within(low, high)], default) for key, (low, high, default) in keys.items()
    }
    return create_model(name, __base__=Table, **fields)


if TYPE_CHECKING:

    class StatedLight(Table):
        modes: float = 1.0
        overlap: float = 1.0

    class StatedUncertainties(Table): ...

else:
    # The quantities that belong to no one instrument.
    StatedLight = _table(
        "StatedLight",
        {
            name: (each.low, each.high, each.ideal)
            for name, each in QUANTITIES.items()
            if each.stated_in == f"light.{name}"
        },
    )
    # Standard uncertainties; that of the background is relative. The defaults suit data sheets' figures.
    StatedUncertainties = _table(
        "StatedUncertainties",
        {
            name: (0.0, each.high if name == "modes" else 1.0, each.uncertainty)
            for name, each in QUANTITIES.items()
            if each.uncertainty is not None
        },
    )
