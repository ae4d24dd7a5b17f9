"""All that a run has learned from its blocks: θ, the pump phase in each path, and what drifts."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from labsense.common.arrays import Floats
from labsense.estimation.drift import Drift, Stretches
from labsense.estimation.estimate import Z_95, Estimate, estimate
from labsense.estimation.likelihood import Correction
from labsense.estimation.tally import Tally
from labsense.estimation.tracker import Tracker
from labsense.estimation.uncertainty import Uncertainty
from labsense.physics.blocks import Block
from labsense.physics.optics import QUANTITIES, Optics
from labsense.physics.prediction import values_of

BLOCKS_A_ROUND = 4
# Where the empty beam is fitted, the trackers need room for one that is brighter than believed.
_HEADROOM = 1.6
# The trackers and the drift test take up the latest fit whenever the run has grown by this share.
_REFOCUS_GROWTH = 0.7
_FIRST_FOCUS = 2000
# With a smaller error of √θ, and this many errors from 0, the likelihood has one peak that matters.
_NARROW, _CLEAR = 0.03, 8.0
# A real phase moves by none of the tracker's laws exactly. This share of its variance is doubted.
_DOUBTED_VARIANCE = 0.05
# The estimate moves by a tenth of its error while the data grow by this share.
_STALE_AFTER = 0.01
# The pooled counts of a tracked phase scatter by up to this factor more, in variance, than their law says.
_TRACKED_SCATTER = 1.3
LOSS_CAUSE = "change that could be a loss"


@dataclass(frozen=True)
class Model:
    """What a run believes of the bench, and what it leaves to the data."""

    optics: Optics
    fitted: tuple[str, ...]
    uncertainty: Uncertainty  # of what is not fitted
    tracks_phase: bool = False
    window: int | None = None
    takes_reference: bool = False

    def with_reference(self) -> "Model":
        """Blocks that bypass the sample measure the empty beam, and their own background."""
        measured = ("empty_beam", *("reference_background",) * ("background_photons" in self.fitted))
        return replace(self, fitted=(*self.fitted, *measured), uncertainty=self.uncertainty.without(measured))


class Inference:
    """Its state follows from its blocks and breaks alone, however often anyone asks for the estimate."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.first_stage = Tally()
        self.pending: list[Block] = []  # a round that has not ended, and so is in no estimate yet
        # By whether the sample is in the beam.
        self._unit = float(model.optics.empty_beam) * (_HEADROOM if model.takes_reference else 1.0)
        self.trackers = {
            path: Tracker(self._as_tracked(model.optics, path), model.window) for path in (True, False)
        }
        self.pooled_probes = {True: 0, False: 0}
        self._pooled = Tally()
        self._stretches = None if model.window else Stretches()
        self._recent: deque[list[Block]] = deque()
        self._probes, self._next_focus = 0, float(_FIRST_FOCUS)
        self._focus: Estimate | None = None
        self._anchor: Optics | None = None
        self._estimate: Estimate | None = None
        self._latest: tuple[int, Estimate] | None = None  # with the probes pooled by then
        self._drift: Drift | None = None

    @property
    def probes(self) -> int:
        """Those on the sample that are behind the estimate."""
        return self.pooled_probes[True] or self.first_stage.probes

    @property
    def pools(self) -> list[Block]:
        """The blocks on the sample, joined by setting."""
        return [block for block in self._pooled.blocks() if block.setting.sample_in]

    @property
    def is_blind(self) -> bool:
        """Whether the counts have yet to show a fringe."""
        return self.model.tracks_phase and not self.trackers[True].sees_fringe

    @property
    def has_reference(self) -> bool:
        sees = self.trackers[False].sees_fringe or not self.model.tracks_phase
        return self.pooled_probes[False] > 0 and sees

    @property
    def drift(self) -> Drift:
        if self._drift is None:
            self._drift = Drift()
            if self._stretches and self._anchor and not self.is_blind:
                scatter = _TRACKED_SCATTER if self.model.tracks_phase else 1.0
                self._drift = self._stretches.drift(self._anchor, self._model_in_use.fitted, scatter)
        return self._drift

    @property
    def estimate(self) -> Estimate | None:
        if self._estimate is None and self.probes:
            self._estimate = self._blind_estimate() if self.is_blind else self._full_estimate()
            self._latest = self._probes, self._estimate
        return self._estimate

    @property
    def recent_estimate(self) -> Estimate | None:
        """For a screen: the last one, while the data have hardly grown since. Nothing is decided by it."""
        if self._latest and self._probes - self._latest[0] < _STALE_AFTER * self.pooled_probes[True]:
            return self._latest[1]
        return self.estimate

    def add(self, block: Block, *, first_stage: bool = False, pooled: bool = True) -> None:
        if first_stage:
            self.first_stage.add(block)
            self._estimate = None
        if self.model.tracks_phase and block.setting.omega:
            self.pending.append(replace(block, raw={}))
            if len(self.pending) == BLOCKS_A_ROUND:
                self.end_round()
        elif pooled:
            self._pool([replace(block, raw={})])

    def end_round(self) -> None:
        if not self.pending:
            return
        blocks, self.pending = self.pending, []
        sample_in = blocks[0].setting.sample_in
        cosines = self.trackers[sample_in].take(
            [replace(block, setting=replace(block.setting, sample_in=True)) for block in blocks]
        )
        if not sample_in or self.pooled_probes[False]:
            self.trackers[not sample_in].wait(sum(block.probes for block in blocks))
        self._pool(
            [
                replace(block, setting=replace(block.setting, phase=0.0, fringe=float(cosine)))
                for block, cosine in zip(blocks, cosines, strict=True)
            ]
        )

    def interrupt(self) -> None:
        """Time has passed unseen, so the phase may be anywhere."""
        self.end_round()
        for tracker in self.trackers.values():
            tracker.lose()

    def _pool(self, blocks: list[Block]) -> None:
        self._count(blocks, 1)
        self._probes += sum(block.probes for block in blocks)
        if self._stretches:
            self._stretches.add(blocks)
        if window := self.model.window:
            self._recent.append(blocks)
            while self.pooled_probes[True] - _on_sample(self._recent[0]) >= window:
                self._count(oldest := self._recent.popleft(), -1)
                if oldest[0].setting.fringe is not None:
                    self.trackers[oldest[0].setting.sample_in].forget_oldest()
        self._estimate = self._drift = None
        if self._probes >= self._next_focus:
            self._next_focus = self._probes + _REFOCUS_GROWTH * min(self._probes, window or math.inf)
            self._refocus()

    def _count(self, blocks: Sequence[Block], sign: int) -> None:
        for block in blocks:
            self._pooled.add(block, sign)
            self.pooled_probes[block.setting.sample_in] += sign * block.probes

    def _refocus(self) -> None:
        if (found := self.estimate) is None:
            return
        self._focus, self._anchor = found, found.optics
        if self.model.tracks_phase:
            vague = [name for name, (value, error) in found.fitted.items() if error > 0.1 * value + 0.01]
            optics = found.optics.but(
                **{name: getattr(self.model.optics, name) for name in vague if name != "empty_beam"}
            )
            optics = optics.but(phase_jitter=self.model.optics.phase_jitter)
            low, high = np.sqrt(found.interval)
            sigma = 1.0 if self.is_blind else (high - low) / (2 * Z_95)
            self.trackers[True].refocus(self._as_tracked(optics, True), sigma)
            if self.pooled_probes[False]:
                value, error = found.fitted.get("empty_beam", (1.0, 2.0))
                self.trackers[False].refocus(self._as_tracked(optics, False), error / value / 2)

    def _as_tracked(self, optics: Optics, sample_in: bool) -> Optics:
        """A tracker takes its path's whole signal for a θ, in a unit that never changes."""
        signal = optics.empty_beam / self._unit * (optics.theta if sample_in else 1.0)
        background = optics.background_photons * (1.0 if sample_in else optics.reference_background)
        return optics.but(theta=min(float(signal), 1.0), empty_beam=self._unit, background_photons=background)

    @property
    def _model_in_use(self) -> Model:
        return self.model.with_reference() if self.has_reference and not self.is_blind else self.model

    def _full_estimate(self) -> Estimate:
        model, tally = self._model_in_use, self.drift.levelled or self._pooled
        if not self.pooled_probes[True]:
            model, tally = self.model, self.first_stage
        likelihood = tally.likelihood(model.optics)
        if not self.has_reference:
            likelihood = replace(likelihood, groups=[g for g in likelihood.groups if g.setting.sample_in])
        allowances, near = self._loss_allowance(), None
        if model.tracks_phase:
            paths = (True, False) if self.has_reference else (True,)
            corrections = [Correction(self.trackers[path].correction, self._unit, path) for path in paths]
            likelihood = replace(likelihood, corrections=corrections)
            allowances |= self._phase_allowance()
            near = self._near(model)
        return estimate(likelihood, model.fitted, model.uncertainty, allowances, near)

    def _near(self, model: Model) -> Floats | None:
        if (last := self._focus) is None or last.profile.names[1:] != model.fitted or model.window:
            return None
        low, high = np.sqrt(last.interval)
        sigma = (high - low) / (2 * Z_95)
        return values_of(last.optics, last.profile.names) if sigma < min(_NARROW, low / _CLEAR) else None

    def _phase_allowance(self) -> dict[str, float]:
        tracker, uncertainty = self.trackers[True], self.model.uncertainty
        scale_error = dict(zip(uncertainty.names, uncertainty.sigmas, strict=True)).get("phase_scale", 0.0)
        # A shifter's wrong scale misses both ends of the fringe, by half of its error over half a turn.
        missed = math.sqrt(3) * (scale_error * math.pi / 2) ** 2
        doubted = math.hypot(_DOUBTED_VARIANCE * tracker.mean_variance, tracker.lost_share / 2, missed)
        return {QUANTITIES["phase"].cause: doubted}

    def _loss_allowance(self) -> dict[str, float]:
        """A loss dims the background as it does the signal, and only a reference can tell the two apart."""
        change = self.drift.changes.get("background_photons")
        could_lose = "eta_return" in self.model.uncertainty.names and not self.has_reference
        return {LOSS_CAUSE: change} if change and could_lose else {}

    def _blind_estimate(self) -> Estimate:
        """With no fringe, the counts are averaged over the phase, and say only what their pairs do."""
        model = self.model
        blocks = self.pools
        unphased = Tally(
            block
            if block.setting.fringe is None
            else replace(block, setting=replace(block.setting, fringe=0.0))
            for block in blocks or self.first_stage.blocks()
        )
        optics = model.optics.but(phase_jitter=QUANTITIES["phase_jitter"].high)
        uncertainty = model.uncertainty.without(["phase_jitter"])
        found = estimate(unphased.likelihood(optics), model.fitted, uncertainty)
        if found.interval[0] > 0 or self.has_reference or not any(block.setting.omega for block in blocks):
            return found
        # Beams that miss each other look like an opaque sample. Only the coherent probes can tell.
        high = 1.0
        if self.first_stage.probes and not model.window:
            high = estimate(self.first_stage.likelihood(optics), model.fitted, uncertainty).interval[1]
        return replace(
            found,
            stderr=max(found.stderr, (high - found.theta) / (2 * Z_95)),
            interval=(0.0, max(high, found.interval[1])),
            anytime_interval=(0.0, 1.0),
        )


def _on_sample(blocks: Sequence[Block]) -> int:
    return sum(block.probes for block in blocks if block.setting.sample_in)
