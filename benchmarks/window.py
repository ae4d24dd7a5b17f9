"""How long the window's event loop is held up in a run, and what a long run costs it.

    python benchmarks/window.py

It opens a window of 1366×768. Without a display, run it under `xvfb-run -s "-screen 0 1920x1080x24"`.
"""

import gc
import statistics
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
from PyQt5 import QtCore, QtWidgets

from gui.application import responsive
from gui.common.theme import RUN_COLOURS
from gui.runs.run import Run, Scene
from gui.setup import fields
from gui.shell.window import Window
from labsense.cli.gui import simulator

RUNS = (
    ("TES traces, large blocks", {"bench": "ideal", "probes": "1e6"}),
    ("TES traces, lossy bench", {"bench": "realistic", "probes": "5e5"}),
    ("counter, small blocks", {"bench": "counter", "probes": "2e5", "block_probes": "1000"}),
)
VIEWS = (
    ("Error", "Runs", "Counts"),
    ("Budget", "Result", "Homodyne"),
    ("Likelihood", "Bench", "Pulses"),
    ("Tuning", "Log", "Counts"),
)


def spin(seconds: float) -> None:
    loop = QtCore.QEventLoop()
    QtCore.QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def stalls(window: Window) -> tuple[np.ndarray, np.ndarray]:
    """Wall and own CPU milliseconds between the beats of a 1 ms timer, from Start until the run is drawn."""
    beats: list[tuple[float, float]] = []
    loop, heart = QtCore.QEventLoop(), QtCore.QTimer(interval=1, timerType=QtCore.Qt.PreciseTimer)
    heart.timeout.connect(lambda: beats.append((time.perf_counter(), time.thread_time())))
    window.manager.ended.connect(lambda: QtCore.QTimer.singleShot(300, loop.quit))
    heart.start()
    QtCore.QTimer.singleShot(10, window.commands.start.trigger)
    loop.exec()
    heart.stop()
    assert window.browser.scene.focus.state == "finished"
    wall, cpu = 1000 * np.diff(beats, axis=0).T
    return wall, cpu


def full_speed(window: Window) -> None:
    print(f"{'Run at full speed':<28}{'panels beside Estimate':<32}longest stall   99.9%   longest own CPU")
    for index, view in enumerate(VIEWS):
        name, values = RUNS[index % len(RUNS)]
        window.form.set_values({"block_probes": "", **values})
        for title in view:
            window.panels.bring_up(title)
        spin(1)
        wall, cpu = stalls(window)
        figures = f"{wall.max():10.1f} ms{np.quantile(wall, 0.999):8.1f}{cpu.max():15.1f} ms"
        print(f"{name:<28}{', '.join(view):<32}{figures}")


def long_runs(window: Window) -> None:
    """Feeds the window one real update again and again, with a θ that wanders as in monitoring."""
    values = window.form.values() | {"bench": "ideal", "block_probes": "200", "probes": "2000"}
    model, updates = window.operation.jobs.measurement(values), []
    model.procedure.on_update = updates.append
    model.procedure.execute()
    last, noise = updates[-1], np.random.default_rng(0)
    scenes, held = {}, {}
    for blocks in (1_000, 100_000):
        tracemalloc.start()
        run = Run(model.procedure, model.bench, model.setup, "")
        run.colour = RUN_COLOURS[0]
        for number in range(1, blocks + 1):
            probes, theta = 200 * number, 0.5 + 0.1 * np.sin(number / blocks * 9) + noise.normal(0, 0.02)
            point = replace(last.point, total_probes=probes, theta=theta, low=theta - 0.05, high=theta + 0.05)
            run.take(replace(last, point=point))
        gc.collect()
        held[blocks] = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        scenes[blocks] = Scene(run, listed=(run,))
    # In turns, so that a change in the computer's speed falls on both alike.
    rounds = [{blocks: redraw_ms(window, scene) for blocks, scene in scenes.items()} for _ in range(20)]
    print(f"\n{'Blocks':>8}   redraw of all the charts   memory held")
    for blocks in scenes:
        median = statistics.median(each[blocks] for each in rounds)
        print(f"{blocks:>8,}   {median:21.1f} ms{held[blocks] / 1e3:11.0f} kB")


def redraw_ms(window: Window, scene: Scene) -> float:
    began = time.thread_time()
    for panel in window.plots.values():
        panel.draw(scene)
        panel.grab()
    return 1000 * (time.thread_time() - began)


def main() -> None:
    application = QtWidgets.QApplication(["labsense"])
    with tempfile.TemporaryDirectory() as folder:
        settings = QtCore.QSettings(str(Path(folder) / "window.ini"), QtCore.QSettings.IniFormat)
        window = Window(simulator(), settings)
        window.resize(1366, 768)
        window.panels.arrange()
        window.form.set_values({"folder": folder, "pace": fields.FULL_SPEED, "seed": "1"})
        with responsive():
            window.show()
            full_speed(window)
            long_runs(window)
        window.close()
    application.quit()


if __name__ == "__main__":
    main()
