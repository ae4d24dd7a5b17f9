"""Each fault at several stages. Timeouts are short, so a busy computer may add a retry of its own."""

import math
import threading
import time
from dataclasses import replace

import pytest

from drivers.io import ports
from drivers.station import Station, Stopped, UnsafeBench
from labsense.errors import InstrumentError
from labsense.physics.probes import Probe
from labsense.physics.readouts.count_table import count_table
from tests.drivers.helpers import HOMODYNE, TWIN, assert_drawn_from, bench_named, running, simulated, wait_for

TIMEOUT_S = 0.1
BRIGHT = replace(TWIN, signal_photons=0.5, omega=0.3, phase=math.pi)
CAUSES = {
    "dropped_connection": "closed the connection|reset|abort|[Bb]roken pipe",
    "late_reply": "no reply",
    "trickling_reply": "trickles|broke off",
    "truncated_block": "broke off",
    "malformed_block": "malformed block",
    "queue_error": "reports the error",
    "missing_triggers": "triggers are missing",
    "overrange": "overrange|unusable",
}
WIRE = ["dropped_connection", "late_reply", "trickling_reply", "queue_error"]
PLACES = [
    *(("ideal", "digitiser", fault) for fault in CAUSES),
    *(pytest.param("counter", "counter", fault, marks=pytest.mark.slow) for fault in list(CAUSES)[:-1]),
    *(pytest.param("lecroy", "digitiser", fault, marks=pytest.mark.slow) for fault in CAUSES),
    *(("ideal", "attenuator", fault) for fault in [*WIRE, "overrange"]),
    ("realistic", "pump_monitor", "overrange"),
    ("realistic", "switch", "dropped_connection"),
    ("realistic", "generator", "late_reply"),
]


@pytest.mark.parametrize(("name", "instrument", "fault"), PLACES)
def test_a_passing_fault_costs_only_a_retry_at_any_stage(name, instrument, fault):
    lit_at_retries = []
    with simulated(bench_named(name, TIMEOUT_S)) as sim:

        def note(kind, message):
            lit_at_retries.append(sim.open_shutters)

        sim.inject(fault, instrument)  # while connecting
        with Station(sim.bench, on_event=note) as station:
            assert station.measure(HOMODYNE, 300).probes == 300
            station.measure(TWIN, 300)
            sim.inject(fault, instrument)  # while the setting changes
            blocks = [station.measure(BRIGHT, 900)]
            # In mid-block, or in the checks that follow it.
            sim.inject(fault, instrument, at=sim.probes_done + (fault != "missing_triggers"))
            blocks += [station.measure(BRIGHT, 900), station.measure(BRIGHT, 900)]
            assert sim.open_shutters == {"twin_beam_source", "squeezer"}
    assert len(lit_at_retries) >= 2 and not any(lit_at_retries) and not sim.open_shutters
    assert [block.probes for block in blocks] == [900] * 3
    assert len({block.statistics.tobytes() for block in blocks}) == 3
    assert_drawn_from(sum(block.statistics for block in blocks), count_table(sim.truth.optics, BRIGHT))


@pytest.mark.parametrize(
    ("name", "instrument", "fault"),
    [
        *(("counter", "counter", fault) for fault in CAUSES if fault != "overrange"),
        ("ideal", "digitiser", "missing_triggers"),
        ("lecroy", "digitiser", "malformed_block"),
        ("realistic", "pump_monitor", "overrange"),
    ],
)
def test_a_lasting_fault_ends_the_run_with_its_instrument_and_cause(name, instrument, fault):
    with running(bench_named(name, TIMEOUT_S)) as (sim, station, events):
        station.measure(TWIN, 200)
        sim.inject(fault, instrument, times=math.inf)
        with pytest.raises(InstrumentError, match=f"{instrument} at TCPIP.*({CAUSES[fault]})"):
            station.measure(TWIN, 200)
        assert not sim.open_shutters
        assert events and len(set(events)) == len(events)
        sim.clear_faults()
        assert station.measure(TWIN, 200).probes == 200


@pytest.mark.parametrize("stage", ["start", "change", "switch", "end"])
def test_a_shutter_stuck_open_is_reported_loudly_and_all_else_is_still_done(stage):
    with simulated(bench_named("realistic", TIMEOUT_S)) as sim:
        if stage == "start":
            sim.instruments["attenuator"].execute(":OUTP3:STAT 1")
        sim.inject("stuck_shutter", command=":OUTP3:STAT 0")
        with (
            pytest.raises(UnsafeBench, match=r"LIGHT MAY STILL BE ON.*channel 3.*stuck open"),
            Station(sim.bench) as station,
        ):
            station.measure(TWIN, 200)
            if stage != "end":
                station.measure(HOMODYNE if stage == "switch" else replace(TWIN, probe=Probe.COHERENT), 200)
        assert sim.open_shutters == {"twin_beam_source"} and not sim.switched_while_lit
        assert float(sim.instruments["attenuator"].execute(":INP3:ATT?")) == 45
        assert sim.probes_done == (0 if stage == "start" else 200)


def test_a_shutter_stuck_closed_gives_no_block():
    with running(bench_named("ideal", TIMEOUT_S), fault="stuck_shutter") as (sim, station, _):
        with pytest.raises(InstrumentError, match=r"attenuator at .* stuck closed"):
            station.measure(TWIN, 200)
        assert not sim.open_shutters and sim.probes_done == 0


@pytest.mark.parametrize("fault", [*WIRE, "stuck_shutter"])
def test_closing_overcomes_a_passing_fault(fault):
    with running(bench_named("ideal", TIMEOUT_S)) as (sim, station, _):
        station.measure(TWIN, 200)
        sim.inject(fault, "attenuator", times=1)
    assert sim.faults_struck and not sim.open_shutters


def test_a_lost_attenuator_is_not_taken_for_safe():
    with pytest.raises(UnsafeBench, match="attenuator at"), running(bench_named("ideal", TIMEOUT_S)) as parts:
        sim, station, _ = parts
        station.measure(TWIN, 200)
        sim.inject("dropped_connection", "attenuator", times=math.inf)
        station.measure(TWIN, 200)
    assert sim.open_shutters


def test_a_silent_attenuator_is_told_to_close_all_the_same():
    with pytest.raises(UnsafeBench, match="no reply"), running(bench_named("ideal", TIMEOUT_S)) as parts:
        sim, station, _ = parts
        station.measure(TWIN, 200)
        sim.inject("late_reply", "attenuator", times=math.inf)
    assert not sim.open_shutters


@pytest.mark.parametrize(
    ("instrument", "command"),
    [
        ("attenuator", ":INP5:ATT 3"),
        ("attenuator", ":OUTP1:STAT 1"),
        ("generator", "SOUR2:VOLT:OFFS 0"),
        ("generator", "OUTP2 0"),
        ("generator", "OUTP1 0"),
        ("switch", ":ROUT2:CHAN1 A,2"),
    ],
)
def test_a_knob_turned_by_hand_is_noticed_and_restored(instrument, command):
    with running(bench_named("realistic", TIMEOUT_S)) as (sim, station, events):
        station.measure(BRIGHT, 200)
        sim.instruments[instrument].execute(command)
        block = station.measure(BRIGHT, 900)
    assert events[0][0] == "retry"
    assert_drawn_from(block.statistics, count_table(sim.truth.optics, BRIGHT))


@pytest.mark.parametrize(
    ("name", "fault", "instrument", "plain_visa"),
    [
        *((name, None, None, False) for name in ("ideal", "lecroy", "counter")),
        *(
            ("counter", fault, "counter", False)
            for fault in ("late_reply", "trickling_reply", "truncated_block")
        ),
        ("ideal", "missing_triggers", "digitiser", False),
        ("ideal", "late_reply", "attenuator", False),
        ("realistic", "late_reply", "cryostat", False),
        pytest.param("counter", "late_reply", "counter", True, marks=pytest.mark.slow),
        pytest.param("counter", "trickling_reply", "attenuator", True, marks=pytest.mark.slow),
    ],
)
def test_a_stop_does_not_wait_for_the_instrument(name, fault, instrument, plain_visa, monkeypatch):
    """With timeouts of a minute and blocks of an hour, only the stop can end these waits."""
    if plain_visa:
        monkeypatch.setattr(ports, "_socket_of", lambda resource: None)
    stop, pressed = threading.Event(), []
    with running(bench_named(name, 60), stop.is_set, **({} if fault else {"rate": 10})) as (sim, station, _):

        def press():
            wait_for(lambda: sim.faults_struck if fault else len(sim.open_shutters) == 2)
            time.sleep(0.03)
            pressed.append(time.monotonic())
            stop.set()

        if fault:
            station.measure(TWIN, 200)
            sim.inject(fault, instrument)
        threading.Thread(target=press).start()
        with pytest.raises(Stopped):
            station.measure(TWIN, 40_000)
        assert time.monotonic() - pressed[0] < 0.5
        assert not sim.open_shutters
        stop.clear()
        if fault:
            assert station.measure(TWIN, 200).probes == 200
