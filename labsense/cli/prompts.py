"""Waiting for the operator at a terminal."""

import queue
import sys
import threading
from collections.abc import Callable

from labsense.errors import InputError


def wait_for_enter(show_prompt: Callable[[], None], should_stop: Callable[[], bool]) -> bool:
    """False after a signal, which a plain `input()` would sit out."""
    _discard_typed_ahead()
    show_prompt()
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=lambda: lines.put(sys.stdin.readline()), daemon=True).start()
    while not should_stop():
        try:
            line = lines.get(timeout=0.1)
        except queue.Empty:
            continue
        if not line and not should_stop():
            raise InputError("this step needs an operator, but the input has ended")
        return bool(line)
    return False


def _discard_typed_ahead() -> None:
    """A stray Enter would open the shutters while someone is reaching into the beam."""
    if not sys.stdin.isatty():
        return
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        termios.tcflush(sys.stdin, termios.TCIFLUSH)
