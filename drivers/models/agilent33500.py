"""Keysight 33500 generator: the probe clock on channel 1, and the pump phase voltage on channel 2."""

import re
from typing import Any

from pymeasure.instruments.agilent import Agilent33500

from drivers.models.base import Model
from labsense.bench import Bench

TOLERANCE_V = 0.002
_TWO_CHANNELS = r", ?33([56][12]2|5[12]0)[AB]"
_MODES = ("BURS", "SWE", "AM", "FM", "PM", "PWM", "FSK", "BPSK", "SUM")


class ClockAndPhase(Model):
    identity_pattern = r"^[^,]*, ?33[56]\d\d[AB]"

    def __init__(self, adapter: Any, bench: Bench) -> None:
        super().__init__(adapter)
        assert bench.generator
        generator = Agilent33500(adapter)
        self._clock, self._phase = generator.ch_1, generator.ch_2
        self._table, self._rate_hz = bench.generator, bench.probe_rate_hz
        self._drives_phase = "squeezer" in bench.attenuated_lights

    def identify(self) -> str:
        identity = super().identify()
        if self._drives_phase and not re.search(_TWO_CHANNELS, identity):
            raise self.fault(
                f"the {identity.split(',')[1].strip()} has one channel, and the pump phase needs a second"
            )
        return identity

    def configure(self) -> None:
        channels = (1, 2) if self._drives_phase else (1,)
        self.clear_leftovers(
            *(f"SOUR{channel}:TRAC OFF" for channel in channels if self._drives_phase),
            *(f"SOUR{channel}:{mode}:STAT 0" for channel in channels for mode in _MODES),
            *(f"OUTP{channel}:{name} NORM" for channel in channels for name in ("POL", "MODE")),
        )
        clock = self._clock
        # The generator assumes a 50 Ω load, and would give a high impedance twice the voltage.
        clock.output_load = "INF"
        clock.shape = "PULS"
        clock.pulse_hold = "WIDT"  # or a new frequency would keep the duty cycle, and change the width
        clock.pulse_width = self._table.clock_width_s
        clock.frequency = self._rate_hz
        clock.voltage_high = self._table.clock_high_v
        clock.voltage_low = 0
        clock.output = True
        self.confirm(clock.frequency, self._rate_hz, 1e-6 * self._rate_hz, "the clock frequency")
        if self._drives_phase:
            self._phase.output_load = "INF"
            self._phase.shape = "DC"
            self._phase.output = True

    def set_phase_volts(self, volts: float) -> None:
        self._phase.offset = volts
        self.confirm(self.phase_volts(), volts, TOLERANCE_V, "the phase voltage")

    def phase_volts(self) -> float:
        if not self.flag(self.ask("OUTP2?"), "the output of channel 2"):
            raise self.fault("the output of channel 2, the phase voltage, is off")
        return self.number(self._phase.offset, "the phase voltage")
