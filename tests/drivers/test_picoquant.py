import importlib.util
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

import labsense
from drivers.errors import Fault
from drivers.io.watch import StopWatcher
from drivers.rack import Rack
from drivers.station import Station
from labsense.bench import load_bench
from labsense.bench.files import bench_toml
from labsense.errors import InputError, InstrumentError
from labsense.physics.probes import Detection, Probe
from labsense.physics.readouts.count_table import count_table
from labsense.physics.setting import Setting
from simulated_instruments.models.tagger import Tagger
from tests.clicks.tag_files import known_clicks, tags_of, write_ptu
from tests.drawn import SIGMAS
from tests.drivers.helpers import TWIN, assert_drawn_from, bench_named, running, simulated

needs_snapi = pytest.mark.skipif(not importlib.util.find_spec("snAPI"), reason="no snapi for this system")


def tagger_bench(**counter):
    gates = {"idler_gate_ns": (10, 14), "return_gate_ns": (20, 24)}
    return bench_named(
        "counter",
        probe_rate_hz=1e6,
        digitiser={"sample_interval_s": 2e-8},
        counter={"model": "PicoQuant", **gates, **counter},
        idler_detector={"channel": 1, "resolution": 1},
        return_detector={"channel": 2, "resolution": 1},
    )


@contextmanager
def opened(bench):
    with closing(Rack(bench, StopWatcher())) as rack:
        tagger = rack.instruments["counter"]
        assert tagger.identify().startswith("PicoQuant,")
        tagger.configure()
        yield tagger


@pytest.fixture
def stand_in(monkeypatch):
    folder = Path(__file__).parents[1] / "clicks/stand_in"
    monkeypatch.setenv("PYTHONPATH", str(folder))
    monkeypatch.syspath_prepend(folder)


@needs_snapi
def test_a_replay_through_snapi_gives_the_files_clicks_and_theta(tmp_path, capfd):
    clicks = known_clicks(50_000)
    clicks[:, -3:] = 0
    path = write_ptu(tmp_path / "run.ptu", tags_of(clicks), 50_000)
    with simulated(tagger_bench(address=str(path))) as sim, Station(sim.bench) as station:
        blocks = [station.measure(TWIN, probes, "shots") for probes in (1, 1023, 30_000, 18_976)]
        with pytest.raises(InstrumentError, match="the file ends after"):
            station.measure(TWIN, 1000)
    replayed = [np.concatenate([b.raw[f"{name}_counts"] for b in blocks]) for name in ("idler", "return")]
    assert np.array_equal(replayed, clicks)
    np.save(tmp_path / "live.npy", sum(block.statistics for block in blocks))
    np.savetxt(tmp_path / "run.csv", clicks.T, "%d", ",", header="idler,return", comments="")
    thetas = {
        labsense.analyze_file(tmp_path / "live.npy", omega=0.14, layout="histogram").theta,
        labsense.analyze_file(tmp_path / "run.csv", omega=0.14).theta,
        labsense.analyze_file(path, omega=0.14, bench=tagger_bench()).theta,
    }
    assert len(thetas) == 1
    assert capfd.readouterr().out == ""  # snAPI prints colour codes, which would spoil --json


def test_a_device_is_set_up_and_its_first_syncs_are_left_out(stand_in, tmp_path):
    (tmp_path / "device.ini").write_text("[All_Channels]\n")
    bench = tagger_bench(address="1045483", settings="device.ini", return_gate_ns=(498, 502))
    (tmp_path / "bench.toml").write_text(bench_toml(bench))
    with opened(load_bench(tmp_path / "bench.toml")) as tagger:
        for probes in (3000, 5):
            counts, syncs = tagger.capture([1, 2], probes), 2 + np.arange(probes)
            assert np.array_equal(counts[1], syncs % 3 == 0)
            assert np.array_equal(counts[2], syncs % 2 == 0)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("full", "buffer overflowed"),
        ("log", "lost records"),
        ("dropped", "dropped events"),
        ("fifo", "FiFoOverrun"),
        ("abort", "counter at 1045483"),
    ],
)
def test_lost_records_and_a_crash_of_snapi_are_faults(stand_in, monkeypatch, fault, cause):
    monkeypatch.setenv("STAND_IN", fault)
    with opened(tagger_bench(address="1045483")) as tagger, pytest.raises(Fault, match=cause):
        tagger.capture([1, 2], 3000)


def test_a_tagger_or_a_file_that_is_missing_is_named(stand_in):
    with pytest.raises(Fault, match="no free tagger"), opened(tagger_bench(address="999")):
        pass
    with pytest.raises(InputError, match="is not a file"), opened(tagger_bench(address="gone.ptu")):
        pass


def test_gated_clicks_follow_the_model_and_a_dark_block_ends():
    with running(tagger_bench()) as (sim, station, events):
        block = station.measure(TWIN, 100_000)
        assert_drawn_from(block.statistics, count_table(sim.truth.optics, block.setting))
        assert not events
    with running(tagger_bench(idler_gate_ns=None, return_gate_ns=None), nb=0) as (_, station, _):
        dark = station.measure(Setting(Probe.NONE, Detection.BOTH), 3000)
    assert dark.statistics.tolist() == [[3000, 0], [0, 0]]


def test_a_sync_that_rings_is_refused():
    with simulated(tagger_bench(timeout_s=0.3)) as sim, opened_with_clock(sim) as tagger:
        sim.instruments["counter"].syncs_a_probe = 2
        with pytest.raises(Fault, match=r"counts 2e\+06 Hz"):
            tagger.capture([1], 100)


@contextmanager
def opened_with_clock(sim):
    with closing(Rack(sim.bench, StopWatcher())) as rack:
        rack.configure()
        yield rack.instruments["counter"]


@pytest.mark.parametrize(
    ("knob", "cause"), [("dead_chance", "dead time"), ("afterpulse_chance", "afterpuls")]
)
def test_a_run_is_told_once_of_dead_time_and_afterpulsing(knob, cause):
    with running(tagger_bench()) as (sim, station, events):
        setattr(sim.instruments["counter"], knob, 0.1)
        for _ in range(2):
            station.measure(TWIN, 100_000)
    assert [cause in message for _, message in events if "return detector" in message] == [True]


def test_a_runs_result_and_its_record_keep_that_alarm(cli, monkeypatch):
    monkeypatch.setattr(Tagger, "afterpulse_chance", 0.1)
    Path("bench.toml").write_text(bench_toml(tagger_bench()))
    found = cli("run", "--bench", "bench.toml", "--probes", 1e5, "--seed", 0, "--json").json
    assert any("afterpulsing" in alarm for alarm in found["alarms"])
    assert cli("analyze", found["record"], "--json").json["alarms"] == found["alarms"]


def test_check_and_a_whole_dry_run(cli):
    Path("bench.toml").write_text(bench_toml(tagger_bench()))
    assert cli("check", "--bench", "bench.toml").status == 0
    found = cli(
        "run", "--bench", "bench.toml", "--probes", 2e5, "--sim", "theta=0.3", "--seed", 0, "--json"
    ).json
    assert found["probes"] == 200_000
    assert abs(found["theta"] - 0.3) < SIGMAS * found["stderr"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"idler_detector": {"resolution": 9}}, "sees only clicks"),
        ({"counter": {"idler_gate_ns": (900, 1100)}}, "within one probe period"),
        ({"counter": {"idler_gate_ns": (14, 10)}}, "a later end"),
        ({"counter": {"address": "USB0::1::INSTR"}}, "serial number"),
        ({"counter": {"address": "run.ptu"}, "simulated": False}, "measures nothing"),
    ],
)
def test_a_bench_file_that_does_not_suit_a_tagger_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        tagger_bench().but(**changes)


def test_a_calibration_notices_a_moved_gate():
    assert tagger_bench().fingerprint != tagger_bench(idler_gate_ns=(10, 15)).fingerprint
    assert tagger_bench().fingerprint == tagger_bench(address="1045483").fingerprint
