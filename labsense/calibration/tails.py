"""A filter that takes tails for noise holds only in the light that it was learned in."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from labsense.bench import Bench
from labsense.common.arrays import Integers
from labsense.physics.readouts.photon_counts import pulse_alarm
from labsense.pulses.tail_watch import leak_of

if TYPE_CHECKING:
    from labsense.pulses.numbering import PulseAnalysis

_SHORTEST_SEGMENT = 20
_VISIBLE_END = 0.05  # of the pulse's peak


def tail_alarms(bench: Bench, detector: str, found: "PulseAnalysis", starts: Integers | None) -> list[str]:
    digitiser, pulse = bench.digitiser, found.template
    if found.tails or digitiser is None or pulse is None:
        return []
    covered = digitiser.samples_per_probe * digitiser.sample_interval_s * bench.probe_rate_hz
    end = abs(pulse[-1]) / np.abs(pulse).max()
    is_short = starts is not None and found.pulses < _SHORTEST_SEGMENT * (len(starts) - 1)
    if is_short and covered > 0.5 and end > _VISIBLE_END:
        return [
            f"The {detector} TES's pulses are still at {end:.0%} when their traces end, and the segments "
            "are too short to take the tails off: raise digitiser.probes_per_segment to "
            f"{_SHORTEST_SEGMENT} or more."
        ]
    if leak := leak_of(found.heights, found.thresholds):
        return [
            f"{leak:.0%} of each pulse of the {detector} TES shows in a later probe's height, and could not "
            "be taken off: set digitiser.delay_s so that a pulse begins early in its trace, or lower the "
            "probe rate."
        ]
    return []


def flag_alarms(flagged: Counter[str]) -> list[str]:
    """From the flags of all the steps' probes, and their number as "counted"."""
    shares = {flag: flagged[flag] / max(1, flagged["counted"]) for flag in ("tailed", "stacked", "blurred")}
    return [alarm] if (alarm := pulse_alarm(shares)) else []
