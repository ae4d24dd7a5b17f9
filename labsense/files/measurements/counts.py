"""The joint histogram of a file of photon counts."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from labsense.common.arrays import Floats
from labsense.common.numbers import require_range
from labsense.errors import InputError
from labsense.files.formats.array_choice import named_arrays
from labsense.files.formats.array_tables import upright
from labsense.files.formats.opening import open_table
from labsense.files.measurements.layouts import COUNT_ROLES, Layout, tally_source
from labsense.files.selection import Select, selected
from labsense.files.sources import MAX_PHOTONS, Warn, ignore
from labsense.physics.probes import Detection
from labsense.physics.readouts.photon_counts import fold_counts


@dataclass(frozen=True, eq=False)
class Counts:
    statistics: Floats  # as in a Block
    is_histogram: bool
    top_bins: tuple[int | None, int | None]  # the idler's and the return's "9+", where the file has one


def read_counts(
    path: Path | str,
    detection: Detection,
    resolution: tuple[int, int] | None = None,
    layout: Layout | None = None,
    select: Select = None,
    warn: Warn = ignore,
) -> Counts:
    """The joint histogram of a file of per-shot counts, or of a histogram.

    A detector's axis ends at its resolution K, or at the file's own top bin if that is lower, and the last
    bin takes all above it. Without a resolution it ends at the largest photon number in the file.
    """
    if layout not in (None, "shots", "histogram"):
        raise InputError(f"layout: must be shots or histogram, not {layout!r}")
    choose = partial(named_arrays, COUNT_ROLES)
    with open_table(Path(path), select, COUNT_ROLES, choose, whole_numbers=True) as (saved, terms):
        source, picked = selected(upright(saved) if terms else saved, terms)
        tally = tally_source(source, detection, layout, picked, warn)
    if not tally.probes.any():
        raise InputError(f"{path}: holds no probes")
    statistics = tally.probes
    is_read = (detection.counts_idler, detection.counts_return)
    for axis, top_bin in enumerate(tally.top_bins):
        if not is_read[axis]:
            statistics = fold_counts(statistics, axis, 0)
        elif resolution is not None:
            require_range("resolution", resolution[axis], 1, MAX_PHOTONS)
            top = resolution[axis] if top_bin is None else min(resolution[axis], top_bin)
            statistics = fold_counts(statistics, axis, top)
    idler_top, return_top = (top if read else None for top, read in zip(tally.top_bins, is_read, strict=True))
    return Counts(statistics, tally.is_histogram, (idler_top, return_top))
