import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from labsense.records.reader import Record

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="X11, POSIX signals and XDG settings")

# `labsense gui`, with a hand that presses Start.
STARTED = """
import sys
from PyQt5 import QtCore
from gui.shell.window import Window
from labsense.cli.main import main

def show(window):
    window.setVisible(True)
    window.form.set_values({"probes": "1e9"})
    window.commands.start.trigger()
    window.manager.began.connect(lambda: 1 / 0)

Window.show = show
sys.exit(main(sys.argv[1:]))
"""


@contextmanager
def window_process(tmp_path, *arguments, **environment):
    process = subprocess.Popen(
        [sys.executable, "-c", STARTED, "gui", *arguments],
        cwd=tmp_path,
        env=os.environ | {"XDG_CONFIG_HOME": str(tmp_path), "QT_QPA_PLATFORM": "offscreen"} | environment,
        stderr=subprocess.PIPE,
        encoding="utf-8",
    )
    with process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_light(served, process):
    while not served.open_shutters:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)


@linux_only
def test_without_a_display_it_says_what_to_use(cli, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    outcome = cli("gui")
    assert outcome.status == 1 and "no display" in outcome.err and "labsense run" in outcome.err


@pytest.mark.parametrize(
    ("reason", "advice"),
    [
        ("libGL.so.1: cannot open shared object file", "apt install libgl1"),
        ("No module named 'PyQt5'", "pip install"),
    ],
)
def test_without_qt_it_says_what_to_install(cli, break_qt, reason, advice):
    break_qt(f"raise ImportError({reason!r})")
    outcome = cli("gui")
    assert outcome.status == 1 and reason in outcome.err and advice in outcome.err


@pytest.fixture
def break_qt(tmp_path, monkeypatch):
    """Gives PyQt5 an untested version, and a statement that a new process runs in place of starting Qt."""

    def with_statement(statement):
        site = tmp_path / "site"
        (site / "pyqt5-5.99.dist-info").mkdir(parents=True)
        (site / "pyqt5-5.99.dist-info" / "METADATA").write_text("Name: PyQt5\nVersion: 5.99\n")
        (site / "sitecustomize.py").write_text(
            "import faulthandler\nfrom PyQt5 import QtCore, QtWidgets\n"
            f"def start(*_): {statement}\nQtWidgets.QApplication.__init__ = start\n"
        )
        monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
        monkeypatch.syspath_prepend(site)

    return with_statement


# PyQt5 5.15.12 ends in a segmentation fault or a fatal error, by the luck of its memory.
@pytest.mark.parametrize("statement", ["faulthandler._sigsegv()", "QtCore.qFatal('')"])
def test_a_qt_that_crashes_is_named_with_the_way_back_to_a_tested_one(cli, break_qt, statement):
    break_qt(statement)
    for outcome in (cli("--version", "--verbose"), refusal := cli("gui")):
        said = outcome.out + outcome.err
        assert "Qt crashes on starting" in said and "pyqt5 5.99 (untested)" in said
    constraints = Path(re.search(r'pip install --force-reinstall -c "(.*)" pyqt5', refusal.err)[1])
    assert refusal.status == 1 and "\npyqt5==" in constraints.read_text(encoding="utf-8")


def test_a_wrong_bench_is_refused_before_the_window_opens(cli):
    outcome = cli("gui", "--bench", "nowhere")
    assert outcome.status == 2 and "nowhere" in outcome.err


@pytest.mark.slow
@linux_only
def test_a_platform_that_qt_cannot_load_is_no_crash(tmp_path):
    with window_process(tmp_path, QT_QPA_PLATFORM="absent") as process:
        assert "QT_QPA_PLATFORM" in process.communicate()[1] and process.returncode == 1


@pytest.mark.slow
@linux_only
def test_a_broken_x11_library_is_named(tmp_path):
    (tmp_path / "libxcb-icccm.so.4").touch()
    with window_process(tmp_path, QT_QPA_PLATFORM="xcb", LD_LIBRARY_PATH=str(tmp_path)) as process:
        said = process.communicate()[1]
    assert process.returncode == 1 and "cannot open: " in said and ".so" in said and "apt install" in said


@linux_only
@pytest.mark.parametrize("name", ["SIGTERM", pytest.param("SIGINT", marks=pytest.mark.slow)])
def test_a_signal_closes_the_shutters_even_after_an_error_in_the_window(serve, tmp_path, name):
    served, path = serve({"rate": 5000})
    with window_process(tmp_path, "--bench", path) as process:
        wait_for_light(served, process)
        process.send_signal(getattr(signal, name))
        assert "ZeroDivisionError" in process.communicate()[1] and process.returncode == 130
    (record,) = (tmp_path / "runs").iterdir()
    assert (served.open_shutters, Record(record).ending[0]) == (set(), "aborted")
    assert (tmp_path / "labsense" / "window.ini").is_file()


@pytest.mark.slow
@linux_only
@pytest.mark.skipif(not shutil.which("Xvfb"), reason="needs Xvfb")
def test_a_display_that_dies_leaves_the_shutters_closed(serve, tmp_path):
    served, path = serve({"rate": 5000})
    with subprocess.Popen(["Xvfb", "-displayfd", "1"], stdout=subprocess.PIPE, text=True) as screen:
        try:
            display = f":{screen.stdout.readline().strip()}"
            with window_process(tmp_path, "--bench", path, QT_QPA_PLATFORM="xcb", DISPLAY=display) as process:
                wait_for_light(served, process)
                screen.terminate()
                process.communicate()
        finally:
            screen.terminate()
    (record,) = (tmp_path / "runs").iterdir()
    assert (served.open_shutters, Record(record).ending[0]) == (set(), "aborted")
