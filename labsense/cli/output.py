"""Results go to standard output; progress and problems go to standard error."""

import json
import sys
import threading
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from labsense.storage.plain import plain

if TYPE_CHECKING:
    from rich.console import Console

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]

_printed = threading.Event()


def console(*, stderr: bool = False) -> "Console":
    """A console that prints users' text as it is, never as markup."""
    from labsense.cli.wrapping import WrappingConsole

    return WrappingConsole(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_json(result: Mapping[str, Any]) -> None:
    sys.stdout.write(json.dumps(plain(result), allow_nan=False) + "\n")
    _printed.set()


def finish_json(exit_status: int, message: str) -> None:
    """A command that failed before it had a result still owes its one object."""
    if exit_status and not _printed.is_set():
        print_json({"status": "interrupted" if exit_status == 130 else "failed", "message": message})
    _printed.clear()
