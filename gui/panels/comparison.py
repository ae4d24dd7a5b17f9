"""A comparison's repeats, its convergence figure and its Allan deviation."""

import numpy as np

from gui.common import theme
from gui.panels.base import PlotPanel
from gui.panels.canvas import DASH_DOT, DASHED, DOTTED, Axis, Canvas, Ink
from gui.panels.progress import padded
from gui.runs.comparison import ComparisonRun
from gui.runs.run import Run, Scene
from labsense.common.arrays import Floats
from labsense.comparison.curves import LEAST_FOR_ALLAN, Points, convergence, stability
from labsense.comparison.outcome import BOUNDS
from labsense.physics.receivers import Receiver

_BOUND_INKS = {
    "laser": Ink(theme.MUTED, 1.5, DASHED),
    "perfect_laser": Ink(theme.MUTED, 1.5, DASH_DOT),
    "quantum": Ink(theme.INK, 1.5, DOTTED),
}


class _ComparisonPanel(PlotPanel):
    least_repeats = 1

    def __init__(self, across: Axis, up: Axis) -> None:
        self.canvas = Canvas(across, up)
        super().__init__(self.canvas)

    def applies_to(self, run: Run) -> bool:
        return isinstance(run, ComparisonRun)

    def plot(self, scene: Scene) -> str | None:
        if not isinstance(run := scene.focus, ComparisonRun):
            return "Press Compare receivers, or select a comparison."
        if run.comparison is None or run.comparison.repeats < self.least_repeats:
            return "Too few repeats are done to draw this."
        self.plot_run(run)
        return None

    def plot_run(self, run: ComparisonRun) -> None:
        raise NotImplementedError

    def _curve(self, points: Points, receiver: Receiver) -> None:
        colour = receiver.design.colour
        self.canvas.line(points.x, points.y, Ink(colour, 1.5), str(receiver))
        self.canvas.points(points.x, points.y, *points.ends, Ink(colour))

    def _frame(self, across: list[Floats], up: list[Floats]) -> None:
        x, y = np.concatenate(across), np.concatenate(up)
        if x.size:
            self.canvas.frame((x.min() / 1.5, x.max() * 1.5), (y.min() / 1.2, y.max() * 1.2))


class RepeatsPanel(_ComparisonPanel):
    title, caption = "Repeats", "Each repeat's own θ: the narrower cloud is the better receiver"

    def __init__(self) -> None:
        super().__init__(Axis("bottom", "Repeat", counts=True), Axis("left", "Transmittance θ"))

    def plot_run(self, run: ComparisonRun) -> None:
        assert run.comparison
        across, seen = (0, run.comparison.repeats_wanted + 1), []
        for receiver, repeats in run.repeats.items():
            seen += (thetas := [each.theta for each in repeats])
            self.canvas.dots(np.arange(len(thetas)) + 1, thetas, Ink(receiver.design.colour), str(receiver))
        if (common := run.comparison.theta) is not None:
            self.canvas.line(across, [common] * 2, Ink(theme.INK, 1), "common θ")
        self.canvas.frame(across, padded(min(seen), max(seen)))


class ConvergencePanel(_ComparisonPanel):
    title, caption = "Convergence", "Measured variance, with the bounds at the common θ"
    least_repeats = 2

    def __init__(self) -> None:
        super().__init__(
            Axis("bottom", "Probes n", log=True, counts=True), Axis("left", "n · variance", log=True)
        )

    def plot_run(self, run: ComparisonRun) -> None:
        assert run.comparison
        curves = {Receiver(name): convergence(each) for name, each in run.comparison.receivers.items()}
        bounds, across = run.comparison.distinct_bounds, [each.x for each in curves.values()]
        for receiver, points in curves.items():
            self._curve(points, receiver)
        if (probes := np.concatenate(across)).size:
            for key, bound in bounds.items():
                self.canvas.line(
                    [probes.min() / 1.5, probes.max() * 1.5], [bound] * 2, _BOUND_INKS[key], BOUNDS[key]
                )
        self._frame(
            across, [np.array([*bounds.values()]), *(end for each in curves.values() for end in each.ends)]
        )


class AllanPanel(_ComparisonPanel):
    title, caption = "Allan", "Where the points leave the dashes, drift takes over"
    least_repeats = LEAST_FOR_ALLAN

    def __init__(self) -> None:
        super().__init__(
            Axis("bottom", "Averaging time (s)", log=True), Axis("left", "Allan deviation", log=True)
        )

    def plot_run(self, run: ComparisonRun) -> None:
        across, up = [], []
        for receiver, repeats in run.repeats.items():
            points, white = stability(repeats)
            self._curve(points, receiver)
            self.canvas.line(points.x, white, Ink(receiver.design.colour, 1, DASHED), f"{receiver}, no drift")
            across.append(points.x)
            up += [white, *points.ends]
        self._frame(across, up)
