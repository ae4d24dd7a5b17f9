"""What is installed, beside the tested versions, and whether Qt starts."""

import json
import platform
import re
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, distribution, version
from pathlib import Path

CONSTRAINTS = Path(__file__).parents[1] / "constraints.txt"
# A failure that Qt or Python can put into words gives status 1.
_TRIAL = """
import os
from PyQt5 import QtCore, QtWidgets
QtCore.qInstallMessageHandler(lambda kind, *_: os._exit(1) if kind == QtCore.QtFatalMsg else None)
application = QtWidgets.QApplication([])
os._exit(0)
"""


def try_qt() -> int:
    """The status of a process that only starts Qt, since no `except` can catch a crash."""
    trial = [sys.executable, "-P", "-c", _TRIAL]
    return subprocess.run(trial, stdin=subprocess.DEVNULL, capture_output=True, check=False).returncode


def installed(prefix: str = "") -> list[str]:
    tested = re.findall(rf"^({prefix}[\w.-]*)==(\S+)", CONSTRAINTS.read_text(encoding="utf-8"), re.MULTILINE)
    found = []
    for name in dict(tested):
        with suppress(PackageNotFoundError):
            found.append(f"{name} {version(name)}{' (untested)' * ((name, version(name)) not in tested)}")
    return found


def for_a_bug_report() -> list[str]:
    commit = ""
    with suppress(PackageNotFoundError, KeyError):
        origin = json.loads(distribution("labsense").read_text("direct_url.json") or "{}")
        commit = f", commit {origin['vcs_info']['commit_id']}"
    qt = {0: "starts", 1: "does not start; labsense gui says why"}.get(try_qt(), "crashes on starting")
    return [
        f"Installed in {CONSTRAINTS.parent}{commit}",
        f"Python {platform.python_version()} at {sys.executable}",
        f"{platform.platform()} {platform.processor()}, output in {sys.stdout.encoding}",
        f"Qt {qt}",
        *installed(),
    ]
