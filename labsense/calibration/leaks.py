"""The laser that passes its closed shutter: too few photons to count, but an amplitude on the homodyne."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from labsense.physics.blocks import Block
from labsense.physics.probes import Detection, Probe
from labsense.physics.setting import Setting


def without_leaks(blocks: Sequence[Block]) -> tuple[list[Block], float]:
    """Homodyne blocks behind closed shutters keep their variance, and take the mean of the blocked beam.

    A fit then sees that mean more often than it was measured. The second value is the share by which it
    understates the offset's variance.
    """
    unlit = [each for each in blocks if _is_unlit(each.setting)]
    blocked = [each for each in unlit if each.setting.return_blocked]
    if not blocked:
        return list(blocks), 0.0
    probes, total, _ = np.sum([each.statistics for each in blocked], axis=0)
    moved = {id(each): _centred_on(each, total / probes) for each in unlit if not each.setting.return_blocked}
    repeated = sum(map(_weight, moved.values())) / sum(map(_weight, blocked))
    return [moved.get(id(each), each) for each in blocks], repeated


def _is_unlit(setting: Setting) -> bool:
    return setting.probe is Probe.NONE and setting.detection is Detection.HOMODYNE


def _scatter(block: Block) -> float:
    probes, total, squares = block.statistics
    return float(squares - total**2 / probes)


def _weight(block: Block) -> float:
    """Of its mean. A dead detector has no scatter."""
    return block.probes**2 / max(_scatter(block), 1e-12)


def _centred_on(block: Block, mean: float) -> Block:
    probes = block.probes
    return replace(block, statistics=np.array([probes, probes * mean, _scatter(block) + probes * mean**2]))
