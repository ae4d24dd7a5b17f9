"""Keysight N7764A optical attenuator. Never send it *RST, which erases its stored settings."""

from typing import Any

from pymeasure.instruments import Channel, Instrument
from pymeasure.instruments.validators import strict_discrete_set, strict_range

from drivers.models.base import Model
from labsense.bench import Bench

TOLERANCE_DB = 0.011


class AttenuatorChannel(Channel):
    __getattribute__ = object.__getattribute__  # for speed, as in Model

    attenuation_db = Channel.control(
        ":INP{ch}:ATT?", ":INP{ch}:ATT %.6f", "Control the attenuation in dB.",
        validator=strict_range, values=(0, 60),
    )  # fmt: skip
    wavelength = Channel.control(
        ":INP{ch}:WAV?", ":INP{ch}:WAV %.3fNM", "Control the wavelength: set in nm, read in metres.",
        validator=strict_range, values=(1260, 1640),
    )  # fmt: skip
    offset_db = Channel.measurement(
        ":INP{ch}:OFFS?", "Get the offset that is added to the attenuation shown."
    )
    shutter = Channel.control(
        ":OUTP{ch}:STAT?", ":OUTP{ch}:STAT %d", "Control the shutter: 1 is open.",
        validator=strict_discrete_set, values=(0, 1),
    )  # fmt: skip
    power_servo = Channel.setting(
        ":OUTP{ch}:POW:CONTR %d", "Set power control, which overrides the attenuation.",
        validator=strict_discrete_set, values=(0, 1),
    )  # fmt: skip

    def move_at_full_speed(self) -> None:
        """It keeps its last user's speed, which may be as low as 0.1 dB/s."""
        self.write(":INP{ch}:ATT:SPE MAX")


class N7764A(Model):
    identity_pattern = r"N77[56]"
    channels = Instrument.MultiChannelCreator(AttenuatorChannel, (1, 3, 5, 7))

    def __init__(self, adapter: Any, bench: Bench) -> None:
        super().__init__(adapter)
        self._used = [light.channel for light in bench.attenuated_lights.values()]
        self._wavelength_nm = bench.wavelength_nm

    def configure(self) -> None:
        for number in self._used:
            channel = self.channels[number]
            channel.power_servo = 0
            channel.move_at_full_speed()
            channel.wavelength = self._wavelength_nm
            self.confirm(channel.wavelength, self._wavelength_nm * 1e-9, 1e-10, "the wavelength")
            # With an offset, the light would be brighter or dimmer than every read-back says.
            if offset := self.number(channel.offset_db, "the offset"):
                raise self.fault(f"channel {number} has an attenuation offset of {offset:g} dB; set it to 0")

    def attenuate(self, channel: int, decibels: float) -> None:
        self.channels[channel].attenuation_db = decibels
        self.settle()
        self.confirm(
            self.attenuation(channel), decibels, TOLERANCE_DB, f"the attenuation of channel {channel}"
        )

    def darken(self, channel: int, decibels: float) -> None:
        """Waits for nothing, so that every channel is told before any is asked."""
        self.channels[channel].move_at_full_speed()  # this also comes before `configure`
        self.channels[channel].attenuation_db = decibels

    def attenuation(self, channel: int) -> float:
        return self.number(self.channels[channel].attenuation_db, f"the attenuation of channel {channel}")

    def open_shutter(self, channel: int) -> None:
        self.channels[channel].shutter = 1
        self.settle()
        if not self.is_open(channel):
            raise self.fault(f"the shutter of channel {channel} is stuck closed")

    def close_shutter(self, channel: int) -> None:
        """Waits for no reply, so that every shutter is told before any is asked."""
        self.channels[channel].shutter = 0

    def is_open(self, channel: int) -> bool:
        return self.flag(self.channels[channel].shutter, f"the shutter of channel {channel}")
