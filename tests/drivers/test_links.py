"""The habits of real instruments on each kind of link."""

import os
import socket
import time
from contextlib import closing, contextmanager

import numpy as np
import pytest
from pyvisa.constants import StatusCode

from drivers.errors import Fault
from drivers.io import ports
from drivers.io.link import Link
from drivers.io.watch import StopWatcher
from drivers.models.base import Model
from labsense.bench.instruments import Connection
from tests.drivers.wires import on_serial_line, on_socket, on_vxi11

needs_terminal = pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
STREAMS = ["socket", "socket of another VISA", pytest.param("serial", marks=needs_terminal)]


@pytest.fixture
def linked(monkeypatch):
    @contextmanager
    def link_to(kind, answer, far_end=None, **keys):
        if kind == "socket of another VISA":
            monkeypatch.setattr(ports, "_socket_of", lambda resource: None)
        serve = {"serial": on_serial_line, "VXI-11": on_vxi11}.get(kind, on_socket)
        with (
            serve(answer, **far_end or {}) as address,
            closing(Link("it", Connection(address=address, **keys), "@py", StopWatcher())) as link,
        ):
            yield link

    return link_to


def block(payload, ending=b"\n"):
    return b"#8%08d" % len(payload) + payload + ending


@pytest.mark.parametrize("kind", STREAMS)
@pytest.mark.parametrize(("sent", "read"), [("\r", "\r"), ("\r\n", "\r\n"), (";", "\r>")])
def test_the_terminations_of_the_bench_file_are_used(linked, kind, sent, read):
    visa = {"write_termination": sent, "read_termination": read}
    with linked(kind, lambda asked: f"<{asked}{read}".encode(), {"ending": sent.encode()}, visa=visa) as link:
        assert [link.ask("A?"), link.ask("B?")] == ["<A?", "<B?"]


def test_the_end_of_a_message_ends_a_line(linked):
    with linked("VXI-11", lambda asked: asked.lower().encode()) as link:
        assert [link.ask("A?"), link.ask("B?")] == ["a?", "b?"]


@pytest.mark.parametrize("kind", STREAMS)
def test_acknowledgements_are_not_taken_for_answers_and_a_refusal_is_a_fault(linked, kind):
    replies = {"ON": b"OK\n", "BAD": b"ERR 3\n", "LEVEL?": b"7\n", "PW": b"8\n"}
    with linked(kind, replies.get, acknowledgement="OK") as link:
        link.write("ON")
        link.write("ON")
        assert [link.ask("LEVEL?"), link.ask("ON"), link.ask("PW")] == ["7", "OK", "8"]
        link.write("BAD")
        with pytest.raises(Fault, match="answered BAD with 'ERR 3'"):
            link.ask("LEVEL?")


@needs_terminal
@pytest.mark.parametrize("comes", ["before the next question", "after it", "never"])
def test_a_late_reply_leaves_a_serial_line_in_step(linked, comes):
    held = []

    def answer(asked):
        if asked == "SLOW?":
            return held.append(b"slow\n")
        if held and (late := held.pop()) and comes != "never":
            yield late
            time.sleep(0.05)
        if asked != "NUDGE":
            yield asked.lower().encode() + b"\n"

    with linked("serial", answer, timeout_s=0.5) as link:
        with pytest.raises(Fault, match="no reply"):
            link.ask("SLOW?")
        link.allow_reconnecting()
        if comes == "before the next question":
            link.write("NUDGE")
            time.sleep(0.1)
        assert [link.ask(asked) for asked in ("A?", "B?", "C?")] == ["a?", "b?", "c?"]


@pytest.mark.parametrize("kind", [*STREAMS, "VXI-11"])
def test_a_block_needs_no_final_line_feed(linked, kind):
    with linked(kind, {"DATA?": block(b"\0\n\1", b""), "N?": b"5\n"}.get) as link:
        for _ in range(2):
            assert [bytes(Model(link).ask_block("DATA?", 9)) for _ in "ab"] == [b"\0\n\1"] * 2
            assert link.ask("N?") == "5"


@pytest.mark.parametrize("then", ["DATA?", "N?"])
def test_a_final_line_feed_that_comes_late_is_no_reply(linked, monkeypatch, then):
    monkeypatch.setattr("drivers.io.link._BLOCK_END_S", 0.01)
    replies = iter([block(b"abc", b""), b"\r\n" + (block(b"de") if then == "DATA?" else b"de\n")])
    with linked("socket", lambda _: next(replies)) as link:
        assert bytes(Model(link).ask_block("DATA?", 9)) == b"abc"
        assert (bytes(Model(link).ask_block(then, 9)).decode() if then == "DATA?" else link.ask(then)) == "de"


def test_a_block_one_byte_short_is_a_fault_where_blocks_have_an_end(linked):
    replies = iter([block(b"abc"), b"#13ab\n"])
    with linked("socket", lambda _: next(replies), timeout_s=0.3) as link:
        Model(link).ask_block("DATA?", 9)
        with pytest.raises(Fault, match="broke off"):
            Model(link).ask_block("DATA?", 9)


def test_samples_that_look_like_line_feeds_do_not_end_a_read_of_another_visa(linked, monkeypatch):
    payload, reads = np.full(200_000, 0x0A00, "<u2").tobytes(), []
    in_background = ports.in_background
    monkeypatch.setattr(ports, "in_background", lambda call: reads.append(1) or in_background(call))
    with linked("socket of another VISA", {"DATA?": block(payload), "N?": b"5\n"}.get) as link:
        assert bytes(Model(link).ask_block("DATA?", len(payload))) == payload
        assert link.ask("N?") == "5"
    assert len(reads) < 30


def test_small_chunks_of_vxi11_each_get_the_whole_timeout(linked):
    payload, timeouts_ms = np.random.default_rng(0).bytes(300_000), []
    far_end = {"chunk_s": 0.0005, "timeouts_ms": timeouts_ms}
    with linked("VXI-11", lambda _: block(payload), far_end) as link:
        assert bytes(Model(link).ask_block("DATA?", len(payload))) == payload
    assert len(timeouts_ms) > 290 and min(timeouts_ms) > 4000


@pytest.mark.parametrize("kind", [*STREAMS, "VXI-11"])
def test_what_pymeasures_drivers_ask_of_an_adapter_and_its_connection(linked, kind):
    values = np.array([1.5, 10.0], "<f4")
    replies = {"RAW?": values.tobytes(), "DATA?": block(values.tobytes()), "N?": b"5\n", "TALK": b"a\nb\n"}
    with linked(kind, replies.get) as link:
        connection = link.connection
        connection.timeout, connection.chunk_size = 9000, 100_000
        assert (connection.timeout, link.timeout_s) == (9000, 9)
        assert connection.resource_name.startswith(("ASRL", "TCPIP"))
        for discard in (link.flush_read_buffer, connection.clear):
            link.write("TALK")
            discard()
            assert connection.query("N?") == "5"
        link.write("RAW?")
        assert link.read_binary_values().tolist() == [1.5, 10]
        assert connection.query_binary_values("DATA?", datatype="f") == [1.5, 10]
        link.write("N?")
        assert link.read_bytes(-1, break_on_termchar=True) == b"5\n"
        connection.close()
        assert link.ask("N?") == "5"


@needs_terminal
def test_a_drivers_line_settings_hold_across_connections_and_yield_to_the_bench_file(linked):
    with linked("serial", lambda _: b"5\r", {"ending": b"\r"}, visa={"baud_rate": 19200}) as link:
        link.connection.read_termination = link.connection.write_termination = "\r"
        link.connection.baud_rate = 300
        for _ in range(2):
            assert (link.ask("N?"), link.connection.baud_rate) == ("5", 19200)
            link.close()


@pytest.mark.parametrize("timeout_s", [0.1, 30], ids=["the link gives up first", "pyvisa-py does"])
def test_a_connection_that_is_never_made_says_what_to_check(linked, monkeypatch, timeout_s):
    def unanswered(session):
        session.interface = socket.socket()
        time.sleep(0.5)
        return StatusCode.error_timeout

    monkeypatch.setattr("pyvisa_py.tcpip.TCPIPSocketSession._connect", unanswered)
    with (
        linked("socket", lambda _: b"5\n", timeout_s=timeout_s) as link,
        pytest.raises(Fault, match=f"cannot connect within {timeout_s} s; is it switched on"),
    ):
        link.ask("N?")
