"""A lab's own digitiser and switch, and PyMeasure's instruments as they are."""

import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from pymeasure.instruments import Instrument
from pymeasure.instruments.lakeshore import LakeShore211

from drivers.checks import check_bench
from drivers.io.link import Link
from drivers.io.watch import StopWatcher
from drivers.roles.attributes import on_link
from drivers.roles.protocols import Traces
from drivers.station import InterlockTripped, Station
from labsense.bench import load_bench
from labsense.bench.files import bench_toml
from labsense.bench.instruments import Connection
from labsense.calibration.session import CalibrationSession
from labsense.calibration.steps import LEAST_PROBES
from labsense.errors import InputError
from labsense.options.parameters import Parameters
from labsense.physics.probes import Detection, Probe
from labsense.physics.setting import Setting
from simulated_instruments.table import Acquisition
from tests.drivers.helpers import HOMODYNE, TWIN, simulated

EXAMPLES = Path(__file__).parents[2] / "examples" / "custom_driver"
NO_FILTER = dict.fromkeys(("weights", "thresholds", "confusion"))


class Card:
    """It has a clock of its own, and pulses of a shape that labsense's simulator does not make."""

    table = last = None
    spoil = staticmethod(lambda traces: traces)

    def __init__(self, link):
        self._rng = np.random.default_rng(0)

    def prepare(self, recording):
        self._length = round(recording.samples * recording.interval_s / 0.4e-6) + 5

    def traces(self, probes, channels):
        light = Card.last = Acquisition(self.table, probes, triggered=True)
        starts = self._rng.uniform(-1e-6, -0.6e-6, probes)
        times = (starts[:, None] + 0.4e-6 * np.arange(self._length)).astype(np.float32)
        pulse = 0.08 * np.exp(-(((times - 7e-6) / 2e-6) ** 2))
        signals = {
            1: lambda: light.counts["idler"][:, None] * pulse,
            3: lambda: light.counts["return"][:, None] * pulse,
            2: lambda: 0.012 + 0.05 * light.quadratures[:, None],
        }
        noise = 0.01 * self._rng.standard_normal((len(channels), *times.shape), np.float32)
        return {
            channel: self.spoil(Traces(signals[channel]() + hiss, 0.4e-6, starts))
            for channel, hiss in zip(channels, noise, strict=True)
        }


class Relay(Instrument):
    sample = Instrument.control(":ROUT2:CHAN1?", ":ROUT2:CHAN1 %s", "", separator=";", cast=str)
    slot_1 = Instrument.control(":ROUT1:CHAN1?", ":ROUT1:CHAN1 %s", "", separator=";", cast=str)
    slot_2 = sample

    def __init__(self, adapter):
        super().__init__(adapter, "Relay", includeSCPI=False)


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.setitem(sys.modules, "our_lab", sys.modules[__name__])


def with_own(bench, role, **driver):
    return bench.but(drivers={role: driver}, **{role: {"address": None, "model": "own"}})


def with_card(sim, monkeypatch):
    monkeypatch.setattr(Card, "table", sim.instruments["digitiser"].table)
    bench = with_own(sim.bench, "digitiser", use="our_lab:Card")
    return bench.but(digitiser={"samples_per_probe": 16}, idler_detector=NO_FILTER, return_detector=NO_FILTER)


def failures(bench, open_shutters=False):
    return [finding for finding in check_bench(bench, open_shutters) if finding.status == "failed"]


@pytest.mark.slow
def test_any_card_gets_a_pulse_filter_and_gives_the_true_theta(cli, monkeypatch):
    with simulated("realistic", theta=0.3) as sim:
        session = CalibrationSession(with_card(sim, monkeypatch), Parameters(), LEAST_PROBES)
        with Station(session.bench) as station:
            session.tell_traces(station.traces(*session.ask_traces()))
        with Station(session.bench) as station:
            read = station.measure(Setting(Probe.TWIN_BEAM, Detection.BOTH, 0.5), 4000, "shots").raw
        for name, sent in Card.last.counts.items():
            assert np.array_equal(read[f"{name}_counts"], np.minimum(sent, 9))
        Path("card.toml").write_text(bench_toml(session.bench), encoding="utf-8")
        options = ("--probes", 20_000, "--ns", 0.5, "--no-track-phase", "--no-reference", "--json")
        result = cli("run", "--bench", "card.toml", *options).json
    assert result["status"] == "finished" and result["stderr"] < 0.02
    assert result["theta"] == pytest.approx(0.3, abs=4.5 * np.hypot(result["stderr"], result["systematic"]))


def test_a_cards_traces_come_on_the_bench_files_grid(monkeypatch):
    with simulated("realistic") as sim, Station(with_card(sim, monkeypatch)) as station:
        traces = station.traces(Setting(Probe.TWIN_BEAM, Detection.IDLER, 1.0), 6000)["idler"]
    mean, times_us = traces.mean(axis=0), np.arange(16)
    assert traces.shape == (6000, 16)
    assert mean @ times_us / mean.sum() == pytest.approx(7, abs=0.05)
    # A thermal beam of one photon, less its losses. Its spread is at most √2.
    photons = mean.sum() / (0.08 * 2 * np.sqrt(np.pi))
    assert photons == pytest.approx(0.9 * 0.95, abs=4.5 * np.sqrt(2 / 6000))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda t: t._replace(volts=t.volts[1:]), "of shape"),
        (lambda t: t._replace(volts=(1000 * t.volts).astype(np.int16)), "volts as floats"),
        (lambda t: t._replace(volts=t.volts * np.nan), "not finite"),
        (lambda t: t._replace(volts=t.volts + 9), "off the screen"),
        (lambda t: t._replace(start_s=5e-6), "do not cover"),
        (lambda t: t._replace(interval_s=400), "samples every 400 s"),
        (lambda t: t.volts, "of shape"),
    ],
)
def test_the_check_names_what_is_wrong_with_a_cards_traces(monkeypatch, spoil, cause):
    monkeypatch.setattr(Card, "spoil", staticmethod(spoil))
    with simulated("realistic") as sim:
        (found,) = failures(with_card(sim, monkeypatch))
    assert found.subject == "drivers.digitiser" and cause in found.detail


@pytest.mark.skipif(not find_spec("spectrumdevice"), reason="needs spectrumdevice")
def test_the_spectrum_example_on_its_mock_card(tmp_path, capsys):
    shutil.copy(EXAMPLES / "spectrum_card.py", tmp_path)
    (tmp_path / "bench.toml").write_text(
        "name = 'card'\n[digitiser]\nsamples_per_probe = 20\n"
        "[idler_detector]\nchannel = 1\n[return_detector]\nchannel = 3\n"
        "[drivers.digitiser]\nuse = 'spectrum_card.py:MockCard'\n",
        encoding="utf-8",
    )
    with Station(load_bench(tmp_path / "bench.toml")) as station:
        traces = station.traces(Setting(Probe.NONE, Detection.BOTH), 1500)
    assert "M2P5966" in station.identities["digitiser"]
    assert [each.shape for each in traces.values()] == [(1500, 20)] * 2
    assert 0 < traces["idler"].std() < 1 and not capsys.readouterr().out


def test_a_pymeasure_instrument_is_the_switch_and_moves_only_in_the_dark():
    with simulated("realistic") as sim:
        relay = {"use": "our_lab:Relay", "address": sim.bench.switch.address}
        with Station(with_own(sim.bench, "switch", **relay, attribute="slot_{slot}")) as station:
            station.measure(TWIN, 10)
            for sample_in, theta in ((False, 1.0), (True, 0.5)):
                setting = Setting(Probe.COHERENT, Detection.HOMODYNE, 1.0, sample_in=sample_in)
                mean = station.measure(setting, 5000).statistics[1] / 5000
                assert mean == pytest.approx(np.sqrt(0.9 * 0.95 * theta), abs=4.5 * np.sqrt(0.75 / 5000))
        assert not sim.switched_while_lit
        (found,) = failures(with_own(sim.bench, "switch", **relay, attribute="slot{slot}"))
        assert "no property 'slot1'" in found.detail


def test_pymeasures_own_lake_shore_is_the_interlock():
    with simulated("realistic") as sim:
        driver = {"use": "pymeasure.instruments.lakeshore:LakeShore3xx", "attribute": "input_A.kelvin"}
        driver["address"] = sim.bench.cryostat.address
        with Station(sim.bench.but(cryostat=None, drivers={"interlock": driver})) as station:
            kelvin = station.measure(HOMODYNE, 10).monitors["temperature_k"]
            assert kelvin == pytest.approx(sim.instruments["cryostat"].kelvin)
            sim.inject("warm_cryostat")
            with pytest.raises(InterlockTripped, match="warm"):
                station.measure(HOMODYNE, 10)
            assert not sim.open_shutters


@pytest.mark.filterwarnings("ignore:It is not known whether")
def test_a_pymeasure_instrument_keeps_its_serial_settings():
    link = Link("thermometer", Connection(), "@py", StopWatcher())
    assert isinstance(on_link(LakeShore211, link), LakeShore211)
    assert (link.serial_defaults["data_bits"], link.serial_defaults["parity"].name) == (7, "odd")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"drivers": {"digitiser": {"use": "a:B"}}}, "takes no address and no model"),
        ({"drivers": {"switch": {"use": "a:B"}}}, r"also needs a \[switch\]"),
        ({"digitiser": {"model": "own"}}, r"needs a \[drivers.digitiser\]"),
        ({"drivers": {"homodyne": {"use": "a:B", "attribute": "x"}}}, "only an interlock or a switch"),
    ],
)
def test_a_bench_file_that_half_names_a_class_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        load_bench("ideal").but(**changes)


def test_a_labs_package_may_be_called_drivers(tmp_path, monkeypatch):
    (tmp_path / "drivers").mkdir()
    for name in ("__init__", "our_cryostat", "station"):
        code = "class T:\n    def __init__(self, link): pass\n    def temperature(self): return 0.05\n"
        (tmp_path / "drivers" / f"{name}.py").write_text(code, encoding="utf-8")
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    monkeypatch.setattr("drivers.__path__", list(sys.modules["drivers"].__path__))
    with simulated("counter") as sim:
        with Station(sim.bench.but(drivers={"interlock": {"use": "drivers.our_cryostat:T"}})) as station:
            assert station.measure(TWIN, 10).monitors["temperature_k"] == 0.05
        (found,) = failures(sim.bench.but(drivers={"interlock": {"use": "drivers.station:T"}}))
    assert "labsense has a module of that name" in found.detail
