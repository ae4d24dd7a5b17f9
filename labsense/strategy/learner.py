"""A strategy answers "what next?" and takes "here is the result"."""

import math
from collections import Counter
from dataclasses import dataclass, replace

from labsense.estimation.inference import BLOCKS_A_ROUND, Inference
from labsense.physics.blocks import Block
from labsense.physics.setting import Setting, feels_the_phase
from labsense.strategy.dither import SHORTEST_ROUND, round_length, round_phases
from labsense.strategy.forecast import FRINGE_GIVEN_UP, LOPSIDED, expected_probes
from labsense.strategy.schedule import Stage, stage_at
from labsense.strategy.setup import TYPICAL_THETA, Setup

# Blocks grow with the run, so that the screen moves from the start and a stop never overshoots much.
_SMALLEST_BLOCK = 128
_BLOCK_SHARE = 1 / 8
_WINDOW_BLOCKS = 16
# Once the statistical error is this share of the systematic one, more probes gain under 3%.
_SPENT = 0.25


@dataclass(frozen=True)
class Request:
    stage: int
    setting: Setting
    probes: int


class Strategy:
    """Its state follows from the blocks so far, so a record replays to the same next request.

    It reads the run's `inference`, and never changes it.
    """

    def __init__(self, setup: Setup, inference: Inference) -> None:
        self.setup = setup
        self.inference = inference
        self.probes = 0  # on the sample
        self.reference_probes = 0
        self._expected = expected_probes(setup)
        self._last: Request | None = None  # on the sample
        self._stage_probes: Counter[float] = Counter()
        self._reference_blocks = 0
        self._is_bypassing = False

    @property
    def stage(self) -> Stage:
        done = min(self.probes, self.setup.parameters.probe_limit - 1)
        return stage_at(self.setup.parameters, self._expected, done)

    @property
    def is_precise(self) -> bool:
        precision = self.setup.parameters.precision
        return precision is not None and self._cautious_error() <= precision

    @property
    def is_limited(self) -> bool:
        """Whether the systematic error, or the lack of a fringe, keeps the wanted precision out of reach."""
        precision = self.setup.parameters.precision
        if precision is None or self.is_precise or self.inference.estimate is None:
            return False
        if self.inference.is_blind:
            return self.inference.fringe_information(TYPICAL_THETA) > FRINGE_GIVEN_UP
        return self.inference.estimate.stderr <= _SPENT * max(precision, self.inference.estimate.systematic)

    @property
    def probes_left(self) -> int | None:
        """Exact for a count and a guess for a precision. None while monitoring without end."""
        parameters = self.setup.parameters
        left = parameters.probe_limit - self.probes
        if parameters.precision is None:
            return None if parameters.window and not parameters.probes else left
        if self.is_precise or self.is_limited:
            return 0
        if self.inference.estimate is None or self.probes < self._expected / 100:
            return self._expected - self.probes
        if self.inference.is_blind:
            return min(left, max(self._expected, self.probes))
        systematic = self.inference.estimate.systematic
        room = max(
            parameters.precision**2 - systematic**2, (_SPENT * max(parameters.precision, systematic)) ** 2
        )
        return min(
            left,
            max(
                math.ceil(self.probes * (self.inference.estimate.stderr**2 / room - 1)), self.probes // 50, 1
            ),
        )

    def mean_block_for(self, probes: int) -> float:
        """Of the blocks that so many more probes will take. They grow with the run, up to a largest size."""
        window, largest = self.setup.parameters.window, self._largest_block
        largest = min(largest, window // _WINDOW_BLOCKS) if window else largest
        done, end, blocks = float(self.probes), self.probes + probes, 0
        while done < end and (size := max(done * _BLOCK_SHARE, _SMALLEST_BLOCK)) < largest:
            done, blocks = done + size, blocks + 1
        return probes / (blocks + max(end - done, 0) / largest)

    def ask(self, stride: int | None = None) -> Request | None:
        """The next block, or None when the run is over. `stride` probes replace the blocks' slow growth."""
        parameters, left, stage = self.setup.parameters, self.probes_left, self.stage
        if left == 0:
            return None
        # A round's blocks are all planned from where it began.
        begun = self.probes - self._pending(sample_in=True)
        size = min(
            stride or max(round(begun * _BLOCK_SHARE), _SMALLEST_BLOCK),
            parameters.window // _WINDOW_BLOCKS if parameters.window else stage.end,
        )
        room = min(stage.end - self.probes, left or stage.end)
        if stage.number == 0:
            return Request(0, self.setup.homodyne_setting, min(size, room, self._largest_block))
        if request := self._reference_request(stage, size):
            return request
        if self._last is not None and self._last.stage == stage.number:
            omega, taken = self._last.setting.omega, self._stage_probes
        else:
            omega, taken = self._tune(), Counter()
        settings = self.setup.settings(omega)
        if self._is_tracked(settings[0]):
            return self._in_round(stage, settings[0], 2 * size, stage.end - self.probes)
        setting = min(settings, key=lambda each: taken[each.phase])
        share = stage.shares(len(settings))[0] - taken[setting.phase]
        return Request(stage.number, setting, min(size, room, self._largest_block, share))

    def tell(self, request: Request, block: Block) -> None:
        self._is_bypassing = not request.setting.sample_in
        if self._is_bypassing:
            self.reference_probes += block.probes
            self._reference_blocks += 1
            return
        if self._last is None or self._last.stage != request.stage:
            self._stage_probes = Counter()
        if not self._is_tracked(request.setting):
            self._stage_probes[request.setting.phase] += block.probes
        self._last = request
        self.probes += block.probes

    @property
    def _largest_block(self) -> int:
        return self.setup.parameters.block_probes or self.setup.bench.block_probes

    def _is_tracked(self, setting: Setting) -> bool:
        return bool(self.setup.parameters.track_phase) and feels_the_phase(setting)

    def _pending(self, *, sample_in: bool) -> int:
        return sum(block.probes for block in self.inference.pending if block.setting.sample_in == sample_in)

    def _reference_request(self, stage: Stage, sample_size: int) -> Request | None:
        """The reference keeps its share, half a visit ahead, so that both paths see the same drift."""
        reference = self.setup.reference
        if reference is None or not self.probes or self._pending(sample_in=True):
            return None
        tracks, on_sample = self._is_tracked(reference.settings[0]), self.inference.trackers[True]
        # The sample's phase must not be lost meanwhile.
        away = round_length(on_sample) if tracks or on_sample.rounds else math.inf
        visit = max(
            min(reference.share * 2 * sample_size, away, BLOCKS_A_ROUND * self._largest_block), SHORTEST_ROUND
        )
        owed = (
            reference.share * self.probes + visit / 2 - self.reference_probes + self._pending(sample_in=False)
        )
        turn = self._reference_blocks % len(reference.settings)
        unfinished = self._pending(sample_in=False) if tracks else turn
        if not unfinished and owed < (
            visit / 4 if self._is_bypassing else visit if self.reference_probes else 0
        ):
            return None
        if not tracks:
            size = min(math.ceil(visit / len(reference.settings)), self._largest_block)
            return Request(stage.number, reference.settings[turn], size)
        # A first, short round finds a phase that has strayed.
        has_strayed = self.inference.trackers[False].phase()[1] > 0.1
        return self._in_round(
            stage, reference.settings[0], round(visit / 4 if has_strayed else min(owed, visit))
        )

    def _in_round(self, stage: Stage, setting: Setting, size: int, room: float = math.inf) -> Request:
        tracker, index = self.inference.trackers[setting.sample_in], len(self.inference.pending)
        longest = min(round_length(tracker), BLOCKS_A_ROUND * self._largest_block)
        probes = min(max(size, SHORTEST_ROUND), longest, self.setup.parameters.window or math.inf)
        wanted = self.setup.parameters.receiver.pump_phases(chopped=bool(self.setup.parameters.chop))
        scale, allowed = float(self.setup.optics.phase_scale), self.setup.bench.phase_range
        phase = round_phases(tracker, wanted, probes, scale, allowed)[index]
        share = min(probes / BLOCKS_A_ROUND, room / (BLOCKS_A_ROUND - index))
        return Request(stage.number, replace(setting, phase=phase), math.ceil(share))

    def _tune(self) -> float:
        if not self.setup.parameters.receiver.is_tuned or (found := self.inference.estimate) is None:
            return 0.0
        return float(self.setup.tuner.omega(found.theta, found.interval[1], found.optics.background_photons))

    def _cautious_error(self) -> float:
        """A lucky estimate near 0 has a small error, but its interval is still wide."""
        if (found := self.inference.estimate) is None:
            return math.inf
        low, high = found.interval
        return max(found.error, (found.theta - low) / LOPSIDED, (high - found.theta) / LOPSIDED)
