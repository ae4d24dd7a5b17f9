"""A comparison's blocks go to its repeats, the record and the screen."""

import time
from dataclasses import dataclass, replace

from labsense.comparison.outcome import Comparison
from labsense.comparison.repeats import Repeat
from labsense.comparison.session import ComparisonSession
from labsense.estimation.alarms import Alarm
from labsense.physics.blocks import Block
from labsense.physics.receivers import Receiver
from labsense.records.schema import ALARM_PREFIX
from labsense.records.writer import RecordWriter
from labsense.strategy.learner import Request
from procedures.loop import Controls, Loop

# The figures of all repeats are worked out anew each time, which takes at most this share of the time.
_JUDGING_SHARE = 0.05


@dataclass(frozen=True)
class ComparisonUpdate:
    """The comparison after one more block."""

    result: Comparison  # its figures may be a few repeats behind
    receiver: Receiver
    finished: Repeat | None  # the measurement that this block ended
    repeat: int  # to which the block belongs, from 1
    probes_left: int
    block: Block
    seconds_left: float | None


class ComparisonRunner(Loop[ComparisonUpdate, Comparison]):
    def __init__(
        self,
        session: ComparisonSession,
        writer: RecordWriter,
        controls: Controls[ComparisonUpdate],
        dose: float,
    ) -> None:
        super().__init__(session.setups[0], writer, controls, dose, session.result())
        self._session, self._judge_at = session, 0.0
        self._began: tuple[float, int] | None = None  # when this stretch did, and with how many probes

    @property
    def _probes(self) -> int:
        return self._session.probes

    def _ask(self) -> Request | None:
        self._began = self._began or (time.monotonic(), self._probes)
        return self._session.ask()

    def _take_in(self, request: Request, block: Block, stored: Block) -> None:
        session, own, repeat = self._session, self._session.current, self._session.repeat + 1
        self._ahead_of_record = True
        taken, after_break = time.time(), session.measurement.is_interrupted
        point = session.tell(request, block, taken)
        self._writer.add_block(request, stored, point, self._dose, taken, after_break)
        self._ahead_of_record, self._recorded = False, replace(self._recorded, probes=session.probes)
        is_due = session.repeat > self._recorded.repeats and time.monotonic() >= self._judge_at
        if self._raise_alarms() or is_due:
            began = time.monotonic()
            self._recorded = session.result()
            self._judge_at = began + (time.monotonic() - began) / _JUDGING_SHARE
        finished = own.done[-1] if len(own.done) == repeat else None
        left, receiver = max(session.series.probes - session.probes, 0), own.setup.parameters.receiver
        self._controls.show(
            ComparisonUpdate(self._recorded, receiver, finished, repeat, left, block, self._seconds_for(left))
        )

    def _seconds_for(self, probes: int) -> float | None:
        """The receivers differ in pace, so it takes a whole repeat to tell."""
        series = self._session.series
        if self._began is None or (done := self._probes - self._began[1]) < series.probes / series.repeats:
            return None
        return probes * (time.monotonic() - self._began[0]) / done

    def _take_break(self) -> None:
        self._session.measurement.interrupt()
        self._began = None

    def _raise_alarms(self) -> bool:
        alarms = self._session.check()
        for alarm in alarms:
            self._note(ALARM_PREFIX + alarm.kind, alarm.message)
        return bool(alarms)

    def _take_alarm(self, alarm: Alarm) -> None:
        self._session.raised[alarm.kind] = alarm

    def _ending(self) -> tuple[str, str]:
        return "finished", ""

    def _last_result(self, status: str, message: str) -> Comparison:
        self._raise_alarms()
        return self._session.result(status, message)
