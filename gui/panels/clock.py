"""θ, the cryostat's temperature and the pump's power, against the time of day."""

from collections.abc import Iterable

import numpy as np

from gui.common import theme
from gui.common.widgets import box
from gui.panels.base import PlotPanel
from gui.panels.canvas import DASHED, Axis, Canvas, ClockAxis, Ink
from gui.panels.progress import padded
from gui.runs.run import Run, Scene
from labsense.common.arrays import Floats

# The label, the factor from SI units, and the colour.
_MONITORS = {
    "temperature_k": ("Cryostat (mK)", 1e3, theme.GOOD),
    "pump_power_w": ("Pump (mW)", 1e3, theme.CAUTION),
}


class ClockPanel(PlotPanel):
    title, caption = "Clock", "θ, the cryostat and the pump by the time of day"

    def __init__(self) -> None:
        self.theta = Canvas(ClockAxis(), Axis("left", "Transmittance θ"))
        self.monitors = {name: Canvas(ClockAxis(), Axis("left", "")) for name in _MONITORS}
        for canvas in self.monitors.values():
            canvas.x_axis.hide_name()
        side = box("down", *self.monitors.values(), spacing=0)
        super().__init__(self.theta, *self.monitors.values(), body=box("across", (self.theta, 3), (side, 2)))

    def applies_to(self, run: Run) -> bool:
        return bool(run.monitors or (run.setup and run.setup.parameters.window))

    def plot(self, scene: Scene) -> str | None:
        if not ((run := scene.focus) and (stretches := run.timeline.stretches("theta"))):
            return "θ will be drawn here by the time of day, with the cryostat and the pump if they are read."
        span = time_span(stretches, self.canvases)
        for each in stretches:
            self.theta.band(
                each["time"], each["low"], each["high"], Ink(run.colour, 0, opacity=0.2), "95% interval"
            )
            self.theta.line(each["time"], each["theta"], Ink(run.colour), "θ")
            if run.true_theta:
                truth = [run.true_theta(probes) for probes in each["total_probes"].tolist()]
                self.theta.line(each["time"], truth, Ink(theme.INK, 1.5, DASHED), "true θ")
        self.theta.dots(each["time"][-1:], each["theta"][-1:], Ink(run.colour))
        probes, low, high = (joined(stretches, name) for name in ("total_probes", "low", "high"))
        settled = probes >= min(probes[-1] / 12, (run.setup and run.setup.parameters.window) or np.inf)
        self.theta.frame(span, padded(low[settled].min(), high[settled].max()))
        for name, canvas in self.monitors.items():
            canvas.setVisible(run.timeline.has(name))
            self._plot_monitor(canvas, run, name, span)
        return None

    def _plot_monitor(self, canvas: Canvas, run: Run, name: str, span: tuple[float, float]) -> None:
        if not (stretches := run.timeline.stretches(name)):
            return
        label, factor, colour = _MONITORS[name]
        canvas.y_axis.rename(label.split()[-1].strip("()"))
        for each in stretches:
            canvas.line(each["time"], factor * each[name], Ink(colour), label)
        canvas.dots(each["time"][-1:], factor * each[name][-1:], Ink(colour))
        values = factor * joined(stretches, name)
        margin = max(0.15 * np.ptp(values), 0.01 * np.abs(values).max(), 1e-6)
        canvas.frame(span, (values.min() - margin, values.max() + margin))


def joined(stretches: Iterable[dict[str, Floats]], name: str) -> Floats:
    return np.concatenate([each[name] for each in stretches])


def time_span(stretches: Iterable[dict[str, Floats]], canvases: Iterable[Canvas]) -> tuple[float, float]:
    """Also starts the canvases' clocks there."""
    times = joined(stretches, "time")
    first = float(times.min())
    for canvas in canvases:
        canvas.x_axis.origin = first
    return first, first + max(1.03 * float(np.ptp(times)), 2.0)
