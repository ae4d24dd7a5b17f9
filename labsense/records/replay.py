"""Feeds a record's blocks to the same strategy and likelihood that the run used."""

from datetime import datetime

from labsense.comparison.outcome import Comparison
from labsense.comparison.session import ComparisonSession
from labsense.errors import InputError
from labsense.estimation.alarms import Alarm
from labsense.records.reader import Record
from labsense.records.schema import ALARM_PREFIX, POINT_COLUMNS
from labsense.runs.measurement import Measurement
from labsense.runs.result import Point, Result
from labsense.strategy.setup import Setup


def replay(record: Record, setup: Setup, started: datetime) -> Measurement:
    """The calibration's age is judged at `started`."""
    if record.header.comparison:
        raise InputError(f"{record.path}: holds a comparison of receivers, and not a single run")
    measurement = Measurement(setup, started, record.path)
    catch_up(measurement, record)
    return measurement


def catch_up(measurement: Measurement, record: Record, after: int = 0) -> None:
    """Tells it the blocks after that many, and the alarms that the run raised."""
    for stored in record.blocks(after):
        if stored.after_break:
            measurement.interrupt()
        measurement.tell(stored.request, stored.block, stored.time)
    measurement.watch.raised |= _alarms(record)


def recomputed(record: Record) -> tuple[Measurement, Result]:
    header = record.header
    measurement = replay(record, Setup(header.bench, header.parameters, header.calibration), _started(record))
    status, message = record.ending
    # Looking at a live record must not add to the run's chances of a false alarm.
    measurement.check(final=status != "running")
    return measurement, measurement.result(status, message)


def catch_up_comparison(session: ComparisonSession, record: Record, after: int = 0) -> None:
    session.record, points = record.path, record.history(after)
    for row, stored in enumerate(record.blocks(after)):
        if session.is_complete:
            raise InputError(f"{record.path}: the record is damaged: it has more blocks than its repeats")
        if stored.after_break:
            session.measurement.interrupt()
        shown = Point(*(points[name][row] for name in POINT_COLUMNS))
        session.tell(stored.request, stored.block, stored.time, shown)
    session.raised |= _alarms(record)


def recomputed_comparison(record: Record) -> tuple[ComparisonSession, Comparison]:
    header = record.header
    assert header.comparison
    session = ComparisonSession(header.comparison, header.bench, header.calibration, _started(record))
    catch_up_comparison(session, record)
    session.check()
    return session, session.result(*record.ending)


def outcome(record: Record) -> Result | Comparison:
    return recomputed_comparison(record)[1] if record.header.comparison else recomputed(record)[1]


def _started(record: Record) -> datetime:
    return record.sessions[-1].started if record.sessions else record.header.created


def _alarms(record: Record) -> dict[str, Alarm]:
    events = (event for event in record.events if event.kind.startswith(ALARM_PREFIX))
    alarms = (Alarm(event.kind.removeprefix(ALARM_PREFIX), event.message) for event in events)
    return {alarm.kind: alarm for alarm in alarms}
