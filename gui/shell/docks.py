"""The area of dockable panels, its first layout, and the redrawing of what can be seen."""

from collections import deque
from collections.abc import Collection
from functools import partial
from typing import Any

from pymeasure.display.Qt import QtCore, QtGui, QtWidgets

from gui.common import theme
from gui.common.widgets import Line, box
from gui.panels.base import Panel
from gui.runs.run import Run, Scene
from labsense.bench import Bench
from labsense.strategy.setup import Setup

# Each group shares one place, as tabs, with its first in front.
_SIDE = ("Setup", "Sweep")
_UPPER = (
    ("Estimate", "Series", "Swept", "Clock", "Repeats", "Calibration"),
    ("Error", "Budget", "Likelihood", "Tuning", "Phase", "Convergence"),
)
_LOWER = ("Runs", "Result", "Bench", "Log", "Records"), ("Counts", "Homodyne", "Pulses", "Allan")
# These get a tab only once they are asked for, or have something to show.
_LATER = ("Phase", "Swept", "Clock", "Records", "Repeats", "Convergence", "Allan", "Calibration")
# The panel of the counts shows any signal instead. Photodiodes have no use for the others.
_SIGNAL = "Signal", "The signal's fringe, and its noise"
_OF_COUNTING = ("Homodyne", "Pulses")


class Docks(QtWidgets.QMainWindow):
    def __init__(self) -> None:
        super().__init__()
        self.setWindowFlags(QtCore.Qt.Widget)
        self.setDockOptions(self.AllowNestedDocks | self.AllowTabbedDocks)
        self.setTabPosition(QtCore.Qt.AllDockWidgetAreas, QtWidgets.QTabWidget.North)
        self.setDocumentMode(True)
        self.docks: dict[str, Any] = {}
        self.captions: dict[str, str] = {}
        self._turns: deque[Panel] = deque()
        self._offered: set[str] = set()
        self._aside: dict[str, bool] = {}  # the panels that do not suit the bench, and whether each had a tab
        self._drawn: dict[Panel, object] = {}
        self._in_front = Run.in_front

    def add(self, title: str, caption: str, widget: Any) -> None:
        dock = QtWidgets.QDockWidget(title, self, objectName=title)
        dock.setWidget(widget)
        dock.setTitleBarWidget(_title_bar(dock, caption))
        dock.topLevelChanged.connect(partial(_outline, dock))
        self.docks[title], self.captions[title] = dock, caption
        if isinstance(widget, Panel):
            self._turns.append(widget)

    def bring_up(self, title: str) -> None:
        self.docks[title].show()
        self.docks[title].raise_()

    def offer(self, run: Run) -> None:
        """Once each, so that a panel that the operator hides stays hidden."""
        for panel in self._turns:
            if panel.title not in self._offered and panel.applies_to(run):
                self._offered.add(panel.title)
                self._show_behind(self.docks[panel.title])

    def suit(self, bench: Bench, setup: Setup | None) -> None:
        """Fits the tabs to the run on show, or with none to the chosen bench."""
        has_signal = setup.shows_signal if setup else bench.photodiode is not None
        title, caption = _SIGNAL if has_signal else ("Counts", self.captions["Counts"])
        if (dock := self.docks["Counts"]).windowTitle() != title:
            dock.setWindowTitle(title)
            dock.titleBarWidget().findChild(Line).say(caption)
        self.set_aside(_OF_COUNTING if bench.photodiode else ())

    def set_aside(self, titles: Collection[str]) -> None:
        """Hides these panels, and brings back those that it hid before."""
        for title in sorted(self._aside.keys() - set(titles)):
            if self._aside.pop(title):
                self._show_behind(self.docks[title])
        for title in set(titles) - self._aside.keys():
            self._aside[title] = not self.docks[title].isHidden()
            self.docks[title].hide()

    def _show_behind(self, dock: Any) -> None:
        front = [each for each in self.tabifiedDockWidgets(dock) if not each.visibleRegion().isEmpty()]
        if dock.isHidden():
            dock.show()
            for each in front:
                each.raise_()

    def turn_to(self, run: Run) -> None:
        """As the selection moves from one kind of job to another."""
        if run.in_front != self._in_front:
            self._in_front = run.in_front
            for title in run.in_front:
                self.docks[title].raise_()

    def arrange(self) -> None:
        self._offered.clear()
        self._aside.clear()
        self._in_front = Run.in_front
        across, down = QtCore.Qt.Horizontal, QtCore.Qt.Vertical
        for dock in self.docks.values():
            dock.setFloating(False)
            self.removeDockWidget(dock)
        groups = [[self.docks[title] for title in group] for group in (_SIDE, *_UPPER, *_LOWER)]
        side, estimate, error, runs, counts = (group[0] for group in groups)
        self.addDockWidget(QtCore.Qt.LeftDockWidgetArea, side)
        for old, new, direction in (
            (side, estimate, across), (estimate, runs, down),
            (estimate, error, across), (runs, counts, across),
        ):  # fmt: skip
            old.show()
            self.splitDockWidget(old, new, direction)
        for first, *others in groups:
            for dock in others:
                self.tabifyDockWidget(first, dock)
            for dock in (first, *others):
                dock.setVisible(dock.objectName() not in _LATER)
            first.raise_()
        narrow = theme.em(24.5)
        rest, height = self.window().width() - narrow, self.window().height()
        lower = round(0.44 * height)
        self.resizeDocks([estimate, runs], [height - lower, lower], down)
        wide, slim = round(0.56 * rest), round(0.44 * rest)
        self.resizeDocks([side, estimate, error, runs, counts], [narrow, wide, slim, wide, slim], across)
        for bar in self.findChildren(QtWidgets.QTabBar):
            bar.setDrawBase(False)

    def redraw_one(self, scene: Scene, version: object) -> bool:
        """One stale panel at a time, so that the window answers between them. False if none is stale."""
        for _ in range(len(self._turns)):
            self._turns.rotate(-1)
            panel = self._turns[0]
            if self._drawn.get(panel) != version and not panel.visibleRegion().isEmpty():
                self._drawn[panel] = version
                panel.draw(scene)
                return True
        return False


def _float_or_dock(dock: Any) -> None:
    dock.setFloating(not dock.isFloating())
    if dock.isFloating():
        dock.move(dock.pos() + QtCore.QPoint(-theme.em(2), theme.em(2)))  # or nothing would seem to happen


def _outline(dock: Any, floating: bool) -> None:
    """A floating panel with a title bar of its own gets no frame from the desktop."""
    dock.setContentsMargins(*[2 * floating] * 4)
    dock.setAutoFillBackground(floating)
    dock.setBackgroundRole(QtGui.QPalette.Dark if floating else QtGui.QPalette.Window)


def _title_bar(dock: Any, caption: str) -> Any:
    """Says what the panel shows, since its tab already names it. Drag it to move the panel."""
    bar, words = QtWidgets.QWidget(objectName="page"), Line(colour=theme.MUTED)
    words.say(caption)
    row = box("across", (words, 1), spacing=0)
    row.setContentsMargins(8, 2, 2, 0)
    for text, explanation, action in (
        ("❐", "Float or dock this panel", lambda: _float_or_dock(dock)),
        ("✕", "Hide this panel. The View menu brings it back.", dock.close),
    ):
        control = QtWidgets.QToolButton(objectName="muted", text=text, toolTip=explanation, autoRaise=True)
        control.setFixedSize(theme.em(1.5), theme.em(1.5))
        control.setFocusPolicy(QtCore.Qt.NoFocus)
        control.clicked.connect(action)
        row.addWidget(control)
    bar.setLayout(row)
    return bar
