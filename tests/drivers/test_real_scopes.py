"""A calibration and a run on the template's bench, with scopes that choose their own sample times."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

from drivers.models.digitiser import Digitiser
from drivers.station import Station
from labsense.bench import Bench
from labsense.bench.files import bench_toml, template_toml
from labsense.calibration.file import load_calibration
from simulated_instruments.models import scopes
from tests.drivers.helpers import TWIN, bench_named, running, simulated

THETA = 0.5
SWITCH = {"address": "FILL-IN", "path_slot": 1, "sample_slot": 2}
INTERVALS_S = (0.512e-6, 0.64e-6, 0.96e-6, 1.024e-6)
SCOPES = [
    ("LeCroy", None),
    *(pytest.param("InfiniiVision", each, marks=pytest.mark.slow) for each in INTERVALS_S),
]


def template(model, interval_s):
    bench = Bench.from_tables(tomllib.loads(template_toml()))
    habits, pulses = {"scope_interval_s": interval_s}, {"peak_width": 0.12}
    return bench.but(digitiser={"model": model}, simulator=habits, switch=SWITCH, simulated_pulses=pulses)


def misread_share(sim, bench, monkeypatch, probes=60_000):
    """Of probes that either TES numbers otherwise than the simulator did, in the light of a default run.

    In much brighter light this TES misreads about 0.1% by itself, since its high peaks overlap.
    """
    drawn, read, sampled, traces = [], [], scopes.segment_codes, Digitiser.traces

    def note_truth(table, acquisition, *rest):
        drawn.append(acquisition)
        return sampled(table, acquisition, *rest)

    def note_layout(self, channels, probes):
        for captured in traces(self, channels, probes):
            segments = sim.instruments["digitiser"]._capture.segments
            read.append((drawn[-1].counts, segments, captured[1].per_segment, len(captured[1])))
            yield captured

    monkeypatch.setattr(scopes, "segment_codes", note_truth)
    monkeypatch.setattr(Digitiser, "traces", note_layout)
    with Station(bench) as station:
        station.measure(TWIN, 1000)  # which finds out what the scope can do
        read.clear()
        raw = station.measure(TWIN, probes, keep="shots").raw
    wrong = np.zeros(probes, bool)
    for name, detector in bench.detectors.items():
        truth = [each[name].reshape(rows, -1)[:, :whole].ravel()[:used] for each, rows, whole, used in read]
        wrong |= raw[f"{name}_counts"] != np.minimum(np.concatenate(truth), detector.response.resolution)
    assert raw["return_counts"].mean() > 0.5
    return wrong.mean()


@pytest.mark.parametrize(("model", "interval_s"), SCOPES)
def test_a_calibrated_run_gives_the_right_theta_and_misreads_few_probes(cli, monkeypatch, model, interval_s):
    with simulated(template(model, interval_s), theta=THETA) as sim:
        Path("served.toml").write_text(bench_toml(sim.bench), encoding="utf-8")
        made = cli("calibrate", "--bench", "served.toml", "--probes", 200_000, "--ns", 0.2, "--out", "c.json")
        assert made.status == 0, made.err
        options = ("--bench", "served.toml", "--calibration", "c.json", "--ns", 0.2, "--probes", 40_000)
        result = cli("run", *options, "--no-track-phase", "--no-chop", "--json").json
        misread = misread_share(sim, load_calibration("c.json").applied_to(sim.bench), monkeypatch)
    error = np.hypot(result["stderr"], result["systematic"])
    assert abs(result["theta"] - THETA) < 4.5 * error < 0.25
    assert not any("samples every" in alarm for alarm in result["alarms"])
    assert load_calibration("c.json").filter_interval_s == pytest.approx(interval_s or 0.5e-6)
    assert misread <= 0.001


@pytest.mark.parametrize(
    ("learnt_s", "found_s", "is_noticed"),
    [
        (0.64e-6, 1.024e-6, True),
        (0.96e-6, 0.2e-6, True),
        (0.08e-6, 0.512e-6, False),
        (0.96e-6, 0.96e-6, False),
    ],
)
def test_a_grid_that_is_not_the_calibrations_raises_one_alarm(learnt_s, found_s, is_noticed):
    habits = {"lifelike": True, "scope_interval_s": found_s}
    with running(bench_named("ideal", simulator=habits, digitiser={"filter_interval_s": learnt_s})) as parts:
        _, station, events = parts
        station.measure(TWIN, 300)
        station.measure(TWIN, 300)
    assert [kind for kind, _ in events] == ["alarm:grid"] * is_noticed
