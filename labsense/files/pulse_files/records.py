"""Cuts a run of samples into one trace a pulse: at an instrument's segments, or by the pulses' period."""

import re
from collections.abc import Sequence

import numpy as np

from labsense.common.arrays import Floats
from labsense.common.numbers import parse_number
from labsense.errors import InputError
from labsense.pulses.traces import FEWEST_SAMPLES

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9, "ps": 1e-12}
_UNIT = re.compile(rf"(?<![^\W\d_])({'|'.join(_SECONDS)})\W*$")
# How many times the mean trace must vary more than its own noise would, to count as a pulse.
_SHAPE_OVER_NOISE = 8
_SEARCHED_SAMPLES = 2**20
_FEWEST_REPEATS = 100


def seconds_per_unit(names: Sequence[str]) -> float | None:
    """From a time column's names, such as `Time (us)` or `t_ns`."""
    return next((_SECONDS[match[1]] for name in names if (match := _UNIT.search(name))), None)


def samples_in(period: str | float, interval: float | None) -> float:
    """A period in samples, from `25`, `12.5`, `1.25us` or `1.25e-6`."""
    text = str(period).strip()
    unit = _UNIT.search(text)
    samples = parse_number(text[: unit.start()] if unit else text, "period")
    if unit or 0 < samples < 1:
        if interval is None:
            raise InputError(
                "period: the file does not give its sampling interval, so give the period in samples"
            )
        samples *= _SECONDS[unit[1] if unit else "s"] / interval
        # Files round their times, and the error would add up over many pulses.
        samples = round(samples) if abs(samples - round(samples)) < 1e-5 * samples else samples
    if samples < FEWEST_SAMPLES:
        raise InputError(f"period: must be at least {FEWEST_SAMPLES} samples, not {samples:.6g}")
    return samples


def segment_starts(clock: Floats) -> list[int]:
    """Where a time or a sample number starts again or jumps, or where a pulse's number changes."""
    steps = np.diff(clock)
    breaks = steps < 0 if (steps < 0).any() else steps > 1.5 * np.median(steps)
    return [0, *(np.flatnonzero(breaks) + 1).tolist()]


def has_pulse(traces: Floats) -> bool:
    """Whether the rows share a shape, as traces do and the heights of separate pulses do not."""
    some = traces[:20_000] / (np.abs(traces[:20_000]).max() or 1)
    noise = some.var(axis=0).mean() / len(some)
    return len(some) > 2 and bool(some.mean(axis=0).var() > _SHAPE_OVER_NOISE * noise)


def pulses_per_trace(traces: Floats) -> int:
    """How many times the traces repeat themselves. Pickup may repeat too, but is the same in every trace."""
    profile = traces[:20_000].std(axis=0)
    power = np.abs(np.fft.rfft(profile))[1:] ** 2
    repeats = int(power.argmax()) + 1
    is_repeated = power[repeats - 1 :: repeats].sum() > 0.9 * power.sum()
    return repeats if is_repeated and traces.shape[1] >= FEWEST_SAMPLES * repeats else 1


def own_period(record: Floats) -> float | None:
    """Roughly the period, in samples, of a record's strongest line."""
    part = record[:_SEARCHED_SAMPLES] / (np.abs(record[:_SEARCHED_SAMPLES]).max() or 1)
    power = np.abs(np.fft.rfft(part - part.mean())) ** 2
    band = power[_FEWEST_REPEATS : len(part) // FEWEST_SAMPLES + 2]
    if len(band) < 20:
        return None
    line = int(band.argmax())
    nearby = np.median(band[max(0, line - 50) : line + 50])
    return (
        len(part) / (line + _FEWEST_REPEATS)
        if band[line] > 50 * nearby and band[line] > 0.005 * power.sum()
        else None
    )


def cut_by_period(records: Floats, period: float) -> Floats:
    """[pulses, samples] from [records, samples], in time order. Each row begins shortly before its pulse."""
    if records.shape[1] < period:
        raise InputError(
            f"period: {period:.6g} samples is longer than a record, which has {records.shape[1]:,}"
        )
    traces = _cut(records, period, 0)
    if not has_pulse(traces) or pulses_per_trace(traces) > 1:
        own = own_period(records[0])
        hint = f"; the record seems to repeat every {own:.6g} samples" if own else ""
        raise InputError(f"period: no single pulse repeats every {period:.6g} samples{hint}")
    # The traces differ most where the pulse is, whichever way it points and whatever pickup they share.
    spread = traces[:20_000].std(axis=0)
    length, top = len(spread), int(spread.argmax())
    before = np.roll(spread, -top - 1)
    quiet = np.flatnonzero(before <= before.min() + 0.2 * np.ptp(before))
    onset = (top + 1 + quiet[-1]) % length  # the last sample before the rise
    if onset <= length // 4 or (onset == length - 1 and records.shape[1] % period == 0):
        return traces
    return _cut(records, period, onset - length // 8)


def _cut(records: Floats, period: float, start: int) -> Floats:
    length, available = int(period), records.shape[1] - start
    if period == length:
        return records[:, start : start + available // length * length].reshape(-1, length)
    times = start + period * np.arange(int(available / period))[:, None] + np.arange(length)
    return np.concatenate([np.interp(times, np.arange(len(record)), record) for record in records])
