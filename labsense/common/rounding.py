"""Measured figures as text, with as many digits as their errors justify."""

import math


def decimals_for(error: float) -> int:
    """How many decimals show an error to two significant digits."""
    return min(max(1 - math.floor(math.log10(error)), 2), 10) if error > 0 else 6


def with_error(value: float, error: float) -> str:
    decimals = decimals_for(error)
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def chance(p_value: float) -> str:
    return f"p = {p_value:.2g}" if p_value > 1e-99 else "p < 1e-99"
