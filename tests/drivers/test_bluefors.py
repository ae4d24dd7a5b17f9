import json
import shutil
import ssl
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from drivers.errors import Fault, InterlockTripped, InvalidReading
from drivers.io.watch import StopWatcher
from drivers.models import bluefors
from drivers.rack import Rack
from labsense.bench.files import bench_toml
from labsense.errors import InputError
from tests.drivers.helpers import TWIN, bench_named, running, wait_for

NODE = "mapper.bf.temperatures.tmixing"


def cold_bench(model, **keys):
    cryostat = {"model": model, "address": "simulated", **keys}
    return bench_named("counter", cryostat=cryostat, interlock={"hold_s": 0.05})


@contextmanager
def serving(*replies, context=None):
    """Gives each reply in turn, and then the last for good. A number is a redirect to this same server."""
    paths, replies = [], list(replies)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            paths.append(self.path)
            reply = replies.pop(0) if len(replies) > 1 else replies[0]
            self.send_response(reply if isinstance(reply, int) else 200)
            self.send_header("Location", "/moved")
            self.end_headers()
            self.wfile.write(reply if isinstance(reply, bytes) else json.dumps(reply).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        if context:
            server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http{'s' * bool(context)}://127.0.0.1:{server.server_port}", paths
        finally:
            server.shutdown()


def thermometer(model, address, **keys):
    return Rack(cold_bench(model, address=address, **keys), StopWatcher()).interlock


def scanned(channel=6, kelvin=0.05, age_s=0.0):
    return {"channel_nr": channel, "temperature": kelvin, "timestamp": time.time() - age_s}


def mapped(age_s=0.0, latest=None, node=NODE, **changes):
    date = round(1e3 * (time.time() - age_s))
    valid = {"value": "0.05", "status": "SYNCHRONIZED", "outdated": False, "date": date} | changes
    content = {"latest_valid_value": valid, "latest_value": valid | (latest or {})}
    return {"data": {node: {"name": node, "content": content}}}


def test_it_waits_for_its_channel_and_keeps_that_reading_only_while_it_is_young(monkeypatch):
    with serving(scanned(5, 0.01), scanned(6, 0.05), scanned(1, 0.02)) as (address, paths):
        interlock = thermometer("Bluefors", address)
        assert [interlock.temperature(), interlock.temperature()] == [0.05, 0.05]
        now = time.monotonic
        monkeypatch.setattr(time, "monotonic", lambda: now() + 91)
        with pytest.raises(InvalidReading, match="s old"):
            interlock.temperature()
    assert set(paths) == {"/channel/measurement/latest"}


@pytest.mark.parametrize(
    ("model", "replies", "cause"),
    [
        ("Bluefors", lambda: [scanned(kelvin=None)], "no valid reading"),
        ("Bluefors", lambda: [scanned(kelvin=0)], "no valid reading"),
        ("Bluefors", lambda: [scanned(kelvin=float("nan"))], "no valid reading"),
        ("Bluefors", lambda: [scanned(5)], "has not measured"),
        ("Bluefors", lambda: [scanned(age_s=3600)], "s old"),
        ("Bluefors", lambda: [scanned(age_s=-3600)], "set its clock"),
        ("Bluefors", lambda: [{"channel_nr": 6, "temperature": 0.05}], "never changes"),
        ("BlueforsControl", lambda: [mapped(age_s=3600)], "s old"),
        ("BlueforsControl", lambda: [mapped(outdated=True)], "outdated"),
        ("BlueforsControl", lambda: [mapped(status="DISCONNECTED")], "DISCONNECTED"),
        ("BlueforsControl", lambda: [mapped(latest={"status": "INVALID"})], "INVALID"),
        ("BlueforsControl", lambda: [mapped(value="")], "no valid reading"),
    ],
)
def test_a_stale_missing_or_other_reading_is_never_trusted(model, replies, cause):
    with serving(*replies()) as (address, _), pytest.raises(InvalidReading, match=cause):
        thermometer(model, address, max_age_s=0.2).temperature()


def test_a_failed_measurement_ends_the_trust_in_the_one_before():
    with serving(scanned(), scanned(kelvin=None), scanned(1)) as (address, _):
        interlock = thermometer("Bluefors", address)
        assert interlock.temperature() == 0.05
        for _ in range(2):
            with pytest.raises(InvalidReading):
                interlock.temperature()


def test_a_reading_with_no_time_counts_once_it_was_seen_to_be_new():
    with serving(*({"channel_nr": 6, "temperature": kelvin} for kelvin in (0.04, 0.05))) as (address, _):
        assert thermometer("Bluefors", address).temperature() == 0.05


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (302, "status 302"),
        (b"<html>", "not JSON"),
        ([], "not that of"),
        (mapped(node="tstill"), "not that of"),
    ],
)
def test_a_redirect_or_another_servers_reply_is_a_fault(reply, cause):
    with serving(reply) as (address, paths), pytest.raises(Fault, match=cause):
        thermometer("BlueforsControl", address).temperature()
    assert len(paths) == 1


def test_no_proxy_is_used_and_the_key_stays_out_of_the_bench_and_of_messages(monkeypatch):
    with serving(mapped(), 503) as (address, paths), serving({}) as (proxy, proxied):
        for name in ("http_proxy", "HTTP_PROXY", "all_proxy"):
            monkeypatch.setenv(name, proxy)
        monkeypatch.setenv("no_proxy", "")
        monkeypatch.setenv(bluefors.KEY_VARIABLE, "a b&c")
        interlock = thermometer("BlueforsControl", address)
        assert interlock.temperature() == 0.05
        with pytest.raises(Fault) as raised:
            interlock.temperature()
    assert (paths[0], proxied) == ("/values/mapper/bf/temperatures/tmixing?key=a+b%26c", [])
    assert "key" not in str(raised.value)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_a_self_signed_server_is_trusted_only_by_its_certificate(tmp_path):
    # On Windows, openssl often comes without settings of its own.
    (tmp_path / "req.cnf").write_text("[req]\ndistinguished_name = name\n[name]\n")
    make = "openssl req -config req.cnf -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    make += " -subj /CN=fridge -addext basicConstraints=critical,CA:true"
    subprocess.run([*make.split(), "-keyout", "key.pem", "-out", "fridge.pem"], cwd=tmp_path, check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "fridge.pem", tmp_path / "key.pem")
    with serving(mapped(), context=context) as (address, _):
        with pytest.raises(Fault, match="certificate"):
            thermometer("BlueforsControl", address).temperature()
        assert thermometer("BlueforsControl", address, certificate=str(tmp_path / "fridge.pem")).temperature()


@pytest.mark.parametrize("model", ["Bluefors", "BlueforsControl"])
def test_a_warm_cryostat_closes_the_shutters_until_it_is_cold_whatever_its_clock_says(model):
    def trips():
        try:
            station.measure(TWIN, 100)
        except InterlockTripped:
            return True

    with running(cold_bench(model)) as (sim, station, _):
        cryostat = sim.instruments["cryostat"]
        assert sim.bench.cryostat.address.startswith("http://127.0.0.1:")
        assert station.measure(TWIN, 100).monitors["temperature_k"] == pytest.approx(cryostat.kelvin)
        cryostat.kelvin, cryostat.clock_error_s = 0.5, -600
        wait_for(trips)
        assert not sim.open_shutters
        cryostat.kelvin = 0.06
        station.wait_until_cold()
        assert station.measure(TWIN, 100).monitors["temperature_k"] == 0.06


def test_a_controller_that_stops_measuring_or_trickles_is_noticed():
    def is_stale():
        try:
            interlock.temperature()
        except InvalidReading:
            return True

    with running(cold_bench("BlueforsControl")) as (sim, _, _):
        interlock = thermometer("BlueforsControl", sim.bench.cryostat.address, max_age_s=0.5, timeout_s=1)
        sim.instruments["cryostat"].frozen_at = time.time()
        wait_for(is_stale)
        sim.inject("trickling_reply", "cryostat")
        with pytest.raises(Fault, match="no whole reply within 1 s"):
            interlock.temperature()


@pytest.mark.parametrize("address", ["fridge", "http://fridge", "ftp://fridge:21", "http://fridge:1/?key=k"])
def test_an_address_is_a_server_and_nothing_more(address):
    with pytest.raises(InputError, match="http://HOST:PORT"):
        cold_bench("Bluefors", address=address)


def test_there_is_no_default_address(cli, tmp_path):
    with pytest.raises(InputError, match=r"cryostat\.address: is missing"):
        bench_named("counter", cryostat={"model": "Bluefors"})
    (tmp_path / "bench.toml").write_text(bench_toml(cold_bench("Bluefors")))
    assert cli("check", "--bench", "bench.toml").status == 0
