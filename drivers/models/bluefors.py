"""Bluefors thermometry over HTTP. It is only read, and a reading counts only while it is known to be new."""

import math
import os
import time
from abc import abstractmethod
from typing import Any, NamedTuple
from urllib.parse import urlencode

from drivers.errors import InvalidReading
from drivers.io.link import Link
from drivers.io.web import WebServer
from drivers.models.base import Model
from labsense.bench import Bench
from labsense.bench.bluefors import BlueforsControlTable, BlueforsTable

# Not a key of the bench file, which every record holds a copy of.
KEY_VARIABLE = "LABSENSE_BLUEFORS_KEY"
_SCANNER_POLL_S = 0.1
_CLOCK_SLACK_S = 5.0
_SOUND_STATUSES = ("SYNCHRONIZED", "INDEPENDENT")


class _Reading(NamedTuple):
    kelvin: float | None
    stamp: float | None  # seconds since 1970, by the cryostat's clock
    flaw: str = ""


class _Bluefors(Model):
    identity = ""

    def __init__(self, link: Link, bench: Bench) -> None:
        super().__init__(link)
        assert isinstance(bench.cryostat, BlueforsTable)
        self._table = table = bench.cryostat
        self._server = WebServer(link.name, table.address, table.timeout_s, link.watch, table.certificate)
        self._reading = _Reading(None, None, "it has not measured this thermometer")
        self._taken_at = -math.inf  # or later, by time.monotonic()
        self._last_reply: tuple[Any, float] | None = None  # and when it was asked for
        self._has_waited = False

    def identify(self) -> str:
        self._poll()
        return self.identity

    def errors(self) -> list[str]:
        return []  # it has no error queue

    def configure(self) -> None:
        """Nothing is set."""

    def temperature(self) -> float:
        """In kelvin. Only the first call, made with the shutters closed, waits for the scanner."""
        self._poll()
        deadline = time.monotonic() + self._table.max_age_s
        while not self._has_waited and self._taken_at == -math.inf and time.monotonic() < deadline:
            self.watch.sleep(_SCANNER_POLL_S)
            self._poll()
        self._has_waited = True
        kelvin, _, flaw = self._reading
        if flaw or kelvin is None or kelvin <= 0:
            raise InvalidReading(f"{self.name}: {flaw or 'the thermometer has no valid reading'}")
        if (age_s := time.monotonic() - self._taken_at) > self._table.max_age_s:
            cause = f"is {age_s:.0f} s old" if age_s < math.inf else "never changes"
            raise InvalidReading(
                f"{self.name}: its last reading {cause}, and cryostat.max_age_s is {self._table.max_age_s:g}"
            )
        return kelvin

    def _poll(self) -> None:
        asked_at = time.monotonic()
        document, server_time = self._server.get(self._path())
        try:
            reading = self._parse(document)
        except (KeyError, TypeError, AttributeError):
            raise self.fault(f"its reply is not that of a {self.identity}; check the table") from None
        before, self._last_reply = self._last_reply, (document, asked_at)
        is_repeated = before is not None and before[0] == document
        if reading is None or is_repeated:
            return
        if reading.stamp is None:
            # All that is known is that it is newer than the reply before.
            self._reading, self._taken_at = reading, before[1] if before else -math.inf
            return
        if reading.stamp == self._reading.stamp:
            self._reading = self._reading if self._reading.flaw else reading
            return
        # A cryostat's clock is often wrong, so the age is judged by that same clock where possible.
        age_s = (time.time() if server_time is None else server_time) - reading.stamp
        if age_s < -_CLOCK_SLACK_S:
            reading = reading._replace(flaw=f"its reading is dated {-age_s:.0f} s ahead; set its clock")
        self._reading, self._taken_at = reading, asked_at - max(age_s, 0.0)

    @abstractmethod
    def _path(self) -> str: ...

    @abstractmethod
    def _parse(self, document: Any) -> _Reading | None:
        """None for another thermometer's reading."""


class TemperatureController(_Bluefors):
    """It gives only its latest measurement, of whichever channel it scanned last."""

    identity = "Bluefors temperature controller"

    def _path(self) -> str:
        return "/channel/measurement/latest"

    def _parse(self, document: Any) -> _Reading | None:
        if _finite(document["channel_nr"]) != self._table.channel:
            return None
        return _Reading(_finite(document.get("temperature")), _finite(document.get("timestamp")))


class ControlSoftware(_Bluefors):
    """It keeps a thermometer's last valid value for ever, also once the thermometer has failed."""

    identity = "Bluefors control software"
    _table: BlueforsControlTable

    def _path(self) -> str:
        path, key = f"/values/{self._table.node.replace('.', '/')}", os.environ.get(KEY_VARIABLE)
        return f"{path}?{urlencode({'key': key})}" if key else path

    def _parse(self, document: Any) -> _Reading:
        node = self._table.node
        data = document["data"]
        content = (data if data.get("name") == node else data[node])["content"]
        valid = content.get("latest_valid_value")
        if not valid:
            return _Reading(None, None, f"{node} has no valid value")
        milliseconds = _finite(valid.get("date"))
        reading = _Reading(_finite(valid.get("value")), None if milliseconds is None else milliseconds / 1e3)
        for sample in (valid, content.get("latest_value") or valid):
            if sample.get("outdated") is not False:
                return reading._replace(flaw=f"{node} is outdated")
            if sample.get("status") not in _SOUND_STATUSES:
                return reading._replace(flaw=f"{node} has the status {str(sample.get('status'))[:40]!r}")
        return reading


def _finite(value: Any) -> float | None:
    """The control software sends its numbers as text."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None
