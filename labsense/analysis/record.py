"""θ from a record."""

import os

from labsense.records.reader import Record
from labsense.records.replay import recomputed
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
        What the run found.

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
    return recomputed(Record(path).require("run"))[1]
