"""What a 12-bit digitiser sees of TES pulses and of the homodyne detector, as signed 16-bit codes."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from labsense.bench.pulse_model import PulseModel
from simulated_instruments.table import Acquisition, OpticalTable

MAX_SAMPLES_A_PERIOD = 1000

# Tables hold quarters of an ADC step, which leaves room in 16 bits to add two of them.
_FULL_SCALE = 1 << 13
_TABLE_LIMIT = 2 * _FULL_SCALE - 4
_AMPLITUDE_LEVELS = 1 << 14
_NOISE_ROWS = 1 << 13
_DITHER_STEPS = 2.0


@dataclass(frozen=True)
class Sampling:
    """One channel's view of a probe period."""

    samples: int
    period_s: float
    origin_s: float
    volts_a_code: float
    centre_v: float

    @property
    def times_s(self) -> NDArray[np.float64]:
        """Since the last clock edge."""
        start = self.origin_s / self.period_s * self.samples
        return np.round(start + np.arange(self.samples), 4) % self.samples * self.period_s / self.samples

    def signal(self, volts: Any) -> NDArray[np.int16]:
        """With 1.5 added, the mean of the two bits that the converter drops, so that it has no bias."""
        return self.quarters(volts - self.centre_v + 1.5 * 4 * self.volts_a_code)

    def quarters(self, volts: Any) -> NDArray[np.int16]:
        return np.clip(np.rint(volts / self.volts_a_code / 4), -_TABLE_LIMIT, _TABLE_LIMIT).astype(np.int16)


def channel_codes(
    table: OpticalTable, acquisition: Acquisition, channel: int, sampling: Sampling
) -> NDArray[np.int16]:
    """One row for each probe."""
    wired = {wiring.channel: name for name, wiring in table.bench.digitiser_inputs.items()}
    rng, name = acquisition.rng(10 + channel), wired.get(channel)
    if name in ("idler", "return"):
        quarters = _pulses(rng, acquisition.counts[name], table.bench.simulated_pulses, sampling)
    else:
        quarters = _dither(sampling.samples).take(rng.integers(_NOISE_ROWS, size=acquisition.probes), axis=0)
        volts = np.zeros((1, 1))  # on a channel with nothing on it
        if name and (homodyne := table.bench.homodyne):  # it holds each probe's value for the whole period
            volts = homodyne.zero_v + homodyne.volts_per_unit * acquisition.quadratures[:, None]
        quarters += sampling.signal(volts)
    np.clip(quarters, -_FULL_SCALE + 4, _FULL_SCALE - 1, out=quarters)
    quarters >>= 2
    quarters <<= 4
    return quarters


@lru_cache(maxsize=4)
def _dither(samples: int) -> NDArray[np.int16]:
    """Amplifier noise that averages out over a period; the noise that does not is in the quadratures."""
    noise = np.random.default_rng(0).normal(0, 4 * _DITHER_STEPS, (_NOISE_ROWS, samples))
    return np.rint(noise - noise.mean(axis=1, keepdims=True)).astype(np.int16)


def _pulses(
    rng: Generator, photons: NDArray[Any], model: PulseModel, sampling: Sampling
) -> NDArray[np.int16]:
    """Two table look-ups a trace.

    Gaussian noise splits exactly into a part shaped like the pulse, which is all that the best filter
    sees, and an independent rest. The first is drawn afresh for each probe, and the rest comes from a table.
    """
    lowest, step, shapes, rest = _pulse_tables(model, sampling)
    heights = model.amplitude(photons.astype(np.float64))
    heights += model.peak_width * rng.standard_normal(len(photons))
    levels = np.clip(np.rint((heights - lowest) / step), 0, _AMPLITUDE_LEVELS - 1).astype(np.intp)
    quarters = shapes.take(levels, axis=0)
    quarters += rest.take(rng.integers(_NOISE_ROWS, size=len(photons)), axis=0)
    return quarters


@lru_cache(maxsize=8)
def _pulse_tables(model: PulseModel, sampling: Sampling) -> tuple[float, float, NDArray[Any], NDArray[Any]]:
    times = sampling.times_s
    shape = model.shape(times)
    lowest = -7 * model.peak_width
    saturated = 1.5 * (abs(sampling.centre_v) + 4 * _FULL_SCALE * sampling.volts_a_code) / model.photon_v
    heights, step = np.linspace(lowest, min(saturated, 64.0), _AMPLITUDE_LEVELS, retstep=True)
    white = np.random.default_rng(0).standard_normal((_NOISE_ROWS // 2, sampling.samples))
    noise = white @ np.linalg.cholesky(model.noise_covariance(times)).T
    rest = noise - np.outer(noise @ model.weights(times), shape)
    shapes = sampling.signal(np.outer(heights, shape))
    return lowest, float(step), shapes, sampling.quarters(np.concatenate([rest, -rest]))
