"""The detectors' voltages in continuous time, as a 12-bit scope samples them at times of its own choice."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from labsense.bench.pulse_model import PulseModel
from labsense.common.arrays import Floats
from simulated_instruments.table import Acquisition, OpticalTable

_CHUNK = 1024  # samples that are summed from their probes in one product
_NOISE_SAMPLES = 1 << 19
_SHAPE_POINTS = 30_000
_DITHER_STEPS = 2.0
_LEVELS, _CODES_A_LEVEL = 4096, 16
_UNSEEN_STREAM = 9


@dataclass(frozen=True)
class Sweep:
    """The samples of a segment, but for the time of the first."""

    points: int
    interval_s: float
    averaged: bool  # as in high resolution, where a sample is the mean over its interval
    period_s: float


@dataclass(frozen=True)
class _Gate:
    """A homodyne pulse of mean 1 within its gate."""

    start_s: float
    length_s: float

    def shape(self, times_s: Floats) -> Floats:
        place = np.clip(2 * (times_s - self.start_s) / self.length_s - 1, -1, 1)
        return np.asarray((1 - place**4) ** 2 * 45 / 32)


def segment_codes(
    table: OpticalTable,
    acquisition: Acquisition,
    channel: int,
    sweep: Sweep,
    origins_s: Floats,
    volts_a_code: float,
    centre_v: float,
) -> NDArray[np.int16]:
    """One row for each origin. The acquisition's probes are those whose traces begin within the segments."""
    bench, step_v = table.bench, volts_a_code * _CODES_A_LEVEL
    digitiser = bench.digitiser
    assert digitiser is not None
    name = {wiring.channel: name for name, wiring in bench.digitiser_inputs.items()}.get(channel)
    rng, zero_v = acquisition.rng(10 + channel), 0.0
    pulse: PulseModel | _Gate
    if name in ("idler", "return"):
        pulse = bench.simulated_pulses
        sizes = pulse.amplitude(np.arange(256.0))[acquisition.counts[name]]
        noise, noise_v = _tes_noise(pulse, digitiser.sample_interval_s, digitiser.samples_per_probe, sweep)
    else:
        start, end = (bench.homodyne and bench.homodyne.gate) or (0, digitiser.samples_per_probe)
        grid_s, sizes = digitiser.sample_interval_s, np.zeros(acquisition.probes)
        pulse = _Gate(digitiser.delay_s + (start - 0.5) * grid_s, (end - start) * grid_s)
        if bench.homodyne and name:
            sizes, zero_v = bench.homodyne.volts_per_unit * acquisition.quadratures, bench.homodyne.zero_v
        noise, noise_v = _noise_table(0.0, 1.0), _DITHER_STEPS * step_v
    first = math.ceil((origins_s.max() - sweep.interval_s - digitiser.delay_s) / sweep.period_s + 1e-6)
    if isinstance(pulse, PulseModel):
        origins_s = origins_s - bench.simulator.pulse_delay_s
    sizes = (sizes / step_v).astype(np.float32).reshape(len(origins_s), -1)
    levels = _pulse_trains(acquisition.rng(_UNSEEN_STREAM), sizes, first, pulse, sweep, origins_s)
    baseline = (zero_v - centre_v) / step_v + _LEVELS / 2 + 0.5
    return _digitised(rng, levels, noise * np.float32(noise_v / step_v / math.sqrt(2)), baseline)


def diode_codes(
    table: OpticalTable,
    acquisition: Acquisition,
    sweep: Sweep,
    origins_s: Floats,
    volts_a_code: float,
    centre_v: float,
) -> NDArray[np.int16]:
    """The photodiodes' amplifier blocks DC, and is no faster than the bench file's grid.

    So a gate is made of cells of about one interval of that grid, each with noise of its own.
    """
    bench, step_v = table.bench, volts_a_code * _CODES_A_LEVEL
    assert bench.digitiser and bench.photodiode
    half = max(1, round(sweep.period_s / bench.digitiser.sample_interval_s / 2))
    cell_s, steps_an_electron = sweep.period_s / (2 * half), table.volts_per_electron / step_v
    # After each edge it takes the file's settling time to cross to the other level.
    risen = np.minimum(2 * (np.arange(half) + 0.5) * cell_s / (bench.photodiode.settling_s or 1e-30) - 1, 1)
    level, variance = acquisition.gates
    # The electronics' noise is stated as this scope shows it, with its rounding.
    electronic = max(0.0, 2 * half * (table.truth.optics.diode_noise * steps_an_electron) ** 2 - 1 / 12)
    cells = acquisition.rng(6).standard_normal((acquisition.probes, 2 * half))
    cells *= np.sqrt(2 * half * variance * steps_an_electron**2 + electronic)[:, None]
    cells += np.outer(level * steps_an_electron, np.append(risen, -risen))
    cells = cells.reshape(len(origins_s), -1)
    origins_s = origins_s - sweep.period_s * round(origins_s.max() / sweep.period_s)
    origins_s = origins_s[:1] if np.ptp(origins_s) == 0 else origins_s
    places = (origins_s[:, None] + np.arange(sweep.points) * sweep.interval_s) / cell_s
    width = min(1.0, sweep.interval_s / cell_s) if sweep.averaged else 1e-6
    first = np.floor(places - width / 2)
    later = np.clip((places - first - 1) / width + 0.5, 0, 1)  # the share that lies in the next cell
    columns = first.astype(np.intp) % cells.shape[1]
    levels = np.take_along_axis(cells, columns, 1)
    if later.any():
        levels += later * (np.take_along_axis(cells, (columns + 1) % cells.shape[1], 1) - levels)
    levels = np.clip(np.rint(levels - centre_v / step_v), 1 - _LEVELS // 2, _LEVELS // 2 - 1)
    return (levels * _CODES_A_LEVEL).astype(np.int16)


def _pulse_trains(
    rng: Generator,
    sizes: NDArray[np.float32],
    first: int,
    pulse: PulseModel | _Gate,
    sweep: Sweep,
    origins_s: Floats,
) -> NDArray[np.float32]:
    """`sizes` has a row for each segment, from probe number `first` after its trigger."""
    segments, periods = sizes.shape
    chunks = {origin: _basis(pulse, sweep, origin) for origin in set(origins_s.tolist())}
    before = max(0, first - min(parts[0][0] for parts in chunks.values()))
    after = max(0, max(parts[-1][0] + len(parts[-1][1]) for parts in chunks.values()) - first - periods)
    # The probes to either side of a segment are the same light, and both detectors get the same ones.
    unseen = sizes.reshape(-1)[rng.integers(sizes.size, size=(segments, before + after))]
    sizes = np.hstack([unseen[:, :before], sizes, unseen[:, before:]])
    levels = np.empty((segments, sweep.points), np.float32)
    for origin, parts in chunks.items():
        rows = slice(None) if len(chunks) == 1 else np.flatnonzero(origins_s == origin)
        chosen = sizes[rows]
        for number, (probe, basis) in enumerate(parts):
            column = probe - first + before
            levels[rows, number * _CHUNK : (number + 1) * _CHUNK] = (
                chosen[:, column : column + len(basis)] @ basis
            )
    return levels


@lru_cache(maxsize=48)
def _basis(pulse: PulseModel | _Gate, sweep: Sweep, origin_s: float) -> list[tuple[int, NDArray[np.float32]]]:
    """For each chunk of samples, the first probe that reaches it, and a unit pulse of each from that on."""
    ages_s, areas = _running_area(pulse)
    half_s, parts = sweep.interval_s / 2, []
    for start in range(0, sweep.points, _CHUNK):
        times_s = origin_s + np.arange(start, min(sweep.points, start + _CHUNK)) * sweep.interval_s
        first = math.floor((times_s[0] - half_s - ages_s[-1]) / sweep.period_s) + 1
        last = max(first, math.floor((times_s[-1] + half_s - ages_s[0]) / sweep.period_s))
        ages = times_s - np.arange(first, last + 1)[:, None] * sweep.period_s
        if sweep.averaged:
            area = np.interp(ages + half_s, ages_s, areas) - np.interp(ages - half_s, ages_s, areas)
            basis = area / sweep.interval_s
        else:
            basis = pulse.shape(ages)
        parts.append((first, basis.astype(np.float32)))
    return parts


@lru_cache(maxsize=8)
def _running_area(pulse: PulseModel | _Gate) -> tuple[Floats, Floats]:
    start_s, length_s = (pulse.start_s, pulse.length_s) if isinstance(pulse, _Gate) else (0, pulse.DURATION_S)
    ages_s, step_s = np.linspace(start_s, start_s + length_s, _SHAPE_POINTS, retstep=True)
    return ages_s, np.append(0.0, np.cumsum(pulse.shape(ages_s[1:] - step_s / 2)) * step_s)


@lru_cache(maxsize=16)
def _tes_noise(
    model: PulseModel, grid_s: float, length: int, sweep: Sweep
) -> tuple[NDArray[np.float32], float]:
    """A table of unit variance, and its scale. The model's noise, part white, is that on the bench's grid."""
    times_s = np.arange(max(3, length), dtype=np.float64) * grid_s
    variance, next_one, next_but_one = model.noise_covariance(times_s)[0, :3]
    decay = -math.log(next_but_one / next_one)  # in one interval of the grid
    slow = next_one * math.exp(decay)
    white, share = variance - slow, sweep.interval_s / grid_s
    if sweep.averaged:
        # A mean over one interval of the grid also smooths the slow part, by as much as is put back here.
        white = max(0.0, white + slow * decay / 3 * (1 - share**2)) / share
    variance = white + slow
    if sweep.averaged and not model.spills(length * grid_s):
        variance /= _cost_of_averaging(model, times_s, grid_s)  # so that the peaks are `peak_width` wide
    return _noise_table(math.exp(-decay * share), white / (white + slow)), math.sqrt(variance)


def _cost_of_averaging(model: PulseModel, times_s: Floats, interval_s: float) -> float:
    """The variance that the best filter leaves of averaged samples, over what it leaves of others."""
    within_sample = interval_s * (np.arange(40) - 19.5) / 40
    shape = model.shape(times_s[:, None] + within_sample).mean(axis=1)
    information = shape @ np.linalg.solve(model.noise_covariance(times_s), shape)
    return float(1 / (information * model.peak_width**2))


@lru_cache(maxsize=16)
def _noise_table(memory: float, white_share: float) -> NDArray[np.float32]:
    """Periodic, with the spectrum of white noise plus noise that keeps `memory` of itself in each step."""
    turns = np.linspace(0, np.pi, _NOISE_SAMPLES // 2 + 1)
    power = white_share + (1 - white_share) * (1 - memory**2) / (1 - 2 * memory * np.cos(turns) + memory**2)
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random(len(turns)))
    return np.fft.irfft(np.sqrt(power * _NOISE_SAMPLES) * phases).astype(np.float32)


def _digitised(
    rng: Generator, levels: NDArray[np.float32], noise: NDArray[np.float32], baseline: float
) -> NDArray[np.int16]:
    """Each segment gets the sum of two stretches of the noise table, so that no two get the same."""
    points = levels.shape[1]
    noise += np.float32(baseline / 2)
    noise = np.resize(noise, len(noise) + points)
    for row, starts in zip(levels, rng.integers(_NOISE_SAMPLES, size=(len(levels), 2)).tolist(), strict=True):
        for start in starts:
            row += noise[start : start + points]
    codes = np.clip(levels, 1, _LEVELS - 1, out=levels).astype(np.int16)
    codes -= _LEVELS // 2
    codes *= _CODES_A_LEVEL
    return codes
