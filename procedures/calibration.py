"""The calibration as a PyMeasure procedure."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, ClassVar

from pymeasure.experiment import BooleanParameter, Parameter

from drivers.station import Stopped
from labsense.calibration.file import Calibration
from labsense.calibration.listing import last_before
from labsense.calibration.steps import DEFAULT_PROBES, LEAST_PROBES
from labsense.errors import InputError
from labsense.jobs.calibration import CalibrationJob
from labsense.options.parameters import MAX_PROBES, Parameters, require_count
from labsense.physics.setting import Setting
from labsense.records.schema import Header
from labsense.storage.fresh import fresh_path, safe_stem
from labsense.strategy.offers import calibration_probes, with_defaults
from procedures.fields import Count
from procedures.job import JobProcedure
from procedures.loop import Update

_FOR_A_RUN = {"sample_in": True, "return_blocked": False}
_INSTRUCTIONS = {
    ("sample_in", True): "Put the sample in the beam.",
    ("sample_in", False): "Take the sample out of the beam.",
    ("return_blocked", True): "Block the return beam, background and all.",
    ("return_blocked", False): "Unblock the return beam.",
}


class CalibrationProcedure(JobProcedure[CalibrationJob]):
    """Runs every step that the bench supports. `result` and `path` are set once the file is written.

    Until then a record beside that file holds the data, so that the calibration can be resumed.
    """

    probes = Count("probes", default=DEFAULT_PROBES)
    out = Parameter("out", default="")
    empty_holder = BooleanParameter("empty_holder", default=False)

    BY_BENCH = ("signal_photons", "probes")

    DATA_COLUMNS: ClassVar[list[str]] = ["Probes", "Omega"]  # PyMeasure's window needs two.
    COMMAND = "calibration"

    def __init__(self, **values: Any) -> None:
        super().__init__(**values)
        self._by_hand: dict[str, bool | None] = {}  # what the bench has no switch for; None where unknown

    @property
    def result(self) -> Calibration | None:
        return self.outcome.calibration if self.outcome else None

    @property
    def path(self) -> Path | None:
        return self.job.file if self.job else None

    def _header(self) -> Header:
        bench, wanted = self.load_bench(), Path(self.out).expanduser()
        given = with_defaults(bench, self.given("signal_photons", "background_photons", "probes"))
        probes = given.pop("probes", calibration_probes(bench))
        parameters = Parameters(**given, probes=require_count("probes", probes, LEAST_PROBES, MAX_PROBES))
        dated = f"calibration_{safe_stem(bench.name)}_{datetime.now():%Y-%m-%d_%H%M%S}.json"
        name = dated if wanted.is_dir() else wanted.name
        header = Header(datetime.now(UTC), parameters, bench, None, self.access.provenance)
        return replace(header, calibration_file=name, **self.given("empty_holder"))

    def _folder(self) -> Path:
        if (wanted := Path(self.out).expanduser()).is_dir():
            return wanted
        fresh_path(wanted).unlink()  # Find out now, and not after the measurement, if it cannot be written.
        return wanted.parent

    def _require_possible(self, job: CalibrationJob) -> None:
        switched = {"sample_in": job.bench.can_move_sample, "return_blocked": job.bench.can_block_return}
        switched["sample_in"] &= not job.session.holder_step
        # Nobody knows what was left in the beam when a calibration was cut off.
        self._by_hand = {
            name: None if self._resumed else _FOR_A_RUN[name] for name in switched if not switched[name]
        }
        if self._by_hand and self.ask_operator is None and not self.access.arrange(**_FOR_A_RUN):
            why = "has a holder to empty" if job.session.holder_step else "has no switch"
            raise InputError(f"bench {job.bench.name!r} {why}, so its calibration needs an operator")

    def _record(self) -> None:
        try:
            super()._record()
            with suppress(OSError):  # The file now holds all that the record did.
                if self.outcome.status == "finished":
                    self.outcome.record.unlink()
                    self.outcome = replace(self.outcome, record=None)
            with suppress(Stopped):
                if self.path:
                    self._put(_FOR_A_RUN)
        finally:
            if self.outcome and any(state != _FOR_A_RUN[name] for name, state in self._by_hand.items()):
                self.announce(
                    "operator", "Before a run, put the sample in the beam and unblock the return beam."
                )

    def _row(self, job: CalibrationJob, update: Update) -> list[float]:
        return [float(job.probes), float(update.block.setting.omega)]

    def _arrange(self, setting: Setting, close_shutters: Callable[[], None]) -> None:
        wanted = {name: getattr(setting, name) for name in self._by_hand}
        if self.job and self.job.session.holder_step:
            wanted["sample_in"] = not self.job.is_holder_empty
        if wanted != self._by_hand:
            close_shutters()
            self._put(wanted)

    def _put(self, wanted: dict[str, bool]) -> None:
        changes = {name: wanted[name] for name, state in self._by_hand.items() if state != wanted[name]}
        words = " ".join(_INSTRUCTIONS[change] for change in changes.items())
        is_done = not changes or self.access.arrange(**_FOR_A_RUN | wanted)
        if not is_done and not (self.ask_operator and self.ask_operator(words)):
            raise Stopped
        self._by_hand |= changes

    def _deliver(self) -> None:
        assert self.job and self.job.record
        self.job.file = self.job.calibration.save(self.job.record.with_name(self.job.file_name))
        self.job.last = last_before(self.job.calibration, self.job.file.parent)

    def _news(self) -> dict[str, Any]:
        return {"file": self.path.absolute() if self.path else super()._news()["file"], "result": None}
