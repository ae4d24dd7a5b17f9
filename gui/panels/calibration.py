"""The steps of a calibration, drawn as they come."""

import numpy as np
from pymeasure.display.Qt import QtWidgets

from gui.common import theme
from gui.common.widgets import box, tip
from gui.panels.base import PlotPanel
from gui.panels.canvas import Axis, Canvas, Ink
from gui.runs.run import Run, Scene
from labsense.calibration.charts import Chart, charts
from labsense.common.arrays import Floats
from procedures import CalibrationProcedure

_BLUE, _ORANGE, _GREEN = theme.RUN_COLOURS[:3]
_COLOURS = {"idler": _BLUE, "return": _ORANGE, "θ": _GREEN, "fit": theme.INK}
# Until the operator chooses, the furthest of these that has data is shown.
_IN_ORDER = ("pulse heights", "light", "ω curve", "fringe", "empty beam")


class CalibrationPanel(PlotPanel):
    title, caption = "Calibration", "What each step saw, beside the fit"

    def __init__(self) -> None:
        self.canvas = Canvas(Axis("bottom", "Setting"), Axis("left", "Counts"))
        self.choice = QtWidgets.QComboBox(sizeAdjustPolicy=QtWidgets.QComboBox.AdjustToContents)
        self.choice.setAccessibleName("Step to draw")
        super().__init__(
            self.canvas, body=box("down", box("across", None, self.choice), self.canvas, spacing=0)
        )
        self._scene, self._chosen, self.controls = Scene(), "", [self.choice]
        self.choice.textActivated.connect(self.choose)

    def choose(self, name: str) -> None:
        self._chosen = name
        self.draw(self._scene)
        self.reset_zoom()

    def applies_to(self, run: Run) -> bool:
        return isinstance(run.procedure, CalibrationProcedure)

    def plot(self, scene: Scene) -> str | None:
        self._scene = scene
        procedure = scene.focus.procedure if scene.focus else None
        if not isinstance(procedure, CalibrationProcedure):
            return "Select a calibration under Runs to see its steps."
        if not (shown := {chart.name: chart for chart in charts(procedure.data)}):
            return "The calibration's steps will be drawn here, as they come."
        name = next(each for each in (self._chosen, *reversed(_IN_ORDER)) if each in shown)
        if list(shown) != [self.choice.itemText(index) for index in range(self.choice.count())]:
            self.choice.clear()
            self.choice.addItems(shown)
        self.choice.setCurrentText(name)
        self.choice.setToolTip(tip(shown[name].caption))
        _draw(self.canvas, shown[name])
        return None


def _draw(canvas: Canvas, chart: Chart) -> None:
    for axis, name, log in (
        (canvas.x_axis, chart.across, chart.log_x),
        (canvas.y_axis, chart.up, chart.log_y),
    ):
        axis.rename(name)
        axis.log = log
        axis.resizeEvent()  # which centres the new name
    heights = []
    for each in chart.series:
        colour, error = _COLOURS[each.about], 0.0 if each.error is None else each.error
        low, high = each.y - error, each.y + error
        if each.kind == "band":
            canvas.band(each.x, low, high, Ink(colour, 0, opacity=0.12), each.label)
        elif each.kind == "points":
            low = np.maximum(low, each.y / 3) if chart.log_y else low
            canvas.points(each.x, each.y, low, high, Ink(colour, 1.5), each.label)
        else:
            canvas.line(each.x, each.y, Ink(colour, 1 if each.about == "fit" else 1.5), each.label)
        heights += [low, high]
    along = np.concatenate([each.x for each in chart.series])
    canvas.frame(_span(along, chart.log_x), _span(np.concatenate(heights), chart.log_y))


def _span(values: Floats, log: bool) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    if log:
        return low / 1.4, high * 1.4
    margin = 0.06 * (high - low) or 0.5 * abs(high) or 1.0
    return low - margin, high + margin
