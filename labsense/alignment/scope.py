"""Where the pulses lie in time and in volts, and the scope's settings that would hold them."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labsense.alignment.proposal import Proposal
from labsense.bench import Bench
from labsense.bench.detectors import RANGE_V, Input
from labsense.bench.instruments import DigitiserTable
from labsense.common.arrays import Floats
from labsense.errors import InputError

Traces = Mapping[str, NDArray[Any]]

_EDGE = 0.98  # of the way from a screen's centre to its edge, where converters saturate
_HELD, _MARGIN = 0.995, 0.12  # the share of traces that a range must hold, and the room to spare
_TOO_CLIPPED, _TOO_SMALL = 0.02, 0.35  # a share of traces, and of the screen
_WIDEN, _MOST_ROUNDS = 4.0, 8
_SURVEY_PROBES, _SURVEY_SAMPLES, _LONGEST_TRACE = (300, 4000), 4_000_000, 10_000
_ONSET, _FADED = 0.02, 0.1  # of a pulse's peak, in power
_LEAD, _LONGEST_LEAD = 0.08, 0.25  # of a trace, before its pulse


def screen(channel: Input) -> tuple[float, float]:
    return channel.centre_v - channel.range_v / 2, channel.centre_v + channel.range_v / 2


def clipped(channel: Input, traces: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray(np.abs(traces - channel.centre_v).max(axis=1) >= _EDGE * channel.range_v / 2)


def pulse_power(traces: NDArray[Any]) -> Floats | None:
    """The variance that pulses add to each sample, with 1 at their peak, or None if they add none.

    Unlike the mean trace, it is blind to the pulses' sign and to pick-up from the clock.
    """
    variance = traces.var(axis=0, dtype=np.float64)
    noise = np.quantile(variance, 0.1)
    if variance.max() <= noise * (1.2 + 10 * math.sqrt(2 / len(traces))):
        return None
    return np.asarray((variance - noise) / (variance.max() - noise))


def complaints(bench: Bench, traces: Traces) -> Iterator[str]:
    overflowing = [
        name for name in traces if clipped(bench.detectors[name], traces[name]).mean() > _TOO_CLIPPED
    ]
    powers = {name: pulse_power(each) for name, each in traces.items()}
    cut = [name for name, power in powers.items() if power is not None and max(power[[0, -1]]) > _FADED / 2]
    for names, fault in ((overflowing, "leave the scope's range"), (cut, "run over the end of their trace")):
        if names:
            yield f"The {' and '.join(names)} pulses {fault}."
    if overflowing or cut:
        yield "The rates may be wrong until the scope's settings are proposed."


def propose(stated: Bench, take: Callable[[Bench, int], Traces]) -> Proposal:
    """`take` gives that many traces of lit detectors, with the scope set as the given bench says."""
    survey, traces = _in_range(_over_a_period(stated), take)
    assert stated.digitiser and survey.digitiser
    powers = {name: power for name, each in traces.items() if (power := pulse_power(each)) is not None}
    if not powers:
        raise InputError(
            f"No pulses were found on the {' or the '.join(traces)} channel, anywhere in a probe period. "
            "Check the light, the detectors' bias and the cables."
        )
    remarks = [f"No pulses were found on the {name} channel." for name in traces if name not in powers]
    wanted: dict[str, dict[str, Any]] = {}
    for name in powers:
        if not _suits(stated.detectors[name], traces[name]):
            wanted[f"{name}_detector"] = _fitted(traces[name])
    period_s, interval_s = 1 / stated.probe_rate_hz, survey.digitiser.sample_interval_s
    pulses = {name: _Span.of(power, interval_s) for name, power in powers.items()}
    delay_s = _delay(stated.digitiser, [*pulses.values()], period_s)
    remarks += [
        f"The {name} pulse outlasts its trace: raise digitiser.samples_per_probe, or lower probe_rate_hz."
        for name, pulse in pulses.items()
        if pulse.lead_s(delay_s, period_s) + pulse.length_s > _trace_s(stated.digitiser)
    ]
    return Proposal.of(stated, wanted | {"digitiser": {"delay_s": delay_s}}, remarks)


def _over_a_period(bench: Bench) -> Bench:
    """With traces from one clock edge to the next."""
    assert bench.digitiser is not None
    period_s = 1 / bench.probe_rate_hz
    interval_s = max(bench.digitiser.sample_interval_s, period_s / _LONGEST_TRACE)
    samples = math.floor(period_s / interval_s * (1 + 1e-10))
    unfiltered = {"weights": None, "thresholds": None, "confusion": None}
    return bench.but(
        digitiser={"delay_s": 0.0, "sample_interval_s": interval_s, "samples_per_probe": samples},
        **{f"{name}_detector": unfiltered for name in bench.detectors},
        **({"homodyne": {"gate": None}} if bench.homodyne else {}),
    )


def _in_range(survey: Bench, take: Callable[[Bench, int], Traces]) -> tuple[Bench, Traces]:
    """Widens each channel until it holds its signal, and narrows it until the converter resolves that."""
    assert survey.digitiser is not None
    probes = int(np.clip(_SURVEY_SAMPLES // survey.digitiser.samples_per_probe, *_SURVEY_PROBES))
    for _ in range(_MOST_ROUNDS):
        traces, changes = take(survey, probes), {}
        for name, volts in traces.items():
            channel, fitted = survey.detectors[name], _fitted(volts)
            if clipped(channel, volts).mean() > 1 - _HELD:
                if channel.range_v >= RANGE_V[1]:
                    raise InputError(f"The {name} signal leaves the scope's widest range: attenuate it.")
                changes[f"{name}_detector"] = {"range_v": min(_WIDEN * channel.range_v, RANGE_V[1])}
            elif fitted["range_v"] < channel.range_v / _WIDEN**2:
                changes[f"{name}_detector"] = fitted | {"range_v": _WIDEN * fitted["range_v"]}
        if not changes:
            return survey, traces
        survey = survey.but(**changes)
    raise InputError("The detectors' signals keep changing in size, so no range fits them.")


def _extent(traces: NDArray[Any]) -> tuple[float, float]:
    return float(np.quantile(traces.min(axis=1), 1 - _HELD)), float(np.quantile(traces.max(axis=1), _HELD))


def _suits(channel: Input, traces: NDArray[Any]) -> bool:
    low, high = _extent(traces)
    return bool(clipped(channel, traces).mean() <= _TOO_CLIPPED) and high - low > _TOO_SMALL * channel.range_v


def _fitted(traces: NDArray[Any]) -> dict[str, float]:
    """Two figures for the range, and a centre on the same scale."""
    low, high = _extent(traces)
    range_v = float(np.clip((1 + 2 * _MARGIN) * (high - low), *RANGE_V))
    decimals = 1 - math.floor(math.log10(range_v))
    return {"range_v": round(range_v, decimals), "centre_v": round((low + high) / 2, decimals + 1) + 0.0}


@dataclass(frozen=True)
class _Span:
    """A pulse, from its onset after the clock until it has faded."""

    onset_s: float
    length_s: float

    @classmethod
    def of(cls, power: Floats, interval_s: float) -> "_Span":
        """The clock is periodic, so a pulse that ends the period goes on at its start."""
        peak = int(power.argmax())
        onwards = np.roll(power, -peak)
        rise, fall = int(np.argmax(onwards[::-1] < _ONSET)) + 1, int(np.argmax(onwards < _FADED))
        return cls((peak - rise) % len(power) * interval_s, (rise + fall) * interval_s)

    def lead_s(self, start_s: float, period_s: float) -> float:
        return (self.onset_s - start_s + 1e-9 * period_s) % period_s


def _trace_s(grid: DigitiserTable) -> float:
    return grid.samples_per_probe * grid.sample_interval_s


def _delay(grid: DigitiserTable, pulses: list[_Span], period_s: float) -> float:
    """The present one if it will do. Otherwise a trace starts a little before the earlier pulse."""
    first = min(pulses, key=lambda each: max(other.lead_s(each.onset_s, period_s) for other in pulses))
    if grid.sample_interval_s <= first.lead_s(grid.delay_s, period_s) <= _LONGEST_LEAD * _trace_s(grid):
        return grid.delay_s
    samples = round(first.onset_s / grid.sample_interval_s - max(_LEAD * grid.samples_per_probe, 1))
    return float(f"{samples * grid.sample_interval_s:.9g}")
