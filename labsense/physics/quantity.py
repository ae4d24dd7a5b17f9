"""All that labsense knows about one quantity of the optics, beside what it does to the light."""

import math
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Quantity:
    """Errors and priors are in the quantity's unit, or in its square where it is `squared`."""

    ideal: float  # on a perfect bench
    words: str  # its name for people
    unit: str = ""
    cause: str  # its line in an error budget
    low: float = 1e-4  # the range of a fit, and of a calibration file
    high: float = 100.0
    prior: float  # so wide that it only shares out a product whose factors the data cannot tell apart
    # The default of the bench file's [uncertainty], never squared. None where it has no such key.
    uncertainty: float | None
    stated_in: str | None = None  # its key in the bench file, as "table.key"
    # The counts depend on its square, which a fit then varies so as to have a slope at 0.
    squared: bool = False
    of_diodes: bool = False  # only a bench with photodiodes has it
    at_turning_point: bool = False  # its error acts only in second order
    fault: str | None = None  # what an alarm says when the data contradict it
    plausible_fault: float = 0.0  # how far off it could plausibly be
    slip: str | None = None  # what to check when a calibration finds it far from the bench file's

    def __post_init__(self) -> None:
        if (self.fault is None) != (self.plausible_fault == 0):
            raise TypeError(f"{self.words}: give both fault and plausible_fault, or neither")
        if not self.low <= self.ideal <= self.high:
            raise TypeError(f"{self.words}: its ideal value must lie from low to high")

    def fit_error(self, value: float, uncertainty: float) -> float:
        """The error of what a fit varies. A squared quantity's uncertainty is the one upwards."""
        return (value + uncertainty) ** 2 - value**2 if self.squared else uncertainty

    def stated_error(self, value: float, fit_error: float) -> float:
        return math.sqrt(value**2 + fit_error) - value if self.squared else fit_error


def declared(**description: Any) -> Any:
    """A field of `Optics`, with the arguments of `Quantity`."""
    quantity = Quantity(**description)
    return field(default=quantity.ideal, metadata={"quantity": quantity})
