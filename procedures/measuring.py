"""What the procedures that measure a sample share."""

from collections.abc import Sequence
from pathlib import Path

from labsense.bench import Bench
from labsense.calibration.file import Calibration, load_calibration
from labsense.errors import InputError
from labsense.physics.receivers import Receiver, receivers_that
from procedures.fields import UNSET, Count, Place
from procedures.job import J, JobProcedure


class MeasuringProcedure(JobProcedure[J]):
    calibration = Place("calibration")
    fock_photons = Count("fock_photons", default=UNSET)
    folder = Place("folder", "runs")

    def _folder(self) -> Path:
        return Path(self.folder).expanduser()

    def _bench_and_calibration(self, receivers: Sequence[Receiver]) -> tuple[Bench, Calibration | None]:
        bench, given = self.load_bench(), self.calibration
        if self.fock_photons != UNSET:
            bench = _with_fock_photons(bench, receivers, self.fock_photons)
        if not given or isinstance(given, Calibration):
            return bench, given or None
        return bench, load_calibration(Path(given).expanduser())


def _with_fock_photons(bench: Bench, receivers: Sequence[Receiver], photons: int) -> Bench:
    if not any(each.sends_fock_states for each in receivers):
        fock = receivers_that(lambda each: each.sends_fock_states)
        raise InputError(f"fock_photons: applies to {fock} only, not to {', '.join(receivers)}")
    if bench.fock_source is None or bench.fock_source.photons == photons:
        return bench
    if not bench.needs_simulator:
        raise InputError(
            f"fock_photons: must be {bench.fock_source.photons}, which this bench's source gives"
        )
    return bench.but(fock_source={"photons": photons})
