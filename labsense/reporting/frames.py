"""A record as pandas tables."""

import os
from typing import TYPE_CHECKING

from labsense.errors import InputError
from labsense.records.reader import Record
from labsense.reporting import tables
from labsense.runs.result import Result

if TYPE_CHECKING:
    from pandas import DataFrame


def record_blocks(record: Result | str | os.PathLike[str]) -> "DataFrame":
    """A record's blocks as a pandas table.

    Parameters
    ----------
    record : Result, str or path
        The record, or the result of its run. The run may still be going on.

    Returns
    -------
    pandas.DataFrame
        One row for each block, indexed by its number from 1. The columns are those of the blocks that
        `labsense export` writes: the setting as read back, `probes`, and the estimate after the block,
        such as `total_probes`, `theta` and `stderr`. `time` is a date in UTC.

    Raises
    ------
    InputError
        If there is no such record, or it is damaged.

    Examples
    --------
    >>> result = labsense.run("counter", receiver="heralded", probes=3000, block_probes=1000)
    >>> labsense.record_blocks(result)["total_probes"].iloc[-1].item()
    3000
    """
    import pandas as pd

    path = record.record if isinstance(record, Result) else record
    if path is None:
        raise InputError("record: this result has none, as it does not come from a run")
    frame = pd.concat(map(pd.DataFrame, tables.blocks(Record(path))))
    return frame.assign(time=pd.to_datetime(frame["time"], unit="s", utc=True)).set_index("block")
