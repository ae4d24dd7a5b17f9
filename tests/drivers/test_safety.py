import math
import subprocess
import sys
import threading
import time
from dataclasses import replace

import pytest

from drivers.io import link
from drivers.station import InterlockTripped, Station, Stopped, UnsafeBench, close_shutters
from labsense.bench import load_bench
from labsense.bench.files import bench_toml
from labsense.errors import InputError, InstrumentError
from tests.drivers.helpers import HOMODYNE, TWIN, bench_named, running, simulated, wait_for

COLD = bench_named("realistic", 0.2, interlock={"hold_s": 0.1})


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt, SystemExit])
def test_the_shutters_close_whatever_is_raised(error):
    with pytest.raises(error), running("ideal") as (sim, station, _):
        station.measure(TWIN, 200)
        assert sim.open_shutters
        raise error
    assert not sim.open_shutters


def test_a_run_starts_by_closing_what_was_left_open():
    with simulated("ideal") as sim:
        sim.instruments["attenuator"].execute(":OUTP:STAT:ALL ON")
        assert len(sim.open_shutters) == 4
        with Station(sim.bench) as station:
            assert not sim.open_shutters
            assert "N7764A" in station.identities["attenuator"]


def test_a_beam_whose_shutter_sticks_open_is_at_least_turned_down():
    with pytest.raises(UnsafeBench), running("counter") as (sim, station, _):
        station.measure(TWIN, 200)
        beams = [sim._table.attenuator[getattr(sim.bench, name).channel] for name in sim.open_shutters]
        lit_db = [beam.decibels for beam in beams]
        sim.inject("stuck_shutter")
    assert len(beams) == 2 and sim.open_shutters
    assert all(beam.decibels > before + 10 for beam, before in zip(beams, lit_db, strict=True))


def test_a_forbidden_setting_moves_nothing():
    with running(bench_named("ideal", limits={"max_omega": 0.1})) as (sim, station, _):
        sim.instruments["attenuator"].log.clear()
        with pytest.raises(InputError, match="omega"):
            station.measure(TWIN, 200)
        assert not sim.instruments["attenuator"].log


def test_the_measured_pump_power_is_limited_too():
    bench = bench_named("realistic", limits={"max_pump_power_w": 0.006})
    with running(bench, pump_scale=1.5) as (sim, station, events):
        with pytest.raises(InstrumentError, match="max_pump_power_w"):
            station.measure(TWIN, 200)
        assert not sim.open_shutters and not events and sim.probes_done == 0


def test_the_dose_adds_up_over_blocks_discards_and_resumes():
    with running(bench_named("counter", limits={"max_dose_photons": 45_000})) as (sim, station, _):
        station.dose_photons = 10_000
        station.measure(TWIN, 1_000_000)
        assert not sim.open_shutters
        station.measure(replace(TWIN, sample_in=False), 1_000_000)
        sim.inject("malformed_block")
        station.measure(TWIN, 1_000_000)
        assert 39_999 < station.dose_photons < 41_000
        with pytest.raises(InstrumentError, match="max_dose_photons"):
            station.measure(TWIN, 1_000_000)
        assert sim.probes_done == 4_000_000 and not sim.open_shutters


@pytest.mark.parametrize("fault", ["missing_triggers", "late_reply"])
def test_light_that_yields_no_data_is_dose_all_the_same(fault):
    limit = 0.5 * 20_000 * 0.4  # 0.4 s of light
    with running(bench_named("ideal", 60, limits={"max_dose_photons": limit})) as (sim, station, _):
        sim.inject(fault)
        with pytest.raises(InstrumentError, match="max_dose_photons"):
            station.measure(HOMODYNE, 200)
        assert not sim.open_shutters and station.dose_photons > limit / 2


@pytest.mark.parametrize("fault", ["warm_cryostat", "bad_thermometer"])
def test_the_interlock_blocks_a_start(fault):
    with simulated(COLD, fault=fault) as sim:
        with pytest.raises(InstrumentError, match=r"cryostat.*cannot start") as caught, Station(sim.bench):
            pass
        assert not isinstance(caught.value, InterlockTripped)
        assert not any("STAT 1" in command for command in sim.instruments["attenuator"].log)


@pytest.mark.parametrize(
    "fault", ["warm_cryostat", "bad_thermometer", "late_reply", "dropped_connection", "overrange"]
)
@pytest.mark.parametrize("after_block", [False, True])
def test_the_interlock_discards_the_block_and_holds_until_it_is_cold(fault, after_block):
    with running(COLD) as (sim, station, _):
        station.measure(TWIN, 200)
        sim.inject(fault, "cryostat", at=sim.probes_done + after_block, times=1)
        for _ in range(2):
            with pytest.raises(InterlockTripped, match="cryostat"):
                station.measure(TWIN, 200)
            assert not sim.open_shutters
        station.wait_until_cold()
        assert not sim.open_shutters
        assert station.measure(TWIN, 200).monitors["temperature_k"] < 0.11


def test_the_interlock_watches_during_a_long_block():
    with running(COLD, rate=100) as (sim, station, _):
        threading.Timer(0.1, sim.inject, ["warm_cryostat"]).start()
        with pytest.raises(InterlockTripped, match="warm"):
            station.measure(TWIN, 40_000)
        assert not sim.open_shutters


def test_resuming_needs_the_lower_level_for_the_whole_hold_time():
    deadline = [math.inf]
    with running(COLD, lambda: time.monotonic() > deadline[0]) as (sim, station, _):
        sim.instruments["cryostat"].kelvin = 0.115
        station.measure(TWIN, 200)
        deadline[0] = time.monotonic() + 0.3
        with pytest.raises(Stopped):
            station.wait_until_cold()
        deadline[0], began = math.inf, time.monotonic()
        sim.instruments["cryostat"].kelvin = 0.1
        sim.inject("warm_cryostat", seconds=0.15)
        station.wait_until_cold()
        assert time.monotonic() - began > 0.25


def test_waiting_ends_if_the_thermometer_is_gone():
    with running(COLD.but(cryostat={"timeout_s": 0.05})) as (sim, station, _):
        sim.inject("dropped_connection", "cryostat", times=math.inf)
        with pytest.raises(InstrumentError, match=r"cryostat at .*no temperature"):
            station.wait_until_cold()


def test_the_emergency_control_works_during_a_run_and_is_not_undone():
    with running("ideal", rate=100) as (sim, station, _):

        def press():
            wait_for(lambda: sim.open_shutters)
            close_shutters(sim.bench)

        presser = threading.Thread(target=press)
        presser.start()
        for _ in range(2):
            with pytest.raises(InstrumentError, match=r"emergency|outside"):
                station.measure(TWIN, 40_000)
            presser.join()
            assert not sim.open_shutters


@pytest.mark.parametrize("change", [{"omega": 0.2}, {"phase": 1.0}])
def test_a_shutter_closed_at_the_front_panel_is_not_reopened(change):
    with running("ideal") as (sim, station, _):
        station.measure(TWIN, 200)
        sim.instruments["attenuator"].execute(":OUTP5:STAT 0")
        with pytest.raises(InstrumentError, match="closed from outside"):
            station.measure(replace(TWIN, **change), 200)
        assert not sim.open_shutters


def test_a_new_phase_asks_no_more_of_the_attenuator_than_the_same_setting():
    with running("counter") as (sim, station, _):
        log, sent = sim.instruments["attenuator"].log, []
        for phase in (0.0, 0.0, 1.0):
            log.clear()
            assert station.measure(replace(TWIN, phase=phase), 200).setting.phase == pytest.approx(
                phase, abs=1e-3
            )
            sent.append(list(log))
        assert sent[2] == sent[1] != []


HOLDER = """
import sys
from drivers.io.locks import bench_lock
from labsense.bench import load_bench
with bench_lock(load_bench(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
"""


def test_one_process_at_a_time_until_it_is_killed(tmp_path):
    with simulated("ideal") as sim:
        (tmp_path / "b.toml").write_text(bench_toml(sim.bench), encoding="utf-8")
        respelt = {
            name: {"address": table.address.replace("TCPIP::127.0.0.1", "TCPIP0::localhost")}
            for name, table in sim.bench.connections.items()
        }
        command = [sys.executable, "-c", HOLDER, tmp_path / "b.toml"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
            assert holder.stdout.readline()
            with pytest.raises(InstrumentError, match="in use"), Station(sim.bench.but(name="x", **respelt)):
                pass
            assert not sim.instruments["attenuator"].log
            holder.kill()
        with Station(sim.bench) as station:
            assert station.measure(TWIN, 1).probes == 1


@pytest.mark.parametrize("address", ["FILL-IN", "simulated", "not an address"])
def test_a_placeholder_is_refused_before_anything_is_contacted(address, monkeypatch):
    monkeypatch.setattr(link, "open_port", lambda *_: pytest.fail("a connection was tried"))
    with simulated("realistic") as sim:
        bench = sim.bench.but(cryostat={"address": address})
        with pytest.raises(InputError, match=r"cryostat\.address"), Station(bench):
            pass
        with pytest.raises(InputError, match=r"cryostat\.address"):
            close_shutters(bench)
    assert load_bench("realistic").needs_simulator and not sim.bench.needs_simulator
