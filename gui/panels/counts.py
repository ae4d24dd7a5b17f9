"""The photon counts beside the model, with residuals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymeasure.display.Qt import QtCore, QtGui, QtWidgets

from gui.common import theme
from gui.common.widgets import box
from gui.common.words import short_count
from gui.panels.base import PlotPanel
from gui.panels.canvas import Axis, Canvas, Ink
from gui.panels.sketch import HeatMap
from gui.runs.run import Run, Scene
from labsense.common.arrays import Floats

_SIGMAS = 4
_EMPTY = (246, 247, 249)
# Viridis, and blue through white to orange: both keep their order without colour vision's red and green.
_AMOUNTS = ("#fde725", "#5ec962", "#21918c", "#3b528b", "#440154")
_SIGNED = ("#08467e", "#6fa9d2", "#ffffff", "#f0a24f", "#9c3f00")


@dataclass(frozen=True)
class _Map:
    title: str
    shares: Floats  # of the colour scale, [idler, return]; NaN is an empty cell
    colours: tuple[str, ...]
    ends: tuple[str, str, str]


class Maps(QtWidgets.QWidget):
    """Three small heat maps, painted directly: plot widgets would spend the room on axes."""

    def __init__(self) -> None:
        super().__init__(font=theme.font(0.92), minimumHeight=theme.em(9))
        self.tables: tuple[Floats, ...] = ()
        self._maps: list[_Map] = []

    def set_tables(self, observed: Floats, expected: Floats, residuals: Floats) -> None:
        self.tables = observed, expected, residuals
        decades = max(np.ceil(np.log10(max(observed.max(), 1))), 1)
        scale = "1", "probes", short_count(10**decades)
        amounts = [np.log10(np.where(each >= 0.5, each, np.nan)) / decades for each in (observed, expected)]
        self._maps = [
            _Map("Counted", amounts[0], _AMOUNTS, scale),
            _Map("Model", amounts[1], _AMOUNTS, scale),
            _Map("Residual", (residuals / _SIGMAS + 1) / 2, _SIGNED, (f"−{_SIGMAS}", "σ", f"+{_SIGMAS}")),
        ]
        self.update()

    def sketches(self) -> list[HeatMap]:
        (observed, expected, residuals), axes = self.tables, ("Return photons", "Idler photons")
        reach = 0.5, max(float(observed.max()), 10.0)
        return [
            HeatMap("Counted", *axes, "Probes", observed, _AMOUNTS, reach, log=True),
            HeatMap("Model", *axes, "Probes", expected, _AMOUNTS, reach, log=True),
            HeatMap("Residual", *axes, "Residual (σ)", residuals, _SIGNED, (-_SIGMAS, _SIGMAS)),
        ]

    def _area(self, index: int) -> Any:
        line = self.fontMetrics().height()
        left, gap = 2.9 * line, 0.9 * line
        width = (self.width() - left - 3 * gap) / 3
        return QtCore.QRectF(left + index * (width + gap), line + 3, width, self.height() - 4.6 * line - 3)

    def paintEvent(self, event: Any) -> None:
        painter, line = QtGui.QPainter(self), self.fontMetrics().height()

        def write(x: float, y: float, text: str, colour: str = theme.MUTED, side: float = 0.5) -> None:
            painter.setPen(QtGui.QColor(colour))
            width = painter.fontMetrics().horizontalAdvance(text)
            painter.drawText(QtCore.QPointF(x - side * width, y + 0.3 * line), text)

        for index, each in enumerate(self._maps):
            area, (rows, columns) = self._area(index), each.shares.shape
            painter.drawImage(area, _image(each.shares[::-1], each.colours))
            write(area.center().x(), area.top() - 0.6 * line, each.title, theme.INK)
            for number, text in _ticks(columns, area.width() / (1.5 * line)):
                write(
                    area.left() + (number + 0.5) * area.width() / columns, area.bottom() + 0.55 * line, text
                )
            write(area.center().x(), area.bottom() + 1.5 * line, "Return photons", theme.INK)
            bar = QtCore.QRectF(area.left(), area.bottom() + 2.25 * line, area.width(), 0.35 * line)
            painter.drawImage(bar, _image(np.linspace(0, 1, 64)[None], each.colours))
            for side, text in zip((0, 0.5, 1), each.ends, strict=True):
                write(bar.left() + side * bar.width(), bar.bottom() + 0.55 * line, text, side=side)
            if index == 0:
                for number, text in _ticks(rows, area.height() / line):
                    write(
                        area.left() - 4, area.bottom() - (number + 0.5) * area.height() / rows, text, side=1
                    )
        painter.rotate(-90)
        write(-self._area(0).center().y(), 0.8 * line, "Idler photons", theme.INK)

    def event(self, event: Any) -> bool:
        if event.type() == QtCore.QEvent.ToolTip:
            QtWidgets.QToolTip.showText(event.globalPos(), self.describe(event.pos()), self)
            return True
        return bool(super().event(event))

    def describe(self, point: Any) -> str:
        for area in map(self._area, range(len(self._maps))):
            if area.contains(point):
                rows, columns = self.tables[0].shape
                idler = min(int((area.bottom() - point.y()) / area.height() * rows), rows - 1)
                back = min(int((point.x() - area.left()) / area.width() * columns), columns - 1)
                observed, expected, _ = (table[idler, back] for table in self.tables)
                cell = f"Idler {_bin(idler, rows)}, return {_bin(back, columns)}"
                return f"{cell}: counted {observed:,.0f}, model {expected:,.1f}"
        return ""


def _bin(number: int, bins: int) -> str:
    return f"{number}+" if number == bins - 1 else str(number)


def _ticks(bins: int, room: float) -> list[tuple[int, str]]:
    every = max(int(np.ceil(bins / max(room, 2))), 1)
    return [(number, _bin(number, bins)) for number in (*range(0, bins - every, every), bins - 1)]


def _image(shares: Floats, colours: tuple[str, ...]) -> Any:
    stops = np.array([QtGui.QColor(colour).getRgb()[:3] for colour in colours])
    places = np.linspace(0, 1, len(colours))
    pixels = np.stack([np.interp(np.nan_to_num(shares), places, part) for part in stops.T], axis=-1)
    pixels[np.isnan(shares)] = _EMPTY
    rows, columns = shares.shape
    data = pixels.astype(np.uint8).tobytes()
    return QtGui.QImage(data, columns, rows, 3 * columns, QtGui.QImage.Format_RGB888).copy()


class CountsPanel(PlotPanel):
    title, caption = "Counts", "Photon counts beside the fitted model"

    def __init__(self) -> None:
        self.maps = Maps()
        self.bars = Canvas(
            Axis("bottom", "Photons", counts=True), Axis("left", "Probes", log=True, counts=True)
        )
        self.residuals = Canvas(Axis("bottom", "Photons", counts=True), Axis("left", "Residual (σ)"))
        super().__init__(self.bars, self.residuals, body=box("across", self.maps, self.bars, self.residuals))

    def plot(self, scene: Scene) -> str | None:
        run = scene.focus
        details = run.details if run else None
        if run and run.setup and not (receiver := run.setup.parameters.receiver).counts_photons:
            return f"The {receiver} receiver counts no photons. Its samples are under Homodyne."
        if not (run and details) or details.observed is None:
            return "The photon counts will be drawn here, beside what the model expects."
        assert details.expected is not None and details.residuals is not None
        joint = min(details.observed.shape) > 1
        for widget, shown in ((self.maps, joint), (self.bars, not joint), (self.residuals, not joint)):
            widget.setVisible(shown)
        if joint:
            self.maps.set_tables(details.observed, details.expected, details.residuals)
        else:
            detector = "Idler" if len(details.observed) > 1 else "Return"
            self._plot_one(
                run, detector, *(t.ravel() for t in (details.observed, details.expected, details.residuals))
            )
        return None

    def _plot_one(
        self, run: Run, detector: str, observed: Floats, expected: Floats, residuals: Floats
    ) -> None:
        numbers, ink = np.arange(len(observed)), Ink(run.colour, 0, opacity=0.55)
        for canvas, heights, base in ((self.bars, observed, 0.5), (self.residuals, residuals, 0)):
            canvas.columns(numbers, heights, base, ink, "counted")
            canvas.x_axis.rename(f"{detector} photons")
            canvas.x_axis.setTicks([_ticks(len(numbers), 6)])
        self.bars.dots(numbers, expected, Ink(theme.INK, 0), "model")
        span, reach = (
            (-0.6, len(numbers) - 0.4),
            max(np.ceil(np.abs(np.nan_to_num(residuals)).max()), _SIGMAS),
        )
        self.bars.frame(span, (0.5, 10 ** np.ceil(np.log10(observed.max() + 1) + 0.1)))
        self.residuals.frame(span, (-reach, reach))
