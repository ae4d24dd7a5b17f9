"""PyMeasure procedures that carry requests to the bench and blocks to the record."""

from typing import Any

from labsense.records.reader import Record
from procedures.calibration import CalibrationProcedure
from procedures.comparison import ComparisonProcedure
from procedures.job import JobProcedure
from procedures.transmittance import TransmittanceProcedure

__all__ = ["CalibrationProcedure", "ComparisonProcedure", "TransmittanceProcedure"]

_BY_KIND: dict[str, type[JobProcedure[Any]]] = {
    "run": TransmittanceProcedure,
    "comparison": ComparisonProcedure,
    "calibration": CalibrationProcedure,
}


def resuming(record: Record, bench: str = "") -> JobProcedure[Any]:
    """The procedure that goes on with a record of any kind."""
    return _BY_KIND[record.header.kind].resuming(record, bench)
