"""One figure in large type, over a strip chart of its last minute."""

from typing import Any

import numpy as np
from pymeasure.display.Qt import QtWidgets

from gui.common import theme
from gui.common.widgets import Line, box, tip
from gui.panels.canvas import Canvas
from gui.runs.alignment import Alignment
from labsense.alignment.reading import FIGURES
from labsense.charts.shots import strip_plot

_SCALE = 2.6


class Gauge(QtWidgets.QFrame):
    def __init__(self, name: str, colour: str) -> None:
        super().__init__(objectName="card", toolTip=tip(FIGURES[name].meaning))
        self._name, self._figure, self._colour = name, FIGURES[name], colour
        self.title, self.note = Line(1.15, colour, bold=True), Line(colour=theme.MUTED)
        self.title.say(self._figure.label)
        self.value = Line(_SCALE, bold=True)
        self.chart = Canvas()
        self.chart.setStatusTip("")
        self.chart.setMinimumHeight(theme.em(3))
        layout = box("down", self.title, self.value, self.note, (self.chart, 1), spacing=0)
        layout.setContentsMargins(10, 4, 4, 3)
        self.setLayout(layout)
        self.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)

    def resizeEvent(self, event: Any) -> None:
        factor = min(self.width() / theme.em(24), self.height() / theme.em(15))
        self.value.magnify(min(max(factor, 0.7), 2.2))

    def draw(self, alignment: Alignment) -> None:
        times, values = alignment.recent.of(self._name)
        seen = values[np.isfinite(values)]
        # While the bench does not answer, the last number is no reading.
        if len(seen) and np.isfinite(values[-1]) and alignment.reading:
            self.value.say(self._figure.text(values[-1]), theme.INK)
            self.note.say(f"highest this minute {self._figure.text(seen.max())}")
        else:
            self.value.say("–", theme.MUTED)
            self.note.say(self._figure.needs if alignment.reading else "")
        self.chart.draw(strip_plot(times, values, self._figure.text, self._colour))
