"""A comparison's state, whether its blocks come live from a bench or from a record."""

import math
from dataclasses import fields, replace
from datetime import datetime
from pathlib import Path

from labsense.bench import Bench
from labsense.calibration.file import Calibration
from labsense.comparison.outcome import Comparison
from labsense.comparison.repeats import Repeats
from labsense.comparison.series import Series, photons_on_sample
from labsense.comparison.verdict import judged
from labsense.errors import InputError
from labsense.estimation.alarms import Alarm
from labsense.physics.blocks import Block
from labsense.runs.measurement import Measurement
from labsense.runs.result import Point
from labsense.strategy.learner import Request
from labsense.strategy.setup import Setup

_NO_POINT = Point(0, *[math.nan] * (len(fields(Point)) - 1))


class ComparisonSession:
    """Each repeat is a measurement of its own, which learns nothing from those before it."""

    def __init__(
        self, series: Series, bench: Bench, calibration: Calibration | None, started: datetime | None = None
    ) -> None:
        self.series = series
        self.receivers = [Repeats(Setup(bench, each, calibration)) for each in series.parameters]
        self.record: Path | None = None
        self.probes = self.blocks = self.measurements = 0
        self.raised: dict[str, Alarm] = {}
        self._started = started
        self._checkpoints = [series.checkpoints(index) for index in range(len(self.receivers))]
        self._ahead: list[int] = []  # the checkpoints that the measurement under way has yet to pass
        self._begin()

    @property
    def setups(self) -> list[Setup]:
        return [each.setup for each in self.receivers]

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

    def warnings(self) -> list[str]:
        return [*dict.fromkeys(line for setup in self.setups for line in setup.warnings(self._started))]

    def refuse_too_much_light(self) -> None:
        limit = self.setups[0].bench.limits.max_dose_photons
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

    def tell(self, request: Request, block: Block, time: float, shown: Point | None = None) -> Point:
        """Gives the block's row in the record: its own repeat's figures, if it ends at a checkpoint.

        `shown` is that row from before, which saves a fit.
        """
        measurement, own = self.measurement, self.current
        measurement.tell(request, block, time)
        self.blocks += 1
        if not request.setting.sample_in:
            return replace(_NO_POINT, total_probes=self.probes)
        own.tell(block)
        self.probes += block.probes
        self._photons += block.probes * photons_on_sample(own.setup.optics, block.setting)
        point, is_over = _NO_POINT, measurement.strategy.probes_left == 0
        passed = [each for each in self._ahead if is_over or each <= measurement.strategy.probes]
        if passed:
            is_known = shown and math.isfinite(shown.theta) and not is_over
            point = shown if shown and is_known else measurement.point(measurement.result(test_fit=False))
            self._course += [(self._photons, point.theta)] * len(passed)
            self._ahead = self._ahead[len(passed) :]
        if is_over:
            own.add(measurement, self._course, self.blocks, time)
            own.check(final=len(own.done) == self.series.repeats)
            self.measurements += 1
            self._begin()
        return replace(point, total_probes=self.probes)

    def check(self) -> list[Alarm]:
        """The alarms that are new."""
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
            simulated=self.setups[0].bench.simulated,
            record=self.record,
        )
        return judged(plain, self.receivers)

    def _begin(self) -> None:
        self._turn = self.series.turn(self.measurements)
        self.measurement = Measurement(self.current.setup)
        self._ahead = self._checkpoints[self._turn]
        self._photons: float = 0.0
        self._course: list[tuple[float, float]] = []
