"""A spell in the Align mode. It takes its turn in the queue, so whatever stops a run stops it too."""

from gui.runs.run import Run
from labsense.alignment.reading import Reading
from labsense.alignment.recent import Recent
from labsense.bench import Bench
from procedures.alignment import AlignProcedure


class Alignment(Run):
    procedure: AlignProcedure
    is_listed = False

    def __init__(self, procedure: AlignProcedure, bench: Bench) -> None:
        super().__init__(procedure, bench, None, "Align")
        self.reading: Reading | None = None
        self.recent = Recent()
        self._readings = 0
        self.is_proposing = False

    @property
    def name(self) -> str:
        return self.title

    @property
    def status(self) -> str:
        return "ended" if self.state == "aborted" else self.state

    @property
    def version(self) -> tuple[object, ...]:
        return *super().version, self._readings, self.reading is None, self.trouble, self.is_proposing

    def take(self, reading: Reading) -> None:  # type: ignore[override]
        self.recent.add(reading)
        self.reading, self.trouble, self.has_measured = reading, "", True
        if reading.monitors:
            self.monitors, self.monitors_at = reading.monitors, reading.time
        self._readings += 1
