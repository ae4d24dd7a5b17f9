"""θ from a record."""

import os

from labsense.records.reader import Record
from labsense.records.recorded import analyzed
from labsense.runs.result import Result


def analyze_record(path: str | os.PathLike[str]) -> Result:
    """The result of a run, computed afresh from its blocks.

    Parameters
    ----------
    path : str or path
        The record. Its run may have been cut short, or may still be going on.

    Returns
    -------
    Result
        What the blocks give now. If θ or its error differs from the recorded one by more than a tenth of
        the error, the last of its `warnings` gives both.

    Raises
    ------
    InputError
        If the file is no record, or is damaged.

    Examples
    --------
    >>> live = labsense.run("counter", probes=2000)
    >>> abs(labsense.analyze_record(live.record).theta - live.theta) < 1e-6
    True
    """
    return analyzed(Record(path).require("run"))
