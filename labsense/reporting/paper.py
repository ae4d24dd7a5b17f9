"""Writes the paper's four computed figures."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, nullcontext
from pathlib import Path

from threadpoolctl import threadpool_limits

from labsense.charts.paper import existence_chart, information_chart, squeezing_chart
from labsense.charts.study import approach_chart
from labsense.reporting.figure_files import save_plot
from labsense.storage.fresh import fresh_path
from labsense.studies.curves import Study, usable_cores
from labsense.studies.paper import BACKGROUND, SIGNAL, THETA, convergence_study
from labsense.studies.table import PointTable


def paper_figures(
    folder: str | os.PathLike[str] = "figures",
    *,
    full: bool = False,
    seed: int | None = None,
    executor: Executor | None = None,
) -> list[Path]:
    """Write the paper's four figures as PNG, and its convergence study as CSV.

    Parameters
    ----------
    folder : str or path, default 'figures'
        Where they go. No file is replaced.
    full : bool, default False
        Take the paper's 96 values of n with 50,000 trials each, instead of 17 with 10,000.
    seed : int, optional
        Makes the study repeatable.
    executor : concurrent.futures.Executor, optional
        Does the study's work. Default: a thread for each core.

    Returns
    -------
    list of pathlib.Path
        The files written.

    Examples
    --------
    >>> sorted(path.suffix for path in labsense.paper_figures("figures", seed=1))
    ['.csv', '.png', '.png', '.png', '.png']
    """
    study = convergence_study(full, seed)
    with (
        threadpool_limits(1),
        nullcontext(executor) if executor else ThreadPoolExecutor(usable_cores()) as pool,
    ):
        return list(write_figures(Path(folder), study, pool))


def write_figures(
    folder: Path, study: Study, executor: Executor, on_trials: Callable[[int], None] = lambda trials: None
) -> Iterator[Path]:
    """Each file as it is written."""
    for describe in (existence_chart, information_chart, squeezing_chart):
        yield from save_plot(chart := describe(), folder / f"{chart.name}.png")
    conditions = {"theta": THETA, "ns": SIGNAL, "nb": BACKGROUND, "seed": study.seed}
    table = PointTable(fresh_path(folder / "convergence.csv"), conditions)
    yield table.path
    with closing(study.points(executor, on_trials)) as points:
        for point in points:
            table.add(point)
    title = f"θ = {THETA}, nS = {SIGNAL}, nB = {BACKGROUND:g}; {table.points[0].trials:,} trials a point"
    yield from save_plot(approach_chart(table.points, title), folder / "convergence.png")
