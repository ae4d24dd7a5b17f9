"""The processes and the progress bar of a long computation."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from threadpoolctl import threadpool_limits

from labsense.cli.output import console
from labsense.cli.signals import stop_on_signals
from labsense.errors import LabsenseError
from labsense.options.parameters import require_count
from labsense.studies.curves import usable_cores

_MOST_WORKERS = 61  # Windows allows no more.
# Fewer trials end sooner than new processes start.
_WORTH_PROCESSES = 20_000
_LINE_EVERY_S = 5.0


def worker_count(wanted: int | None) -> int:
    return require_count(
        "workers", min(usable_cores(), _MOST_WORKERS) if wanted is None else wanted, 1, _MOST_WORKERS
    )


@contextmanager
def computing(trials: int, workers: int) -> Iterator[tuple[Executor, Callable[[int], None]]]:
    """An executor, and a function that counts finished trials and raises KeyboardInterrupt after a signal."""
    screen = console(stderr=True)
    columns = TextColumn("Trials"), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    progress = Progress(*columns, console=screen, transient=True, disable=not screen.is_terminal)
    task = progress.add_task("", total=trials)
    done, printed_at = 0, time.monotonic()

    def on_trials(more: int) -> None:
        nonlocal done, printed_at
        done += more
        progress.update(task, completed=done)
        if not screen.is_terminal and time.monotonic() > printed_at + _LINE_EVERY_S:
            printed_at = time.monotonic()
            screen.print(f"{done:,} of {trials:,} trials")
        if stop():
            raise KeyboardInterrupt

    with stop_on_signals() as stop, threadpool_limits(1), _executor(trials, workers) as executor, progress:
        try:
            yield executor, on_trials
        except BrokenProcessPool:
            # A signal to the whole group may have ended a worker first.
            raise KeyboardInterrupt if stop() else LabsenseError("a worker process was killed") from None


def _executor(trials: int, workers: int) -> Executor:
    if workers == 1 or trials < _WORTH_PROCESSES:
        return ThreadPoolExecutor(workers)
    executor = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _start_worker)
    # Workers inherit this while they import, so an early Ctrl-C prints no tracebacks.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        for _ in range(workers):
            executor.submit(int)
    finally:
        signal.signal(signal.SIGINT, handler)
    return executor


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
