"""How figures are saved for a paper. The command line reads this without loading matplotlib."""

from dataclasses import dataclass

from labsense.common.numbers import require_range
from labsense.options.parameters import require_choice

FORMATS = ("pdf", "svg")
COLUMN_MM, TWO_COLUMNS_MM = 86.0, 178.0  # as in the Physical Review


@dataclass(frozen=True)
class FigureStyle:
    format: str = FORMATS[0]
    width_mm: float | None = None  # by default one column, or two for plots that stand side by side

    def __post_init__(self) -> None:
        require_choice("figures", self.format, FORMATS)
        if self.width_mm is not None:
            require_range("width-mm", self.width_mm, 60, 400)
