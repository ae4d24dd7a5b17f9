"""Sorts time tags into probes. A probe with no click leaves no tag, and is known only from the clock."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from labsense.common.arrays import Floats, Integers

# A last stretch with no click is believed if it is likelier than this.
_SILENCE_CHANCE = 1e-6


@dataclass(frozen=True)
class Gate:
    """A tagger's input, counted from 1, and the time after each sync in which its clicks count."""

    channel: int
    window_ns: tuple[float, float] | None = None  # the end is left out; None is the whole period


@dataclass(frozen=True, eq=False)
class Tags:
    """A stretch of a tagger's stream, with one entry a click."""

    probes: Integers  # the number of the sync before it
    channels: Integers
    delays_ns: Floats
    passed: int  # no later stretch has a click of a probe below this


class Gating:
    """Takes tags as they come, and gives the numbers of the probes in which each detector clicked."""

    def __init__(self, gates: Mapping[str, Gate]) -> None:
        self._gates = gates
        self._waiting: dict[str, list[Integers]] = {name: [np.zeros(0, np.int64)] for name in gates}
        self.taken = self.passed = self.last_click = 0
        self.tags: Counter[str] = Counter()
        self.gated: Counter[str] = Counter()

    def add(self, tags: Tags) -> None:
        for name, gate in self._gates.items():
            wanted = tags.channels == gate.channel
            self.tags[name] += int(wanted.sum())
            if gate.window_ns:
                wanted &= (tags.delays_ns >= gate.window_ns[0]) & (tags.delays_ns < gate.window_ns[1])
            self.gated[name] += int(wanted.sum())
            self._waiting[name].append(tags.probes[wanted])
        self.passed = max(self.passed, tags.passed)
        self.last_click = max(self.last_click, int(tags.probes.max(initial=0)))

    def take(self, probes: int) -> dict[str, Integers]:
        """Of the next `probes` probes, counted from 0, those with a click. Two in one gate are one."""
        first, end = self.taken, self.taken + probes
        clicked = {}
        for name, parts in self._waiting.items():
            numbers = np.sort(np.concatenate(parts), kind="stable")
            numbers = numbers[np.diff(numbers, prepend=-1) > 0]
            low, high = np.searchsorted(numbers, [first, end])
            clicked[name], self._waiting[name] = numbers[low:high] - first, [numbers[high:]]
        self.taken = end
        return clicked

    @property
    def shown(self) -> int:
        """The probes that a stream which has ended is sure to hold."""
        return max(self.passed, self.last_click + 1)

    def could_hold(self, probes: int) -> bool:
        """Whether a stream that has ended may have had so many probes, the last of them with no click."""
        clicks_a_probe = max(self.gated.values(), default=0) / self.shown
        return (probes - self.shown) * clicks_a_probe < -math.log(_SILENCE_CHANCE)
