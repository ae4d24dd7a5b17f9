"""A comparison as a job: runs by each receiver in turn, many times over."""

import math
from dataclasses import replace
from datetime import datetime

from labsense.bench import Bench
from labsense.calibration.file import Calibration
from labsense.comparison.outcome import Comparison, with_interval
from labsense.comparison.repeats import Repeats, RepeatsByReceiver
from labsense.comparison.series import ComparisonPlan
from labsense.comparison.verdict import judged
from labsense.errors import InputError
from labsense.estimation.alarms import Alarm
from labsense.jobs.job import Job
from labsense.physics.blocks import Block
from labsense.physics.propagation import photons_on_sample
from labsense.runs.measurement import Measurement
from labsense.runs.result import Point, blank_point
from labsense.strategy.learner import Request
from labsense.strategy.setup import Setup

# Judging the repeats takes a while, so a glance may lag by this share of them.
_LAG = 0.05


class ComparisonJob(Job[Comparison]):
    """Each repeat is a measurement of its own, which learns nothing from those before it."""

    def __init__(
        self,
        series: ComparisonPlan,
        bench: Bench,
        calibration: Calibration | None,
        started: datetime | None = None,
    ) -> None:
        self.series = series
        self.receivers = [
            Repeats(Setup(bench, each, calibration, by_scatter=each.receiver.is_classical))
            for each in series.parameters
        ]
        self.setups = [each.setup for each in self.receivers]
        self.bench, self.raised = self.setups[0].bench, {}
        self._probes = self.blocks = self.measurements = 0
        self.just_finished: Repeats | None = None  # whose measurement the last block ended
        self._point = blank_point(0)
        self._judged: Comparison | None = None
        self._started = started
        self._checkpoints = [
            series.checkpoints(index, float(self.setups[0].optics.diode_modes))
            for index in range(len(self.receivers))
        ]
        self._ahead: list[int] = []  # the checkpoints that the measurement under way has yet to pass
        self._begin()

    @property
    def probes(self) -> int:
        return self._probes

    @property
    def probes_left(self) -> int:
        return max(self.series.probes - self.probes, 0)

    @property
    def repeat(self) -> int:
        """How many every receiver has finished."""
        return self.measurements // len(self.receivers)

    @property
    def is_complete(self) -> bool:
        return self.repeat >= self.series.repeats

    @property
    def current(self) -> Repeats:
        """The receiver whose turn it is."""
        return self.receivers[self._turn]

    def repeats(self) -> RepeatsByReceiver:
        return {own.setup.parameters.receiver: tuple(own.done) for own in self.receivers}

    def warnings(self) -> list[str]:
        return [*dict.fromkeys(line for setup in self.setups for line in setup.warnings(self._started))]

    def require_possible(self) -> None:
        super().require_possible()
        limit = self.bench.limits.max_dose_photons
        dose = sum(
            each.bench.dose_of(each.settings()[0]) * each.parameters.probe_limit for each in self.setups
        )
        if limit is not None and dose * self.series.repeats > limit:
            raise InputError(
                f"repeats: {self.series.repeats:,} would put {dose * self.series.repeats:,.0f} photons on "
                f"the sample, and limits.max_dose_photons is {limit:g}"
            )

    def ask(self) -> Request | None:
        if self.is_complete:
            return None
        strategy = self.measurement.strategy
        if strategy.setup.parameters.track_phase:  # which learns from short blocks
            return strategy.ask()
        return strategy.ask(self._ahead[0] - strategy.probes)

    def tell(self, request: Request, block: Block, time: float, shown: Point | None = None) -> None:
        """A block's row in the record has its own repeat's figures, if it ends at a checkpoint."""
        if self.is_complete:
            raise InputError(f"{self.record}: the record is damaged: it has more blocks than its repeats")
        measurement, own = self.measurement, self.current
        measurement.tell(request, block, time)
        self.blocks, self._point, self.just_finished = self.blocks + 1, blank_point(0), None
        if not request.setting.sample_in:
            return
        own.tell(block)
        self._probes += block.probes
        self._photons += block.probes * photons_on_sample(own.setup.optics, block.setting)
        is_over = measurement.strategy.probes_left == 0
        passed = [each for each in self._ahead if is_over or each <= measurement.strategy.probes]
        if passed and measurement.inference.probes:  # With no coherent stage, θ waits for the first round.
            is_known = shown and math.isfinite(shown.theta) and not is_over
            self._point = (
                shown if shown and is_known else measurement.point(measurement.result(test_fit=False))
            )
            self._course += [(self._photons, self._point.theta)] * len(passed)
            self._ahead = self._ahead[len(passed) :]
        if is_over:
            own.add(measurement, self._course, self.blocks, time)
            own.check(final=len(own.done) == self.series.repeats)
            self.measurements, self.just_finished = self.measurements + 1, own
            self._begin()

    def interrupt(self) -> None:
        self.measurement.interrupt()

    def check(self, *, final: bool = False) -> list[Alarm]:
        new = [
            alarm
            for each in self.receivers
            for alarm in each.alarms.values()
            if alarm.kind not in self.raised
        ]
        self.raised |= {alarm.kind: alarm for alarm in new}
        return new

    def result(self, status: str = "running", message: str = "") -> Comparison:
        alarms = tuple(alarm.message for alarm in self.raised.values())
        plain = Comparison(
            status=status,
            message=message,
            repeats=self.repeat,
            repeats_wanted=self.series.repeats,
            probes=self.probes,
            alarms=alarms,
            warnings=(*alarms, *self.warnings()),
            simulated=self.bench.simulated,
            record=self.record,
        )
        self._judged = judged(plain, self.receivers)
        return self._judged

    def glance(self, *, preview: bool) -> tuple[Comparison, Point]:
        found = self._judged
        if found is None or self.repeat > found.repeats * (1 + _LAG):
            found = self.result()
        return replace(found, probes=self.probes), replace(self._point, total_probes=self.probes)

    def in_brief(self, result: Comparison) -> str:
        gain = with_interval(result.advantage_over_bound, result.advantage_over_bound_interval)
        repeat = min(self.repeat + 1, self.series.repeats)
        return f"repeat {repeat:,} of {self.series.repeats:,}" + f"  gain so far {gain}" * (gain != "–")

    def _begin(self) -> None:
        self._turn = self.series.turn(self.measurements)
        self.measurement = Measurement(self.current.setup)
        self._ahead = self._checkpoints[self._turn]
        self._photons: float = 0.0
        self._course: list[tuple[float, float]] = []
