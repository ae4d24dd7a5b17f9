"""The tables that describe detectors."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from labsense.bench.fields import Efficiency, Flag, NonNegative, Number, Positive, Table, Whole, within
from labsense.physics.optics import Response

MAX_RESOLUTION = 100
RANGE_V = (0.008, 40.0)

Volts = Annotated[Number, within(-100, 100)]
Chance = Annotated[Number, within(0, 1)]


class Input(Table):
    """A channel of the digitiser or the counter. The counter has no use for the other keys."""

    channel: Annotated[Whole, within(1, 64)] | None = None
    range_v: Annotated[Number, within(*RANGE_V)] = 1.6  # full scale
    centre_v: Volts = 0.0
    impedance: Literal["50", "1M"] = "1M"


class Homodyne(Input):
    """quadrature = (mean volts within the gate − zero_v) / volts_per_unit, where the vacuum's σ is 1/2."""

    volts_per_unit: Positive
    zero_v: Volts = 0.0
    gate: tuple[Whole, Whole] | None = None  # first sample, and one past the last
    efficiency: Efficiency = 1.0
    noise: NonNegative = 0.0
    steered: Flag = False  # whether the pump's phase shifter also moves the local oscillator


class Detector(Input):
    efficiency: Efficiency = 1.0
    dark_counts: Annotated[Number, within(0, 10)] = 0.0
    resolution: Annotated[Whole, within(1, MAX_RESOLUTION)] | None = None
    weights: tuple[Number, ...] | None = None
    tail_weights: Annotated[tuple[tuple[Number, ...], ...], Field(min_length=1, max_length=32)] | None = None
    baseline_weights: tuple[Number, ...] | None = None
    thresholds: Annotated[tuple[Number, ...], Field(min_length=1, max_length=MAX_RESOLUTION)] | None = None
    confusion: tuple[tuple[Chance, ...], ...] | None = None

    @property
    def response(self) -> Response:
        resolution = len(self.thresholds) if self.thresholds else self.resolution or Response().resolution
        return Response(resolution, self.confusion)

    @model_validator(mode="after")
    def _filter_is_whole(self) -> Self:
        if (self.weights is None) != (self.thresholds is None):
            raise ValueError("give both weights and thresholds, or neither")
        if self.weights is not None and not any(self.weights):
            raise ValueError("weights must not all be 0")
        if (self.tail_weights is None) != (self.baseline_weights is None):
            raise ValueError("give both tail_weights and baseline_weights, or neither")
        if self.tail_weights and self.baseline_weights is not None:
            lengths = {len(row) for row in (*self.tail_weights, self.baseline_weights)}
            if self.weights is None or lengths != {len(self.weights)}:
                raise ValueError("baseline_weights and each row of tail_weights must be as long as weights")
        if any(low >= high for low, high in pairwise(self.thresholds or ())):
            raise ValueError("thresholds must ascend")
        if self.thresholds and self.resolution not in (None, len(self.thresholds)):
            raise ValueError(f"resolution must equal the number of thresholds, {len(self.thresholds)}")
        if self.confusion is not None:
            bins = self.response.resolution + 1
            if len(self.confusion) < bins or any(len(row) != bins for row in self.confusion):
                raise ValueError(f"confusion must have {bins} columns and at least {bins} rows")
            if any(abs(sum(row) - 1) > 1e-6 for row in self.confusion):
                raise ValueError("each row of confusion must add up to 1")
        return self


class Photodiode(Input):
    """Photodiodes on one amplifier, which every receiver of a broadband bench shares. A probe is one gate."""

    receivers: Annotated[tuple[Literal["opa", "conjugate"], ...], Field(max_length=2)] = ("conjugate",)
    bandwidth_hz: Annotated[
        Number, within(1, 1e15)
    ]  # of the light. A gate holds this over probe_rate_hz in modes
    efficiency: Efficiency = 1.0
    noise: NonNegative = 0.0  # the electronics', in electrons rms a gate
    # Volts for each ampere. Without it the reading has an unknown unit, which a calibration then finds.
    transimpedance_ohm: Positive | None = None
    settling_s: Annotated[Number, within(0, 1)] = 0.0  # left out of the traces after each edge of the flip
    # The laser's local oscillator, in photoelectrons a gate. Without it the bench has no laser receiver.
    oscillator_photons: Annotated[Number, within(1, 1e20)] | None = None


class Paths(Table):
    """Transmission from the source, and from the sample, to the receiver."""

    eta_idler: Efficiency = 1.0
    eta_return: Efficiency = 1.0
