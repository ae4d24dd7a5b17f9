"""What a calibration saw, kept so that it can be drawn beside its fit."""

from contextlib import suppress
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

from labsense.common.arrays import Floats
from labsense.physics.blocks import Block
from labsense.physics.probes import Detection, Probe
from labsense.physics.readouts import readout_of
from labsense.physics.setting import COMMANDED, Setting

DetectorName = Literal["idler", "return"]
NotNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]

# Standard errors. One sound calibration in a thousand misses by more.
_FAILING = 3.3


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Reading(Table):
    """Some probes in a row at one setting."""

    step: str
    probe: Probe
    detection: Detection
    signal_photons: NotNegative
    omega: NotNegative
    phase: float
    sample_in: bool
    return_blocked: bool
    # The histogram by idler and return count, or for homodyne detection the one row (n, Σx, Σx²),
    # and for photodiodes (n, Σx, Q, ν).
    statistics: tuple[tuple[int | float, ...], ...]
    fitted_means: tuple[float, float] | None = (
        None  # idler and return counts a probe, or a signal and its offset
    )
    fitted_offset: float | None = None  # the pump phase at a setting of 0, at that time
    fitted_phase: float | None = None  # and at this setting
    noise_over_shot: tuple[float, float] | None = None  # on photodiodes, with its error

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        with suppress(ValueError):
            if self.probes >= 1:
                return self
        raise ValueError("statistics: are not those of any probes")

    @classmethod
    def of(cls, step: str, block: Block) -> Self:
        rows: NDArray[Any] = np.atleast_2d(block.statistics).astype(block.readout.statistics_type)
        setting = {name: getattr(block.setting, name) for name in COMMANDED}
        return cls(step=step, statistics=rows.tolist(), **setting)

    @property
    def block(self) -> Block:
        setting = Setting(**{name: getattr(self, name) for name in COMMANDED})
        return Block(setting, readout_of(setting).from_rows(np.array(self.statistics, dtype=float)))

    @property
    def probes(self) -> int:
        return self.block.probes


class PulseHeights(Table):
    """A histogram with even bins."""

    unit: Literal["photons", "V"]  # volts where no filter could be learnt
    low: float
    high: float
    counts: Annotated[tuple[Annotated[int, Field(ge=0)], ...], Field(min_length=1)]
    fitted: tuple[float, ...] = ()  # from the first bin, as far as the fit reaches

    @property
    def middles(self) -> Floats:
        return self.low + (self.high - self.low) * (np.arange(len(self.counts)) + 0.5) / len(self.counts)


class EmptyBeam(Table):
    """The θ that a run found with the sample out, before this check corrected the calibration."""

    receiver: str
    probes: int
    theta: float
    stderr: Positive
    systematic: NotNegative
    history: tuple[tuple[int, float, float], ...] = ()  # probes, θ and its statistical error

    @property
    def error(self) -> float:
        return float(np.hypot(self.stderr, self.systematic))

    @property
    def has_failed(self) -> bool:
        return abs(self.theta - 1) > _FAILING * self.error


class StepData(Table):
    readings: tuple[Reading, ...] = ()
    pulse_heights: dict[DetectorName, PulseHeights] = {}
    empty_beam: EmptyBeam | None = None


def mean_counts(table: Floats) -> Floats:
    """The mean idler and return counts of a histogram, or of a table of chances."""
    return np.array([np.average(np.arange(len(each)), weights=each) for each in (table.sum(1), table.sum(0))])
