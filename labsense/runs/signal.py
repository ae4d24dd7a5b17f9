"""A run's latest blocks beside its fringe, where a probe gives a reading and no count."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from labsense.common.arrays import Floats
from labsense.estimation.inference import Inference
from labsense.estimation.phase.tracker import LOST
from labsense.physics.blocks import Block, mean_readings
from labsense.physics.optics import Optics
from labsense.physics.prediction import predict
from labsense.physics.setting import feels_the_phase
from labsense.runs.summary import Details

_ROUNDS = 40
_SAME_OMEGA = 0.01  # relative
_CIRCLE = np.linspace(-np.pi / 2, 1.5 * np.pi, 61)


class _Round(NamedTuple):
    blocks: list[Block]
    phase: float  # at a setting of 0, as it was known once the round had ended. NaN if it was not
    probes: int  # on the sample by then


class SignalLog:
    """The latest rounds on the sample. Nothing is estimated from it."""

    def __init__(self, inference: Inference) -> None:
        self._inference, self._open = inference, list[Block]()
        self._rounds: deque[_Round] = deque(maxlen=_ROUNDS)

    def tell(self, block: Block) -> None:
        """After the inference has taken it."""
        inference = self._inference
        if not (block.readout.reading and block.setting.sample_in and feels_the_phase(block.setting)):
            return
        # A break may have ended the last round early.
        self._open = [*(self._open if len(inference.pending) != 1 else ()), replace(block, raw={})]
        if inference.pending:
            return
        phase, variance = float(inference.model.optics.phase), 0.0
        if inference.tracks_phase:
            phase, variance = inference.trackers[True].phase()
        self._rounds.append(_Round(self._open, phase if variance < LOST else math.nan, inference.paid_probes))
        self._open = []

    def added_to(self, details: Details, optics: Optics) -> Details:
        """`optics` are the fitted ones."""
        if not self._rounds:
            return details
        last = self._rounds[-1].blocks[-1]
        # The fringe's size goes with ω, so one curve holds only for the latest tuning.
        placed = [
            (block, each.phase + optics.phase_scale * block.setting.phase)
            for each in self._rounds
            for block in each.blocks
            if math.isclose(block.setting.omega, last.setting.omega, rel_tol=_SAME_OMEGA)
        ]
        blocks, phases = zip(*placed, strict=True)
        fitted = predict(optics.but(phase=_CIRCLE), replace(last.setting, phase=0.0))[:, 0]
        signals, fringe = np.array([phases, *mean_readings(blocks)]), np.array([_CIRCLE, fitted])
        noises = [
            (each.probes, *noise)
            for each in self._rounds
            if (noise := last.readout.noise_over_shot(optics, each.blocks[0].setting, _rows(each.blocks)))
        ]
        return replace(
            details, signals=signals, fringe=fringe, noise=np.transpose(noises) if noises else None
        )


def _rows(blocks: list[Block]) -> Floats:
    return np.array([each.statistics for each in blocks])
