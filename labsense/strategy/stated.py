"""Figures that the user states in place of the bench file's and the calibration's."""

from labsense.bench import Bench
from labsense.calibration.file import Calibration
from labsense.common.numbers import require_range
from labsense.physics.optics import QUANTITIES


def with_modes(
    bench: Bench, calibration: Calibration | None, modes: float | None
) -> tuple[Bench, Calibration | None]:
    if modes is None:
        return bench, calibration
    require_range("modes", modes, QUANTITIES["modes"].low, QUANTITIES["modes"].high)
    return bench.but(light={"modes": modes}), calibration and calibration.overruled("modes", modes)
