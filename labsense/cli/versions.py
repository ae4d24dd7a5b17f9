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


def why_qt_fails() -> str:
    """Nothing, if it starts."""
    command = [sys.executable, "-P", "-X", "utf8", str(Path(__file__).parents[2] / "gui/common/trial.py")]
    trial = subprocess.run(command, input="", capture_output=True, encoding="utf-8", errors="replace")
    words = (trial.stdout or trial.stderr).strip().rpartition("\n")[2] if trial.returncode == 1 else ""
    return (words or "Qt crashes on starting") if trial.returncode else ""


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
    return [
        f"Installed in {CONSTRAINTS.parent}{commit}",
        f"Python {platform.python_version()} at {sys.executable}",
        f"{platform.platform()} {platform.processor()}".strip(),
        f"Output in {sys.stdout.encoding}",
        why_qt_fails() or "Qt starts",
        *installed(),
    ]
