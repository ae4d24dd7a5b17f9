"""LabVIEW's measurement files: text (.lvm) and binary (TDMS)."""

import logging
import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from labsense.errors import InputError
from labsense.files.cells import number_in
from labsense.files.decoding import open_text
from labsense.files.formats.rows import Origin
from labsense.files.formats.stored import StoredArray, text_array
from labsense.files.formats.tables import MAX_FILE_BYTES, MAX_LINE_CHARACTERS, TextTable, read_table
from labsense.files.sources import Timing

LVM, TDMS = b"LabVIEW Measurement", b"TDSm"
_DATA_ROW = re.compile(r"[-+.\d\t,]|NaN|Inf")


def lvm_table(path: Path, whole_numbers: bool, copy: Path) -> TextTable:
    """The rows of all segments under the first segment's names. Each line keeps its number."""
    settings: dict[str, str] = {}
    header, delimiter, is_special = None, "\t", False
    with open_text(path, MAX_FILE_BYTES) as file, copy.open("w", encoding="utf-8-sig") as out:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS + 2), ""), 1):
            is_special = is_special or line.startswith("***Start_Special***")
            if header and not is_special and _DATA_ROW.match(line):
                out.write(line)
                continue
            is_special = is_special and not line.startswith("***End_Special***")
            if line.startswith("Separator"):
                delimiter = "," if "Comma" in line else "\t"
            key, value, *_ = (*line.strip().split(delimiter), "")
            if header is None:
                settings[key] = value
            if key == "X_Value" and header not in (None, line.strip()):
                raise InputError(f"{path}, line {number}: this segment has other channels than the first")
            out.write(line.replace("X_Value", "time") if key == "X_Value" and header is None else "\n")
            header = line.strip() if key == "X_Value" else header
    if header is None:
        raise InputError(f"{path}: is a LabVIEW measurement file with no X_Value line, so it holds no data")
    table = read_table(copy, whole_numbers, Origin(path), delimiter, settings.get("Decimal_Separator"))
    return replace(
        table, timing=_timing(*(number_in(settings.get(key, "")) for key in ("Delta_X", "Samples")))
    )


def tdms_arrays(path: Path, stack: ExitStack) -> list[StoredArray]:
    """Each channel as `group/channel`, scaled to its units."""
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.set_level(logging.CRITICAL)  # its warnings are of damage, which is reported below
    # Given a path, it would trust the index file beside it.
    file = stack.enter_context(TdmsFile.open(stack.enter_context(path.open("rb"))))
    if file.file_status.incomplete_final_segment:
        raise EOFError("its last segment is incomplete")
    return [_channel(channel) for group in file.groups() for channel in group.channels() if len(channel)]


def _channel(channel: Any) -> StoredArray:
    timing = _timing(channel.properties.get("wf_increment"), channel.properties.get("wf_samples"))
    # A slash separates groups from their members, and DAQmx calls a channel `Dev1/ai0`.
    name = f"{channel.group_name}/{channel.name.replace('/', '_')}"
    array = StoredArray(
        name,
        (len(channel),),
        channel.dtype,
        lambda index: np.asarray(channel[index[0] if index else slice(None)]),
        timing=timing,
    )
    return text_array(array) if array.dtype.hasobject else array


def _timing(interval: Any, samples: Any) -> Timing:
    """LabVIEW gives an interval of 1 to data that have no time base."""
    is_timed = isinstance(interval, float) and interval > 0 and interval != 1
    is_counted = isinstance(samples, int | float) and 0 < samples < 1e9
    return Timing(interval if is_timed else None, int(samples) if is_counted else None)
