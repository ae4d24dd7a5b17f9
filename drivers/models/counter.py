"""Electronics that return photon numbers or clicks. The vocabulary is labsense's own, and no vendor's."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drivers.models.base import Model
from labsense.bench import Bench

_COMMANDS = {
    "identify": "*IDN?",
    "start": ":COUN:STAR {probes}",
    "done": ":COUN:DONE?",
    "fetch": ":COUN:DATA? {channel}",
    "abort": ":COUN:ABOR",
    "error": ":SYST:ERR?",
}


class PhotonNumberCounter(Model):
    def __init__(self, adapter: Any, bench: Bench) -> None:
        super().__init__(adapter)
        assert bench.counter
        self._commands, self._rate_hz = _COMMANDS | bench.counter.commands.given, bench.probe_rate_hz
        self.identity_query, self.error_query = self._commands["identify"], self._commands["error"]
        self.max_probes = bench.counter.max_probes

    def configure(self) -> None:
        self.write(self._commands["abort"])

    def capture(self, channels: Iterable[int], probes: int) -> dict[int, NDArray[np.uint8]]:
        self.write(self._commands["start"].replace("{probes}", f"{probes:d}"))
        self.require_no_errors()
        self.await_probes(
            lambda: self.number(self.ask(self._commands["done"]), "its progress"), probes / self._rate_hz
        )
        return {channel: self._fetch(channel, probes) for channel in channels}

    def _fetch(self, channel: int, probes: int) -> NDArray[np.uint8]:
        payload = self.ask_block(self._commands["fetch"].replace("{channel}", f"{channel:d}"), probes)
        if len(payload) != probes:
            raise self.fault(f"its block for channel {channel} holds {len(payload)} of {probes} probes")
        return np.frombuffer(payload, np.uint8)
