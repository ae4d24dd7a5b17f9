import math

import numpy as np
import pytest

from labsense.charts.clock import phase_chart
from labsense.charts.course import Course, RunView

BLOCKS, SPIKE, CAPACITY = 10_000, 7_777, 360


def filled(blocks):
    """A course that took the blocks one by one, as in a run, and one that took them at once."""
    live, stored = Course(CAPACITY), Course(CAPACITY)
    for values in zip(*blocks.values(), strict=True):
        live.extend(dict(zip(blocks, values, strict=True)))
    stored.extend(blocks)
    return live, stored


def test_a_long_run_keeps_its_ends_its_spikes_and_detail_on_both_kinds_of_axis():
    probes = 100.0 * np.arange(1, BLOCKS + 1)
    theta = np.random.default_rng(0).uniform(0.4, 0.6, BLOCKS)
    theta[SPIKE] = 0.9
    for course in filled({"time": probes, "total_probes": probes, "theta": theta}):
        kept = course.by_probes()
        steps = np.diff(kept["total_probes"])
        assert len(course) <= CAPACITY
        assert {probes[0], probes[SPIKE], probes[-1]} < set(kept["total_probes"])
        assert list(kept["theta"]) == list(theta[np.searchsorted(probes, kept["total_probes"])])
        assert 0 < steps.min() <= steps.max() < probes[-1] / 20
        assert np.diff(np.log(kept["total_probes"])).max() <= np.log(2) + 1e-9


def test_each_reading_keeps_its_spike_and_its_gaps():
    seconds = np.arange(3000.0)
    pump = np.where(seconds % 2, np.nan, -9.0 * (seconds == 2346))
    for course in filled({"time": seconds, "temperature_k": 9.0 * (seconds == 1234), "pump_power_w": pump}):
        course.interrupt([2000.5])
        warm, dim = course.by_time("temperature_k"), course.by_time("pump_power_w")
        assert len(warm["time"]) <= 2 * CAPACITY + 1 and warm["time"][-1] == 2999
        assert warm["time"][np.nanargmax(warm["temperature_k"])] == 1234
        assert dim["time"][np.nanargmin(dim["pump_power_w"])] == 2346
        (gap,) = np.flatnonzero(np.isnan(warm["time"]))
        assert warm["time"][gap - 1] <= 2000 < warm["time"][gap + 1]


def test_reference_blocks_before_the_first_probe_do_not_spoil_the_thinning():
    probes = np.maximum(np.arange(1000) - 3.0, 0)
    for course in filled({"time": np.arange(1000), "total_probes": probes, "theta": np.sin(probes)}):
        assert course.by_probes()["total_probes"][0] == 1 and len(course) > CAPACITY / 3


def test_a_drift_past_pi_makes_no_jump_and_a_lost_phase_adds_no_turn():
    drift = np.linspace(2.5, 9, 40)
    lost = [(drift[-1] + step, 1.8) for step in (2, 4, 6)]
    phases, errors = np.transpose([*((each, 0.05) for each in drift), *lost, (9.1, 0.05)])
    wrapped = [math.remainder(phase, math.tau) for phase in phases]
    for course in filled({"time": np.arange(len(phases)), "phase": wrapped, "phase_stderr": errors}):
        assert np.allclose(course.by_time("phase")["phase"][errors < 1], [*drift, 9.1])


def test_the_phase_is_drawn_past_pi_with_its_band_and_its_gaps():
    blocks = {
        "time": np.arange(5.0),
        "phase": np.array([3.0, -3.1, np.nan, -2.9, -2.8]),
        "phase_stderr": np.array([0.1, 0.2, np.nan, 0.1, 0.1]),
        "sample_in": np.array([1, 1, 1, 0, 1]),
    }
    chart = phase_chart(RunView(None, None, filled(blocks)[0]))
    band, line, references = chart.table()
    drawn = np.array([3 - 2 * np.pi, -3.1, np.nan, -2.9, -2.8]) + 2 * np.pi
    assert chart.keys["tracked phase"].strokes[0].y == pytest.approx(drawn, nan_ok=True)
    reach = band["Pump phase (rad) high"] - line["Pump phase (rad)"]
    assert reach == pytest.approx([0.196, 0.392, 0.196, 0.196], abs=1e-4)
    assert references["Time (UTC)"].tolist() == ["1970-01-01T00:00:03.000+00:00"]
