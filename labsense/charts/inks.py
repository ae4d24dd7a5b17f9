"""The colours of the charts and of the window, and the inks that mean the same in every chart."""

from dataclasses import dataclass
from typing import Literal

INK, MUTED, RULE, GRID, PAPER = "#1b2430", "#59636f", "#d3d9e0", "#e4e8ed", "#ffffff"
DANGER, CAUTION, GOOD, SIMULATED = "#b3261e", "#8a5300", "#00694d", "#8a2a80"
# Okabe and Ito's set, which readers with any common colour blindness can tell apart, without its pale yellow.
RUN_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#7f7f7f")
BLUE, ORANGE, GREEN = RUN_COLOURS[:3]
DETECTOR_COLOURS = {"idler": BLUE, "return": ORANGE}

Dashes = Literal["-", "--", ":", "-."]
Symbol = Literal["circle", "square", "triangle", "diamond", "cross"]
SYMBOLS: tuple[Symbol, ...] = ("circle", "square", "triangle", "diamond")  # tell curves apart in grey print


@dataclass(frozen=True)
class Ink:
    colour: str
    width: float = 2.0  # of a line, in pixels of a screen
    dashes: Dashes = "-"
    opacity: float = 1.0
    symbol: Symbol = "circle"

    @property
    def rim(self) -> str:
        """A white one parts a dot from its neighbours, but would eat up a slender symbol."""
        return self.colour if self.symbol in ("triangle", "cross") else PAPER


def wash(colour: str, opacity: float = 0.2) -> Ink:
    """Ink for an area, through which the grid shows."""
    return Ink(colour, opacity=opacity)


MODEL, LEVEL, TRUTH = Ink(INK, 1.5), Ink(INK, 1), Ink(INK, 1.5, "--")
LASER, PERFECT_LASER, QUANTUM = Ink(MUTED, 1.5, "--"), Ink(MUTED, 1.5, "-."), Ink(INK, 1.5, ":")
