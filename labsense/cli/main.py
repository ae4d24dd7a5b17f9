"""The `labsense` command: exit statuses, and failures as one line of words."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from labsense.cli.signals import command_permit
from labsense.common.spelling import SPELL
from labsense.errors import InputError, LabsenseError
from labsense.storage.stops import Permit

_OWN_PACKAGES = ("drivers", "gui", "procedures", "simulated_instruments")


def main(arguments: list[str] | None = None) -> int:
    """Run one command and return its exit status: 0 done, 1 failed, 2 bad input, 130 interrupted."""
    command_permit.set(Permit())
    # Given no list, Click on Windows would expand wildcards and variables even in notes and names.
    arguments = [_path_if_uri(each) for each in (sys.argv[1:] if arguments is None else arguments)]
    prefer_own_packages()
    _spell_what_the_console_lacks()
    try:
        from labsense.cli.app import build_app

        build_app()(arguments, prog_name="labsense")
        status, message = 0, ""
    except SystemExit as stop:
        status = int(stop.code or 0)
        message = "The command line is wrong; standard error says how." if status == 2 else ""
    except KeyboardInterrupt:
        status, message = 130, ""
    except (LabsenseError, OSError) as error:
        _report(error)
        status, message = 2 if isinstance(error, InputError) else 1, str(error)
    if "--json" in arguments:
        from labsense.cli.output import finish_json

        finish_json(status, message)
    return status


def _path_if_uri(argument: str) -> str:
    """That is how a path is printed where the output lacks one of its letters."""
    if not (argument.startswith("file://") and "%" in argument):
        return argument
    from urllib.request import url2pathname

    path = Path(url2pathname(argument.removeprefix("file:")))
    return str(path) if path.exists() else argument


def _report(error: Exception) -> None:
    from labsense.cli.output import console
    from labsense.cli.streams import unhindered_output

    with unhindered_output():
        console(stderr=True).print(f"labsense: {error}")


def _spell_what_the_console_lacks() -> None:
    """A console or pipe in a legacy code page cannot hold θ."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=SPELL)


class _Finder:
    """Keeps a user's `gui.py` or `procedures.py` from standing in for labsense's packages of those names."""

    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(Path(__file__).parents[2])]) if name in _OWN_PACKAGES else None


def prefer_own_packages() -> None:
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)
