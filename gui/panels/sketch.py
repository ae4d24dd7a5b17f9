"""What a panel shows, apart from Qt, so that another thread can draw it again as a figure for a paper."""

from dataclasses import dataclass
from typing import Any

from labsense.common.arrays import Floats


@dataclass(frozen=True)
class Scale:
    name: str
    span: tuple[float, float]
    log: bool = False
    counts: bool = False
    clock: bool = False  # in seconds since 1970
    names: tuple[str, ...] = ()  # of the places 0, 1, ...


@dataclass(frozen=True)
class Mark:
    """One call of a Canvas."""

    kind: str
    values: tuple[Any, ...]
    key: str
    colour: str
    width: float
    dashes: str
    opacity: float


@dataclass(frozen=True)
class Curves:
    x: Scale
    y: Scale
    marks: tuple[Mark, ...]


@dataclass(frozen=True)
class HeatMap:
    title: str
    across: str
    up: str
    quantity: str
    cells: Floats  # [up, across]
    colours: tuple[str, ...]
    span: tuple[float, float]
    log: bool = False


@dataclass(frozen=True)
class Sketch:
    plots: tuple[Curves | HeatMap, ...]
    mark: str  # says that the data are simulated
