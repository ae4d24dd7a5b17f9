"""Blocks pooled by setting, so that the cost of a fit does not grow with the run."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from labsense.common.arrays import Floats
from labsense.estimation.likelihood import Group, Likelihood
from labsense.physics.blocks import Block
from labsense.physics.optics import Optics
from labsense.physics.setting import LEVELS, Setting

# Settings that are read back never repeat exactly. Those this close share a pool at their mean,
# which errs by the square of the width.
_POOL_WIDTH = 0.005
# The counts are all but linear in the fringe and the levels, so these pools can be wide.
_FRINGE_WIDTH, _LEVEL_WIDTH = 0.4, 0.06
_NUMBERS = ("signal_photons", "omega", "phase", "fringe", *LEVELS)


def pool_key(setting: Setting) -> Hashable:
    def relative(value: float) -> int | None:
        return round(math.log(value) / _POOL_WIDTH) if value > 0 else None

    numbers = relative(setting.signal_photons), relative(setting.omega), round(setting.phase / _POOL_WIDTH)
    return _kind(setting), numbers, math.floor((setting.fringe or 0.0) / _FRINGE_WIDTH + 0.5)


def _kind(setting: Setting) -> Setting:
    fringe = None if setting.fringe is None else 0.0
    return Setting(
        setting.probe, setting.detection, 0.0, 0.0, 0.0, setting.sample_in, setting.return_blocked, fringe
    )


@dataclass(frozen=True)
class _Pool:
    kind: Setting
    probes: int
    weighted_numbers: Floats
    statistics: Floats


class Tally:
    def __init__(self, blocks: Iterable[Block] = ()) -> None:
        self._pools: dict[Hashable, _Pool] = {}
        for block in blocks:
            self.add(block)

    @property
    def probes(self) -> int:
        return sum(pool.probes for pool in self._pools.values())

    def add(self, block: Block, sign: int = 1) -> None:
        """Pool a block, or with `sign=-1` take out one that was pooled."""
        setting, probes = block.setting, sign * block.probes
        numbers = probes * np.array([getattr(setting, name) or 0.0 for name in _NUMBERS])
        self._join(pool_key(setting), _Pool(_kind(setting), probes, numbers, sign * block.statistics.ravel()))

    def absorb(self, other: "Tally", levels: Floats | None = None) -> None:
        """`levels` are those of `LEVELS` at which the other's blocks were taken."""
        if levels is None:
            for key, pool in other._pools.items():
                self._join(key, pool)
            return
        bins = tuple(np.rint(np.log(levels) / _LEVEL_WIDTH))
        factors = np.concatenate([np.ones(len(_NUMBERS) - len(LEVELS)), levels])
        for key, pool in other._pools.items():
            self._join((key, bins), replace(pool, weighted_numbers=pool.weighted_numbers * factors))

    def blocks(self) -> list[Block]:
        """One for each pool, with its statistics flattened."""
        return [
            Block(_setting(pool.kind, (pool.weighted_numbers / pool.probes).tolist()), pool.statistics)
            for pool in self._pools.values()
        ]

    def _join(self, key: Hashable, new: _Pool) -> None:
        if old := self._pools.get(key):
            numbers, statistics = old.weighted_numbers + new.weighted_numbers, old.statistics + new.statistics
            new = _Pool(new.kind, old.probes + new.probes, numbers, statistics)
        self._pools[key] = new
        if new.probes == 0:
            del self._pools[key]

    def likelihood(self, optics: Optics) -> Likelihood:
        return Likelihood(optics, [group for group, _ in self.groups()])

    def groups(self) -> list[tuple[Group, list[Hashable]]]:
        """Each group, with the key of each of its settings."""
        kinds: dict[Setting, list[Hashable]] = {}
        for key, pool in self._pools.items():
            kinds.setdefault(pool.kind, []).append(key)
        groups = []
        for kind, keys in kinds.items():
            pools = [self._pools[key] for key in keys]
            setting = _setting(
                kind, np.array([pool.weighted_numbers / pool.probes for pool in pools]).T[:, None]
            )
            groups.append((Group(setting, np.array([[pool.statistics for pool in pools]])), keys))
        return groups


def _setting(kind: Setting, numbers: Iterable[Any]) -> Setting:
    named = dict(zip(_NUMBERS, numbers, strict=True))
    # A level of 1 stays a plain number, which spares the model some work.
    named = {name: value for name, value in named.items() if name not in LEVELS or np.any(value != 1)}
    named["fringe"] = None if kind.fringe is None else np.clip(named["fringe"], -1, 1)
    return replace(kind, **named)
