"""One run's blocks go to the estimate, the record and the screen."""

import time
from dataclasses import dataclass, replace

from labsense.estimation.alarms import Alarm
from labsense.physics.blocks import Block
from labsense.records.schema import ALARM_PREFIX
from labsense.records.writer import RecordWriter
from labsense.runs.measurement import Measurement
from labsense.runs.result import Point, Result
from labsense.runs.summary import Details, details
from labsense.strategy.learner import Request
from procedures.loop import Controls, Loop

_DETAILS_EVERY_S = 0.25
_PREVIEW_ROWS = 2000


@dataclass(frozen=True)
class Update:
    """The run after one more block."""

    result: Result
    point: Point
    stage: int  # 0 is the coherent probes for a rough θ
    probes_left: int | None
    block: Block
    details: Details | None  # with a preview, a few times a second and at the end
    seconds_left: float | None = None  # at the measured rate


class Runner(Loop[Update, Result]):
    def __init__(
        self, measurement: Measurement, writer: RecordWriter, controls: Controls[Update], dose: float
    ) -> None:
        super().__init__(measurement.setup, writer, controls, dose, measurement.result(test_fit=False))
        self._measurement = measurement
        self._details_at = -_DETAILS_EVERY_S

    @property
    def _probes(self) -> int:
        return self._measurement.strategy.probes

    def _ask(self) -> Request | None:
        return self._measurement.strategy.ask()

    def _take_in(self, request: Request, block: Block, stored: Block) -> None:
        measurement = self._measurement
        self._ahead_of_record = True
        taken, after_break = time.time(), measurement.is_interrupted
        measurement.tell(request, block, taken)
        result = measurement.result(test_fit=self._controls.preview)
        point = measurement.point(result)
        self._writer.add_block(request, stored, point, self._dose, taken, after_break)
        self._recorded, self._ahead_of_record = result, False
        self._pace.tell(block.probes * request.setting.sample_in)
        if self._raise_alarms(final=False):
            self._recorded = result = measurement.result()
        left, found, shown = (
            measurement.strategy.probes_left,
            measurement.inference.recent_estimate,
            None,
        )
        if (
            self._controls.preview
            and found
            and (left == 0 or time.monotonic() > self._details_at + _DETAILS_EVERY_S)
        ):
            shown, self._details_at = details(found), time.monotonic()
        seconds = self._pace.seconds_for(left, measurement.strategy.mean_block_for(left or 1))
        glimpse = replace(block, raw={name: rows[:_PREVIEW_ROWS].copy() for name, rows in block.raw.items()})
        self._controls.show(Update(result, point, request.stage, left, glimpse, shown, seconds))

    def _raise_alarms(self, *, final: bool) -> bool:
        told = set(self._measurement.watch.raised) if final else set()
        alarms = self._measurement.check(final=final)
        for alarm in alarms:
            if alarm.kind in told:  # its last wording goes to the record and the result, and is no news
                self._writer.add_event(self._probes, ALARM_PREFIX + alarm.kind, alarm.message)
            else:
                self._note(ALARM_PREFIX + alarm.kind, alarm.message)
        return bool(alarms)

    def _take_alarm(self, alarm: Alarm) -> None:
        self._measurement.watch.raised[alarm.kind] = alarm

    def _take_break(self) -> None:
        self._measurement.interrupt()

    def _ending(self) -> tuple[str, str]:
        return self._measurement.ending()

    def _last_result(self, status: str, message: str) -> Result:
        self._raise_alarms(final=True)
        return self._measurement.result(status, message)
