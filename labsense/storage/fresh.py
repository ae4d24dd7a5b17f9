"""Names for new files that overwrite nothing and suit both Windows and Linux."""

import itertools
import re
import sys
import unicodedata
from pathlib import Path

from labsense.common.spelling import SPELL
from labsense.errors import InputError

_STEM_BYTES = 80
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9¹²³]", re.IGNORECASE)


def fresh_path(path: Path | str) -> Path:
    """Creates `path` empty, or else the first free of `stem-2.suffix`, `stem-3.suffix`, ... and returns it.

    Creation is atomic, so two processes never get the same name.
    """
    wanted = candidate = Path(path)
    if wanted.name in ("", ".."):
        raise InputError(f"{wanted}: is a folder; give a file name")
    try:
        wanted.parent.mkdir(parents=True, exist_ok=True)
        numbers = itertools.count(2)
        while not _reserve(candidate):
            candidate = wanted.with_stem(f"{wanted.stem}-{next(numbers)}")
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{wanted}: cannot be created: {wanted.parent} is not a folder") from None
    except OSError as error:
        raise InputError(f"{wanted}: cannot be created: {error.strerror or error}") from None
    return candidate


def safe_stem(text: str) -> str:
    """A file name without a suffix from a user's words: letters of any script, digits, `_` and `-`."""
    # The name will be printed, so it takes only letters that the output can hold.
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    kept = "".join(
        character if character == "_" or unicodedata.category(character)[0] in "LMN" else " "
        for character in unicodedata.normalize("NFC", text).encode(encoding, SPELL).decode(encoding)
    )
    stem = "-".join(kept.split()).encode()[:_STEM_BYTES].decode(errors="ignore").rstrip("-")
    return f"{stem}_" if _WINDOWS_DEVICE.fullmatch(stem) else stem or "unnamed"


def _reserve(path: Path) -> bool:
    # Windows reports a folder of that name as a lack of permission, and follows a dangling link.
    if path.is_dir() or path.is_symlink():
        return False
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True
