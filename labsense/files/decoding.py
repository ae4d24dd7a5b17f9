"""Text as editors, spreadsheets and instruments save it."""

import codecs
import locale
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from labsense.errors import InputError

_HEAD_BYTES = 2**20
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Which bytes of an ASCII character are zero.
_ZERO_PATTERNS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_AS_CSV = "export it as CSV"
# The formats that are known by their first bytes and are not text, and what to do with each.
_SIGNATURES = {
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": "an OpenDocument file; save it as .xlsx or CSV",
    rb"PK\x03\x04.*xl/workbook\.bin": "a binary Excel workbook (.xlsb); save it as .xlsx or CSV",
    rb"PK\x03\x04.*Index/Document\.iwa": f"an Apple Numbers document; {_AS_CSV}",
    rb"PK\x03\x04.*word/document\.xml": "a Word document; save it as plain text",
    rb"PK\x03\x04": "a workbook or a zip archive; unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an Office document; save it as CSV or plain text",
    rb"\x1f\x8b": "compressed with gzip; unpack it",
    rb"BZh\d1AY": "compressed with bzip2; unpack it",
    rb"\xfd7zXZ": "compressed with xz; unpack it",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; unpack it",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": "a 7z, RAR or tar archive; unpack it",
    rb"%PDF-": "a PDF document; save it as plain text",
    rb"\{\\rtf": "rich text; save it as plain text",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "a picture; save the numbers that it shows",
    rb"RIFF.{4}WAVE": "a WAV recording; save its samples as .npy or CSV",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded; save the array with numpy.save",
    rb"PAR1[\0-\x1f]": f"a Parquet file; {_AS_CSV}",
    rb"ARROW1\0": f"an Arrow or Feather file; {_AS_CSV}",
    rb"root\0": "a ROOT file; export the branch as .npy or CSV",
    rb"SQLite format 3\0": f"an SQLite database; {_AS_CSV}",
    rb"SIMPLE  = +T": f"a FITS file; {_AS_CSV}",
    rb"CDF[\x01\x02\x05]": "a classic netCDF file; save it as netCDF-4, which is HDF5",
    rb"CPYU?A \d": f"an Origin project; {_AS_CSV}",
    rb"TDSh": "the index of a TDMS file; give the .tdms file beside it",
    rb"..:WFM#": f"a Tektronix waveform (.wfm); {_AS_CSV}",
    rb":WFMP(RE)?:": f"a Tektronix waveform (.isf); {_AS_CSV}",
    rb"AG\d\d..[\0-\x1f]{2}": f"a Keysight waveform (.bin); {_AS_CSV}",
    rb"RG\d\d..[\0-\x1f]{2}|\xa5\xa5.\0": f"a Rigol waveform; {_AS_CSV}",
    rb"#LJH Memorial": "an LJH file of pulse records; save the records as .npy or HDF5",
    rb"PQTTTR\0": "a PicoQuant file of time tags (.ptu), not a table",
    rb"PQHISTO\0": "a PicoQuant histogram (.phu); export it as text",
    rb"\xff\xff.\0": "probably an ORTEC spectrum (.Chn); save it as ASCII .Spe",
}


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Reports the system's refusals as bad input."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def read_head(path: Path, max_bytes: int) -> bytes:
    """The first megabyte of an ordinary file of at most `max_bytes`."""
    with reading(path):
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: is a folder, not a file")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: is a pipe or a device; save the data to a file")
        if status.st_size > max_bytes:
            raise InputError(
                f"{path}: is too large: {status.st_size:,} bytes, and the limit is {max_bytes:,}"
            )
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)


@contextmanager
def open_text(path: Path, max_bytes: int) -> Iterator[TextIO]:
    """The file in its own encoding, with every line ending as LF. A broken character becomes U+FFFD."""
    encoding = _detect_encoding(path, read_head(path, max_bytes))
    with reading(path), path.open(encoding=encoding, errors="replace") as file:
        yield file


def read_text(path: Path | str, max_bytes: int = _HEAD_BYTES) -> str:
    """All of a small text file."""
    with open_text(Path(path), max_bytes) as file:
        # Some Windows tools add a second byte-order mark, or end the file with Ctrl-Z.
        return file.read().lstrip("\ufeff").rstrip("\x1a")


def _detect_encoding(path: Path, head: bytes) -> str:
    for start, description in _SIGNATURES.items():
        if re.match(start, head, re.DOTALL):
            raise InputError(f"{path}: is {description}")
    encoding = _unicode_encoding(head) or _byte_encoding(head)
    text = head.decode(encoding, errors="replace")
    controls = sum(text.count(chr(code)) for code in (*range(1, 8), *range(14, 26)))
    if controls > len(text) / 100:
        raise InputError(f"{path}: is a binary file, not text")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: has a zero byte, so the file is binary or was damaged")
    return encoding


def _unicode_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    lanes = [head[offset::4] for offset in range(4)]
    first, second, third, fourth = (lane.count(0) > len(lane) / 2 for lane in lanes)
    return _ZERO_PATTERNS.get((first, second, third, fourth))


def _byte_encoding(head: bytes) -> str:
    """UTF-8 if it fits, else this computer's code page, else the Western European one."""
    text = head.decode("utf-8", errors="replace")
    # Code pages seldom make valid UTF-8 by chance, so a few broken bytes among much of it are damage.
    if len(text) - len(text.encode("ascii", errors="ignore")) > 3 * text.count("\ufffd"):
        return "utf-8"
    for encoding in ("utf-8", locale.getencoding()):
        try:
            codecs.getincrementaldecoder(encoding)().decode(head, final=len(head) < _HEAD_BYTES)
        except UnicodeDecodeError:
            continue
        return encoding
    return "cp1252"
