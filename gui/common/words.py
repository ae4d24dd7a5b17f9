"""Numbers, times and errors as the window words them."""

from labsense.calibration.file import Calibration
from labsense.errors import LabsenseError
from labsense.physics.bounds import squeezing_db


def duration(seconds: float) -> str:
    if seconds < 0.95:
        return "< 1 s"
    for unit, size, most in (("s", 1, 99.5), ("min", 60, 99.5), ("h", 3600, 48)):
        if seconds / size < most:
            return f"{seconds / size:.1f} h" if unit == "h" else f"{seconds / size:.0f} {unit}"
    return f"{seconds / 86_400:,.0f} days"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def decibels(omega: float) -> str:
    return f"{squeezing_db(omega):.2f} dB"


def explain(error: BaseException) -> str:
    if isinstance(error, LabsenseError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"labsense met an error of its own ({type(error).__name__}: {error})"


def calibration_age(calibration: Calibration) -> str:
    seconds = calibration.age().total_seconds()
    return "under 2 min old" if seconds < 120 else f"{duration(seconds)} old"
