"""The latest traces, their pulse heights, and the fringe."""

from collections.abc import Callable

from gui.panels.chart_panel import Subject
from gui.runs.alignment import Alignment
from gui.runs.run import Scene
from labsense.alignment.reading import Reading
from labsense.charts import shots
from labsense.charts.chart import Chart


def _subject(title: str, caption: str, chart_of: Callable[[Reading], Chart | None], excuse: str) -> Subject:
    def describe(scene: Scene) -> Chart | str:
        if isinstance(run := scene.focus, Alignment) and run.reading and (chart := chart_of(run.reading)):
            return chart.stamped(run.bench.simulated)
        return excuse

    return Subject(title, caption, describe)


TRACES = _subject(
    "Traces",
    "Each pulse should fit between the dashed lines",
    shots.screens_chart,
    "The TES traces will be drawn here.",
)
HEIGHTS = _subject(
    "Pulse heights",
    "Each photon number should make a peak of its own",
    shots.heights_chart,
    "No pulses have been seen yet.",
)
FRINGE = _subject(
    "Fringe",
    "The photons counted as the pump phase turns",
    shots.fringe_chart,
    "Open the twin beams and the receiver pump, and tick Scan the phase.",
)
