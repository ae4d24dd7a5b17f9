"""Changes a few keys of a bench file, and leaves the rest of it as its owner wrote it."""

import os
import shutil
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from labsense.bench.description import Bench
from labsense.bench.files import MAX_FILE_BYTES, load_bench
from labsense.errors import InputError
from labsense.files.decoding import read_text
from labsense.storage.fresh import fresh_path

_ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "cp1252", "mac-roman")


def edit_bench_file(path: Path, changes: Mapping[str, Mapping[str, Any]]) -> None:
    """Whole or not at all. `changes` is by table and key, and None turns a key into a comment."""
    path = path.resolve()
    load_bench(path)
    document: Any = tomlkit.parse(read_text(path, MAX_FILE_BYTES))
    retired = []
    for table, keys in changes.items():
        if table not in document:
            raise InputError(f"{path}: has no [{table}] any more")
        for key, value in keys.items():
            if value is not None:
                document[table][key] = value
            elif key in document[table]:
                retired += f"{table}.{key} = {document[table].pop(key).as_string()}".split("\n")
    edited = tomlkit.dumps(document)
    if retired:
        lines = ["Taken out when the scope's settings changed:", *retired]
        edited = edited.rstrip("\n") + "\n\n" + "".join(f"# {line}\n" for line in lines)
    try:
        Bench.from_tables(tomllib.loads(edited))
    except InputError as error:
        raise InputError(f"{path}: was left as it is, since the change would break it: {error}") from None
    try:
        _replace(path, _saved_like(edited, path.read_bytes()))
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


def _saved_like(text: str, original: bytes) -> bytes:
    """In the original's encoding and line ends."""
    for encoding in _ENCODINGS:
        try:
            old = original.decode(encoding)
            if "\0" not in old and "name" in old:
                mark, end = "\ufeff" * old.startswith("\ufeff"), "\r\n" if "\r\n" in old else "\n"
                return (mark + text.replace("\n", end)).encode(encoding)
        except UnicodeError:
            continue
    return text.encode()


def _replace(path: Path, content: bytes) -> None:
    if not os.access(path, os.W_OK):
        raise PermissionError("it is read-only")
    draft = fresh_path(path.with_name(f"{path.name}.partial"))
    try:
        draft.write_bytes(content)
        shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
