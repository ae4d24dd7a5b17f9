"""A program that only starts Qt, for no `except` can catch its crash. Its last line is why Qt refused."""

import ctypes
import os
from pathlib import Path
from typing import Any

from PyQt5 import QtCore, QtWidgets

_said: list[str] = []


def _listen(kind: Any, context: Any, message: Any) -> None:
    _said.append(message)
    if kind == QtCore.QtMsgType.QtFatalMsg:
        print(" ".join((_missing_library() or _said[0]).split()), flush=True)
        os._exit(1)


def _missing_library() -> str:
    """Qt says only that its X11 plug-in did not load. Loading it here names what it lacks."""
    if any('"xcb"' in message for message in _said):
        plugins = Path(QtCore.QLibraryInfo.location(QtCore.QLibraryInfo.LibraryLocation.PluginsPath))
        try:
            for plugin in plugins.glob("platforms/libqxcb.so"):
                ctypes.CDLL(str(plugin))
        except OSError as error:
            return str(error)
    return ""


if __name__ == "__main__":
    QtCore.qInstallMessageHandler(_listen)
    application = QtWidgets.QApplication([])
    os._exit(0)
