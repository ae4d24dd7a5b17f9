"""One JSON document from an instrument's own web server. No proxy is used, and no redirect followed."""

import json
import socket
import ssl
import time
from concurrent.futures import wait
from contextlib import closing, suppress
from email.utils import parsedate_to_datetime
from http.client import HTTPConnection, HTTPSConnection
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from drivers.errors import Fault
from drivers.io.ports import in_background
from drivers.io.watch import POLL_S, StopWatcher
from labsense.errors import InputError

_MOST_BYTES = 1 << 20


class WebReply(NamedTuple):
    document: Any
    server_time: float | None  # by its own clock, in whole seconds since 1970


class WebServer:
    def __init__(
        self, name: str, address: str, timeout_s: float, watch: StopWatcher, certificate: str | None = None
    ) -> None:
        self._name, self._address, self._timeout_s, self._watch = name, urlsplit(address), timeout_s, watch
        self._certificate = certificate
        self._context: ssl.SSLContext | None = None

    def get(self, path: str) -> WebReply:
        """On a thread, since a name look-up or a trickling reply outlasts any socket timeout."""
        connection, deadline = self._connection(), time.monotonic() + self._timeout_s
        outcome = in_background(lambda: _fetch(connection, path))
        try:
            while not wait([outcome], POLL_S).done:
                self._watch.check()
                if time.monotonic() > deadline:
                    raise Fault(f"{self._name}: no whole reply within {self._timeout_s:g} s")
        except BaseException:
            with suppress(OSError, AttributeError):
                connection.sock.shutdown(socket.SHUT_RDWR)
            raise
        if error := outcome.exception():
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise Fault(f"{self._name}: {' '.join(cause.split())[:200]}")
        return outcome.result()

    def _connection(self) -> HTTPConnection:
        host, port = str(self._address.hostname), self._address.port
        if self._address.scheme == "http":
            return HTTPConnection(host, port, timeout=self._timeout_s)
        if self._context is None:
            try:
                self._context = ssl.create_default_context(cafile=self._certificate)
            except OSError as error:
                raise InputError(f"{self._name}: cannot read {self._certificate}: {error.strerror}") from None
            if self._certificate:
                # That very certificate is trusted, whichever host it was made out to.
                self._context.check_hostname = False
                self._context.verify_flags = ssl.VERIFY_X509_PARTIAL_CHAIN
        return HTTPSConnection(host, port, timeout=self._timeout_s, context=self._context)


def _fetch(connection: HTTPConnection, path: str) -> WebReply:
    with closing(connection):
        connection.request("GET", path, headers={"Accept": "application/json", "Cache-Control": "no-cache"})
        with connection.getresponse() as response:
            if response.status != 200:
                raise OSError(f"it answers with HTTP status {response.status}")
            body, date = response.read(_MOST_BYTES), response.getheader("Date", "")
    try:
        document = json.loads(body)
    except (ValueError, RecursionError):
        raise OSError("its reply is not JSON; check the address and its port") from None
    try:
        return WebReply(document, parsedate_to_datetime(date).timestamp())
    except (ValueError, OverflowError):
        return WebReply(document, None)
