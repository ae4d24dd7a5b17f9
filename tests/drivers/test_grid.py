"""Traces come out on the bench's grid, whatever interval and offsets the scope chose."""

import numpy as np
import pytest

from drivers.errors import Fault
from drivers.models.digitiser import Digitiser
from drivers.models.grid import Grid, Samples, Segments, cut
from labsense.bench import load_bench
from labsense.errors import InstrumentError

GRID = Grid(start_s=2e-6, interval_s=1e-6, length=20, period_s=50e-6)
OMEGA = 2 * np.pi / 11.3e-6
INTERVALS = [0.013e-6, 0.08e-6, 0.512e-6, 0.64e-6, 0.96e-6, 1e-6, 1.024e-6, 1.25e-6]


def mean_of_sine(times_s, width_s):
    return 20_000 * np.sin(OMEGA * times_s) * np.sinc(OMEGA * width_s / 2 / np.pi)


def sine_segments(interval_s, origins_s):
    times_s = np.reshape(origins_s, (-1, 1)) + np.arange(int(400e-6 / interval_s)) * interval_s
    codes = np.rint(mean_of_sine(times_s, interval_s)).astype(np.int16)
    return Segments(codes, 1e-4, 0.25, interval_s, origins_s, (-30_000, 30_000))


@pytest.mark.parametrize("interval_s", INTERVALS)
def test_each_point_is_the_mean_over_its_interval_whatever_the_offset_of_its_segment(interval_s):
    origins_s = -60e-6 - np.linspace(0, 0.97, 7) * interval_s
    samples = cut({1: sine_segments(interval_s, origins_s)}, GRID, 53)[1]
    assert (len(samples), samples.per_segment) == (53, 8)
    times_s = 2e-6 + np.arange(-1, 7)[:, None] * 50e-6 + np.arange(20) * 1e-6
    expected = np.tile(mean_of_sine(times_s, 1e-6), (7, 1))[:53] * 1e-4 + 0.25
    # Times are rounded to 1/64 of an interval, on a slope of up to 2 V · OMEGA. The nearest sample would
    # be 64 times as far off.
    np.testing.assert_allclose(samples.volts(), expected, atol=1.15 * 2 * OMEGA * 1e-6 / 128)
    weights = np.random.default_rng(0).normal(size=(20, 3))
    np.testing.assert_allclose(samples.weighted(weights), samples.volts() @ weights, atol=2e-5)
    np.testing.assert_allclose(samples.weighted(weights[:, 0]), samples.volts() @ weights[:, 0], atol=2e-5)


def test_traces_of_many_points_and_a_segment_of_one_trace_are_resampled_alike():
    long = Grid(start_s=2e-6, interval_s=1e-6, length=390, period_s=1e-3)
    volts = cut({1: sine_segments(0.64e-6, np.array([0.0, -0.3e-6]))}, long, 2)[1].volts()
    expected = mean_of_sine(2e-6 + np.arange(390) * 1e-6, 1e-6) * 1e-4 + 0.25
    np.testing.assert_allclose(volts, [expected] * 2, atol=1.15 * 2 * OMEGA * 1e-6 / 128)
    flat = Segments(np.full((1, 32), 700, np.int16), 1, 0, 0.64e-6, 2e-6, (0, 999))
    np.testing.assert_allclose(cut({1: flat}, GRID, 9)[1].volts(), np.full((1, 20), 700), rtol=1e-6)


def test_samples_on_the_grid_stay_as_they_are():
    segments = sine_segments(float(np.float32(1e-6)), -48e-6)
    samples = cut({1: segments}, GRID, 100)[1]
    assert type(samples) is Samples  # and not resampled
    assert np.array_equal(samples.codes_of(slice(None)), segments.codes[0, :400].reshape(8, 50)[:, :20])


def test_finer_samples_are_averaged_and_not_dropped():
    noise = np.random.default_rng(0).normal(0, 1000, (40, 10_000))
    samples = cut({1: Segments(noise.astype(np.int16), 1, 0, 4e-8, 0.0, (-3e4, 3e4))}, GRID, 999)[1]
    volts = samples.volts()
    assert volts.std() == pytest.approx(1000 / 5, rel=4.5 / np.sqrt(2 * volts.size) + 0.01)


@pytest.mark.parametrize("interval_s", INTERVALS)
def test_traces_at_the_very_ends_of_a_segment_are_whole(interval_s):
    points = int(np.ceil(69e-6 / interval_s - 1e-6))
    segments = Segments(
        np.full((2, points), 700, np.int16), 1, 0, interval_s, 2e-6 + interval_s / 2, (0, 999)
    )
    np.testing.assert_allclose(cut({1: segments}, GRID, 9)[1].volts(), np.full((4, 20), 700), rtol=1e-6)


@pytest.mark.parametrize("interval_s", [0.08e-6, 0.96e-6, 1e-6])
def test_one_clipped_sample_marks_its_own_trace_alone(interval_s):
    segments = sine_segments(interval_s, np.zeros(2))
    segments.codes[1, round(160e-6 / interval_s)] = 30_000
    segments.codes[0, round(140e-6 / interval_s)] = 30_000  # between two traces
    assert np.flatnonzero(cut({1: segments}, GRID, 99)[1].clipped()).tolist() == [8 + 3]


class Scope(Digitiser):
    def __init__(self, interval_s, noise=1):
        bench = load_bench("counter").but(probe_rate_hz=2e4, digitiser={"samples_per_probe": 10})
        super().__init__(object(), bench)
        self.interval_s, self.noise, self.taken = interval_s, noise, []

    def capture(self, channels, segments):
        self.taken.append(segments)
        interval_s = self.interval_s(segments)
        rng = np.random.default_rng(self.noise * len(self.taken))
        codes = rng.integers(1, 99, (segments, int(5e-3 / interval_s)), np.int16)
        return {1: Segments(codes, 1, 0, interval_s, 0.0, (0, 99))}


def test_fewer_segments_are_taken_where_that_gives_finer_samples():
    scope = Scope(lambda segments: 0.03e-6 * max(segments, 9))
    traces = [each[1] for each in scope.traces([1], 6000)]
    assert sum(map(len, traces)) == 6000 and not any(each.is_interpolated for each in traces)
    assert scope.taken == [60, 2, 15, 15, 15, 15]


def test_a_scope_with_one_interval_is_asked_for_another_only_once():
    scope = Scope(lambda _: 0.96e-6)
    assert [each[1].scope_interval_s for _ in "ab" for each in scope.traces([1], 3000)] == [0.96e-6] * 2
    assert scope.taken == [30, 2, 30]


def test_samples_far_coarser_than_the_grid_are_refused():
    with pytest.raises(InstrumentError, match="every 2e-06 s, more slowly than"):
        next(Scope(lambda _: 2e-6).traces([1], 1000))


def test_an_acquisition_that_is_read_twice_is_not_counted_twice():
    scope = Scope(lambda _: 1e-6, noise=0)
    list(scope.traces([1], 200))
    with pytest.raises(Fault, match="previous acquisition"):
        list(scope.traces([1], 200))
