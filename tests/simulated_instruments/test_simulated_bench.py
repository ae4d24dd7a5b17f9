"""The simulated instruments as a lab's own script would meet them."""

import math
import threading
from dataclasses import fields

import numpy as np
import pytest
import pyvisa

from drivers.station import Station
from labsense.bench import load_bench
from labsense.errors import InputError
from labsense.physics.optics import QUANTITIES, Optics
from simulated_instruments.bench import SimulatedBench
from simulated_instruments.truth import Truth
from tests.drivers.helpers import HOMODYNE, TWIN, running, simulated

IDEAL = load_bench("ideal")


def connect(table):
    return pyvisa.ResourceManager("@py").open_resource(
        table.address, read_termination="\n", write_termination="\n"
    )


def test_short_and_long_forms_and_32_bit_registers():
    with simulated("ideal") as sim, connect(sim.bench.attenuator) as attenuator:
        assert attenuator.query(":input3:attenuation 12.3456789dB;*OPC?") == "0"
        assert attenuator.query("*OPC?") == "1"
        assert float(attenuator.query("INP3:ATT?")) == pytest.approx(float(np.float32(12.3456789)), abs=1e-7)
        assert float(attenuator.query(":INP3:ATT? MAX")) == 45
        assert attenuator.query(":INP1:WAV 1310NM;:INP1:WAV?") == "+1.310000000E-06"


@pytest.mark.parametrize(
    ("command", "code"),
    [
        (":INP1:ATT 46", -222),
        (":INP1:ATT loud", -104),
        (":INP2:ATT?", -114),
        (":INP1:ATTEN?", -113),
        (":OUTP1:STAT 2", -224),
        (":OUTP1:POW:CONTR 1;:INP1:ATT 3", -221),
    ],
)
def test_a_refused_command_is_queued_and_gets_no_reply(command, code):
    with simulated("ideal") as sim, connect(sim.bench.attenuator) as attenuator:
        assert attenuator.query(f"{command};:SYST:ERR?").startswith(f"{code},")
        assert attenuator.query(":SYST:ERR?") == '+0,"No error"'


def test_the_error_queue_overflows_at_thirty():
    attenuator = simulated("ideal").instruments["attenuator"]
    for _ in range(35):
        attenuator.execute("NONSENSE")
    assert [int(attenuator.execute(":SYST:ERR?").split(",")[0]) for _ in range(31)] == [-113] * 29 + [-350, 0]


@pytest.mark.parametrize(
    ("commands", "amplified"),
    [
        (["OUTP2:LOAD INF", "SOUR2:VOLT:OFFS 0"], False),
        (["OUTP2:LOAD INF", "SOUR2:VOLT:OFFS 2"], True),
        (["SOUR2:VOLT:OFFS 2"], False),  # the wrong load doubles π to 2π
        (["SOUR2:VOLT:OFFS 1"], True),
    ],
)
def test_the_light_follows_what_the_instruments_were_told(commands, amplified):
    sim = simulated("counter", theta=1, nb=0)
    for command in ["SOUR1:FUNC PULS", "OUTP1 1", "SOUR2:FUNC DC", "OUTP2 1", *commands]:
        sim.instruments["generator"].execute(command)
    source, pump = (law.attenuation_for_squeezing(0.5) for law in (IDEAL.twin_beam_source, IDEAL.squeezer))
    for command in (f":INP3:ATT {source}", f":INP5:ATT {pump}", ":OUTP3:STAT 1", ":OUTP5:STAT 1"):
        sim.instruments["attenuator"].execute(command)

    def lit_share():
        sim.instruments["counter"].execute(":COUN:STAR 10000")
        return np.mean(sim.instruments["counter"].execute(":COUN:DATA? 1").payload > 0)

    assert lit_share() == pytest.approx(math.tanh(1) ** 2 * amplified, abs=4.5 * 0.005 * amplified)
    sim.instruments["attenuator"].execute(":OUTP5:STAT 0")
    assert lit_share() == pytest.approx(math.tanh(0.5) ** 2, abs=4.5 * 0.0042)


def test_realistic_pulses_are_compressed_stepped_and_correlated_and_rebound():
    with running("realistic", nb=2) as (_, station, _):
        raw = station.measure(TWIN, 20_000, "traces").raw
    traces, numbers = raw["return_traces"], raw["return_counts"]
    one, three, dark = traces[numbers == 1].mean(0), traces[numbers == 3].mean(0), traces[numbers == 0]
    assert 2.7 < three.max() / one.max() < 2.95
    assert 0.05 < -three.min() / three.max() < 0.2
    assert 0.85 < np.corrcoef(dark[:, 30], dark[:, 31])[0, 1] < 0.95
    assert np.diff(np.unique(traces)).min() == pytest.approx(1.6 / 4096, rel=1e-2)


def test_the_sample_drifts_and_steps_within_a_block_and_across_a_resume():
    options = {"theta": 0.2, "nb": 0, "theta_drift": 5, "theta_step": 0.3, "theta_step_at": "3e4"}
    truth = Truth.from_options(IDEAL, options)
    assert [truth.theta_at(n) for n in (0, 2e4, 4e4, 1e6)] == pytest.approx([0.2, 0.3, 0.7, 1.0])
    with SimulatedBench(IDEAL, truth, (1, 2), probes_done=10_000) as sim, Station(sim.bench) as station:
        means = station.measure(HOMODYNE, 40_000, "shots").raw["quadratures"].reshape(4, -1).mean(axis=1)
    np.testing.assert_allclose(means, np.sqrt(0.5 * np.array([0.275, 0.325, 0.675, 0.725])), atol=4.5 * 0.005)


def test_a_resumed_run_does_not_draw_earlier_shots_again():
    def shots(probes_done):
        with SimulatedBench(IDEAL, Truth(), 1, probes_done) as sim, Station(sim.bench) as station:
            return {station.measure(HOMODYNE, 50, "shots").raw["quadratures"].tobytes() for _ in range(4)}

    assert not shots(0) & shots(200)


def test_options_change_the_nominal_optics():
    truth = Truth.from_options(load_bench("realistic"), {"dark_idler": 0.1, "dark": "0,25", "nB": 3})
    assert (truth.optics.dark_idler, truth.optics.dark_return) == (0.1, 0.25)
    assert (truth.optics.background_photons, truth.optics.eta_idler, truth.rate) == (3, 0.9, None)
    for field in fields(Optics):
        # The ratio to the empty beam mends the model, and the holder's follows from bypass_loss.
        # The photodiodes' figures sum up flaws that the simulator has under their own names.
        if field.name in QUANTITIES and QUANTITIES[field.name].of_diodes:
            continue
        if not field.name.endswith("_response") and field.name not in ("empty_beam", "empty_holder"):
            value = 1.75 if field.name == "modes" else 0.75
            assert getattr(Truth.from_options(IDEAL, {field.name: value}).optics, field.name) == value


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"thta": 0.5}, "did you mean 'theta'"),
        ({"theta": 1.5}, "theta: must be from 0 to 1"),
        ({"nb": math.nan}, "nb: must be from"),
        ({"rate": "fast"}, "not a number"),
        ({"fault": "late"}, "late_reply"),
        ({"fault": "warm_cryostat"}, "has no cryostat"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        simulated("ideal", **options)


def test_it_listens_on_loopback_only_and_leaves_no_thread():
    before = set(threading.enumerate())
    with simulated("realistic") as sim, connect(sim.bench.switch) as switch:
        assert all("::127.0.0.1::" in table.address for table in sim.bench.connections.values())
        assert switch.query(":ROUT1:CONF:ROUT?") == "A,1.A,2"
    assert not [thread for thread in set(threading.enumerate()) - before if thread.is_alive()]


def test_the_simulator_ends_while_a_script_is_still_connected():
    before = set(threading.enumerate())
    with simulated("ideal") as sim:
        attenuator = connect(sim.bench.attenuator)
        assert attenuator.query("*OPC?") == "1"
    with attenuator:
        assert not [each for each in set(threading.enumerate()) - before if each.name == "labsense-simulator"]
