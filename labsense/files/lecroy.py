"""LeCroy's waveform format: the reply to `Cn:WF?`, and the content of a .trc file."""

import math
import re
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from labsense.common.arrays import Floats
from labsense.errors import InputError

_DESCRIPTOR_BYTES = 346
# Room for a command echo such as `C1:WF ALL,` and the block header.
_LONGEST_PREFIX = 64
_BLOCK_HEADER = re.compile(rb"#9(\d{9})\Z")


@dataclass(frozen=True)
class Waveform:
    """One channel's segments. volts = gain · code + offset."""

    codes: NDArray[Any]  # signed, [segments, samples]
    gain: float
    offset: float
    interval: float  # seconds between samples
    segment_offsets: Floats  # seconds from each trigger to its first sample; they differ by up to an interval

    @property
    def volts(self) -> Floats:
        return self.gain * self.codes.astype(np.float64) + self.offset


def parse_waveform(data: bytes | memoryview) -> Waveform:
    """Read a WAVEDESC block, with or without its `#9` header, in either byte order and sample size."""
    block = _block(data)
    order = {b"\0\0": ">", b"\1\0": "<"}.get(bytes(block[34:36]))
    if order is None:
        raise _malformed("its byte order is neither 0 nor 1")

    def field(kind: str, position: int) -> Any:
        return struct.unpack_from(order + kind, block, position)[0]

    if field("h", 32) not in (0, 1):
        raise _malformed(f"its sample type is {field('h', 32)}, not 0 (byte) or 1 (word)")
    sample = np.dtype(f"{order}i{field('h', 32) + 1}")
    # Before the samples: the descriptor, user text, a reserve, trigger times, interleave times, a reserve.
    preceding = struct.unpack_from(f"{order}6i", block, 36)
    if preceding[0] < _DESCRIPTOR_BYTES or min(preceding) < 0:
        raise _malformed("its descriptor gives impossible lengths")
    start, data_bytes, points = sum(preceding), field("i", 60), field("i", 116)
    segments = max(field("i", 144), 1)
    if points <= 0 or data_bytes != points * sample.itemsize:
        raise _malformed(f"it declares {points} samples in {data_bytes} bytes")
    if field("i", 144) < 0 or points % segments:
        raise _malformed(f"{points} samples do not divide into {field('i', 144)} segments")
    if len(block) < start + data_bytes:
        raise _truncated(len(block), start + data_bytes)
    gain, offset, interval, time_offset = field("f", 156), field("f", 160), field("f", 176), field("d", 180)
    if not all(map(math.isfinite, (gain, offset, interval, time_offset))) or gain == 0 or interval <= 0:
        raise _malformed(f"its scales are unusable (gain {gain:g}, offset {offset:g}, interval {interval:g})")
    codes = np.frombuffer(block, sample, points, start).astype(sample.newbyteorder("="), copy=False)
    offsets = np.full(segments, time_offset)
    if preceding[3] >= 16 * segments:  # two doubles a segment: the time of its trigger, and its offset
        offsets[:] = np.frombuffer(block, order + "f8", 2 * segments, sum(preceding[:3]))[1::2]
    if not np.isfinite(offsets).all():
        raise _malformed("a segment's time offset is not a number")
    return Waveform(codes.reshape(segments, -1), gain, -offset, interval, offsets)


def _block(data: bytes | memoryview) -> memoryview:
    """The bytes from WAVEDESC on, checked against the length in the block header if there is one."""
    prefix = bytes(data[:_LONGEST_PREFIX])
    start = prefix.find(b"WAVEDESC")
    if start < 0:
        raise InputError("not a LeCroy waveform: it does not open with WAVEDESC")
    block = memoryview(data)[start:]
    header = _BLOCK_HEADER.search(prefix[:start])
    declared = int(header[1]) if header else 0
    if len(block) < declared:
        raise _truncated(len(block), declared)
    block = block[: declared or None]
    if len(block) < _DESCRIPTOR_BYTES:
        raise _truncated(len(block), _DESCRIPTOR_BYTES)
    return block


def _malformed(cause: str) -> InputError:
    return InputError(f"the LeCroy waveform is malformed: {cause}")


def _truncated(present: int, needed: int) -> InputError:
    return InputError(f"the LeCroy waveform is cut short: {present} bytes of {needed}")
