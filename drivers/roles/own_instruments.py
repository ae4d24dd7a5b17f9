"""A lab's own digitiser or switch, made to look like one of labsense's."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from drivers.models.base import Model
from drivers.models.digitiser import Digitiser
from drivers.models.grid import Grid, Samples, Segments, cut
from drivers.roles.attributes import route_name
from drivers.roles.own import OwnRole
from drivers.roles.protocols import Input, Recording, Traces
from drivers.roles.readers import channel_of
from labsense.bench import Bench
from labsense.errors import InstrumentError

# An abort and the interlock are heard between calls, so each asks for only so long a stretch of probes.
_LONGEST_CALL_S = 0.25
# The top code of 8 bits lies 0.8% short of full scale.
_CLIPPED_FROM = 0.99
# With no second clock edge in reach, a row gives one trace however long it is.
_NO_PERIOD_S = 1e9


class _OwnModel(Model):
    """Its adapter is the lab's class, which has no error queue."""

    adapter: OwnRole

    def identify(self) -> str:
        return self.adapter.identify()

    def errors(self) -> list[str]:
        return []

    def configure(self) -> None:
        self.adapter.configure()


class OwnSwitch(_OwnModel):
    def __init__(self, role: OwnRole, bench: Bench) -> None:
        super().__init__(role)
        assert bench.switch
        self._named = {route for routes in bench.switch_routes.values() for route in routes}

    def routes(self, slot: int) -> list[str]:
        """A number is the same route however the bench file spells it."""
        position = self.adapter.position(slot)
        return [each for each in self._named if route_name(each) == position] or [position]

    def route(self, slot: int, route: str) -> None:
        self.adapter.route(slot, route)
        if not self.watch.until(lambda: route in self.routes(slot), self.timeout_s):
            raise self.fault(f"slot {slot} did not move to {route}; it reads {self.routes(slot)[0][:40]!r}")


class OwnDigitiser(_OwnModel, Digitiser):
    def __init__(self, role: OwnRole, bench: Bench) -> None:
        super().__init__(role, bench)
        table = self._table
        inputs = {
            channel_of(each): Input(each.range_v, each.centre_v, each.impedance) for each in self._inputs
        }
        timing = table.sample_interval_s, table.samples_per_probe, table.delay_s
        self._recording = Recording(inputs, *timing, table.trigger_level_v, bench.probe_rate_hz)

    def configure(self) -> None:
        super().configure()
        self.adapter.prepare(self._recording)

    def traces(self, channels: Sequence[int], probes: int) -> Iterator[dict[int, Samples]]:
        asked = self._recording
        grid = Grid(asked.delay_s, asked.interval_s, asked.samples, _NO_PERIOD_S)
        most = min(math.ceil(_LONGEST_CALL_S * asked.probe_rate_hz), self._table.max_points // asked.samples)
        for done in range(0, probes, most):
            some = min(most, probes - done)
            if not (traces := cut(self._capture_anew(channels, some), grid, some)):
                end_s = asked.delay_s + (asked.samples - 1) * asked.interval_s
                raise InstrumentError(
                    f"{self.name}: its traces do not cover {asked.delay_s:g} to {end_s:g} s after the clock"
                )
            yield traces

    def capture(self, channels: Sequence[int], segments: int) -> dict[int, Segments]:
        given = self.adapter.traces(segments, list(channels))
        if not isinstance(given, Mapping) or not set(channels) <= given.keys():
            raise self.fault(f"traces() must give a dictionary with the channels {list(channels)}")
        return {channel: self._segments(given[channel], channel, segments) for channel in channels}

    def _segments(self, given: Any, channel: int, probes: int) -> Segments:
        asked = self._recording
        on_own_grid = isinstance(given, Traces)
        traces = given if on_own_grid else Traces(given, asked.interval_s, asked.delay_s)
        try:
            # A copy, since a card may fill the same memory again.
            volts, starts_s = np.array(traces.volts), np.array(traces.start_s, float)
            interval_s = float(traces.interval_s)
        except (TypeError, ValueError):
            raise self.fault(f"traces() gave no table of numbers for channel {channel}") from None
        width = volts.shape[-1] if on_own_grid and volts.ndim == 2 else asked.samples
        if volts.shape != (probes, width) or volts.dtype.kind != "f":
            raise self.fault(
                f"traces() must give volts as floats of shape {(probes, width)}, "
                f"not {volts.dtype} of shape {volts.shape}"
            )
        if not np.isfinite(volts).all():
            raise self.fault("traces() gave a value that is not finite")
        if starts_s.shape not in ((), (probes,)) or not np.isfinite(starts_s).all():
            raise self.fault("traces() must give one start_s, or one for each probe")
        if not 1e-4 * asked.interval_s <= interval_s <= 1.01 * asked.interval_s:
            raise InstrumentError(
                f"{self.name}: it samples every {interval_s:g} s, which must be at most "
                f"digitiser.sample_interval_s = {asked.interval_s:g}, and at least 1/10,000 of that"
            )
        range_v, centre_v, _ = asked.inputs[channel]
        reach = _CLIPPED_FROM * range_v / 2
        limits = centre_v - reach, centre_v + reach
        return Segments(volts.astype(np.float32, copy=False), 1.0, 0.0, interval_s, starts_s, limits)
