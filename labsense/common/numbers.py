"""Numbers as people type them."""

import math
import re

from labsense.errors import InputError

_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")


def parse_number(text: str, name: str) -> float:
    """A finite number from `0.25`, `0,25` or `1e6`. `1,250` could be two numbers, and is refused."""
    cleaned = text.strip().replace("−", "-")
    if _THOUSANDS.fullmatch(cleaned.lstrip("+-")):
        raise InputError(f"{name}: {text!r} is ambiguous; use a decimal point and no thousands separator")
    try:
        value = float(cleaned.replace(",", "."))
    except ValueError:
        raise InputError(f"{name}: {text!r} is not a number") from None
    if not math.isfinite(value):
        raise InputError(f"{name}: must be a finite number, not {text!r}")
    return value


def parse_count(text: str, name: str) -> int:
    """A whole number from `65536`, `65,536` or `1e6`."""
    cleaned = text.strip()
    if _THOUSANDS.fullmatch(cleaned.replace(".", ",")) and "." in cleaned:
        raise InputError(f"{name}: {text!r} is ambiguous; write it with no separators")
    value = parse_number(cleaned.replace(",", "") if _THOUSANDS.fullmatch(cleaned) else cleaned, name)
    if not value.is_integer():
        raise InputError(f"{name}: must be a whole number, not {text!r}")
    return int(value)


def require_range(name: str, value: float, low: float, high: float, *, above: bool = False) -> None:
    """Refuse a value outside [low, high], or outside (low, high] with `above`. NaN is outside."""
    if not (low < value <= high if above else low <= value <= high):
        allowed = f"above {low:g} and at most {high:g}" if above else f"from {low:g} to {high:g}"
        raise InputError(f"{name}: must be {allowed}, not {value:g}")
