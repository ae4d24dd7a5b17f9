"""The paper's four computed figures."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import closing, nullcontext
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from labsense.bench import load_bench
from labsense.options.parameters import Parameters
from labsense.physics import bounds
from labsense.physics.receivers import Receiver
from labsense.storage.fresh import fresh_path
from labsense.studies.curves import Curve, Study, StudyPoint, usable_cores
from labsense.studies.plot import COLOURS, curves_of, draw_curve, draw_scaled_mse
from labsense.studies.table import PointTable

_THETA, _SIGNAL, _BACKGROUND = 0.5, 0.01, 1.0
_PANEL_SIGNALS = (0.001, 0.01, 0.1, 1, 10, 100)
_CONVERGENCE = (
    (Receiver.COHERENT, "two-stage"),
    (Receiver.OPA, "two-stage"),
    (Receiver.OPA, "oracle"),
    (Receiver.SQUEEZER, "two-stage"),
    (Receiver.SQUEEZER, "oracle"),
    (Receiver.SQUEEZER, "adaptive"),
)
_LARGEST_PROBES = 65_536
_DPI = 110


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


def convergence_study(full: bool, seed: int | None) -> Study:
    bench = load_bench("ideal")
    curves = [
        Curve.checked(bench, Parameters(receiver=receiver, fit_background=False), strategy, _THETA)
        for receiver, strategy in _CONVERGENCE
    ]
    return Study(curves, log_spaced(96 if full else 17), 50_000 if full else 10_000, seed)


def log_spaced(count: int) -> list[int]:
    """Distinct whole numbers from 1 to 65,536, evenly spaced in the logarithm wherever they can be."""
    values = [1]
    for left in range(count - 1, 0, -1):
        values.append(max(round(values[-1] * (_LARGEST_PROBES / values[-1]) ** (1 / left)), values[-1] + 1))
    return values


def write_figures(
    folder: Path, study: Study, executor: Executor, on_trials: Callable[[int], None] = lambda trials: None
) -> Iterator[Path]:
    """Each file as it is written."""

    def save(name: str, draw: Callable[[], Figure]) -> Path:
        path = fresh_path(folder / f"{name}.png")
        draw().savefig(path, dpi=_DPI)
        return path

    yield save("existence", existence_figure)
    yield save("information", information_figure)
    yield save("squeezing", squeezing_figure)
    conditions = {"theta": _THETA, "ns": _SIGNAL, "nb": _BACKGROUND, "seed": study.seed}
    table = PointTable(fresh_path(folder / "convergence.csv"), conditions)
    yield table.path
    with closing(study.points(executor, on_trials)) as points:
        for point in points:
            table.add(point)
    yield save("convergence", lambda: convergence_figure(table.points))


def existence_figure() -> Figure:
    figure = Figure(figsize=(10, 3.7), layout="constrained")
    signals = np.geomspace(1e-4, 100, 200)
    for axes, background in zip(figure.subplots(1, 3, sharey=True), (0.01, 1, 100), strict=True):
        edge = [bounds.existence_threshold(signal, background) for signal in signals]
        axes.fill_between(signals, edge, color=COLOURS["coherent"], alpha=0.35, lw=0)
        axes.plot(signals, edge, color=COLOURS["coherent"])
        axes.text(2e-4, 0.88, "ω exists")
        axes.text(1, 0.25, "no such ω")
        axes.set(xscale="log", xlim=signals[[0, -1]], ylim=(0, 1), title=f"nB = {background:g}")
        axes.set_xlabel("Signal photons a probe, nS")
    figure.axes[0].set_ylabel("Transmittance θ")
    figure.axes[1].plot(_SIGNAL, _THETA, "kx")
    figure.suptitle("Where squeezing and photon counting attain the quantum bound (× is the paper's point)")
    return figure


def information_figure() -> Figure:
    figure = Figure(figsize=(10, 10.5), layout="constrained")
    backgrounds = np.geomspace(1e-3, 100, 31)
    fock = {
        m: np.array([bounds.fock_information(_THETA, m, nb) / m for nb in backgrounds]) for m in (1, 30, 200)
    }
    for axes, signal in zip(
        figure.subplots(3, 2, sharex=True, sharey=True).flat, _PANEL_SIGNALS, strict=True
    ):
        gains = np.array([bounds.optimal_gain(_THETA, signal, nb) for nb in backgrounds])
        heralded = np.array([bounds.heralded_information(_THETA, signal, nb) for nb in backgrounds])
        limit = bounds.upper_bound(_THETA, signal, backgrounds) / signal
        axes.loglog(backgrounds, limit, color="0.75", linewidth=5, label="bound for any state")
        for receiver, label, information in (
            ("squeezer", "twin beams, best receiver", bounds.twin_beam_bound(_THETA, signal, backgrounds)),
            ("opa", "twin beams, OPA", bounds.opa_information(_THETA, signal, backgrounds, gains)),
            ("heralded", "twin beams, heralded", heralded),
            ("coherent", "coherent", bounds.coherent_bound(_THETA, signal, backgrounds)),
        ):
            axes.plot(backgrounds, information / signal, color=COLOURS[receiver], label=label)
        for (photons, values), line in zip(fock.items(), ("--", "-.", ":"), strict=True):
            axes.plot(
                backgrounds, values, color=COLOURS["fock"], linestyle=line, label=f"Fock, m = {photons}"
            )
        axes.set(title=f"nS = {signal:g}", xlim=backgrounds[[0, -1]], ylim=(1e-3, 6))
        axes.set(xlabel="Background photons a probe, nB", ylabel="Fisher information a photon")
        axes.grid(color="0.92")
        axes.label_outer()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(f"Fisher information for each photon sent, at θ = {_THETA}")
    return figure


def squeezing_figure() -> Figure:
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes = figure.subplots()
    for signal, line in ((0.1, "--"), (0.01, "-"), (0.001, ":")):
        edge = bounds.existence_threshold(signal, _BACKGROUND)
        thetas = edge + np.geomspace(1e-9, 1 - edge, 400)
        decibels = bounds.squeezing_db(bounds.optimal_omega(thetas, signal, _BACKGROUND))
        label = f"nS = {signal:g}, for θ above {edge:.4f}"
        axes.plot(thetas, decibels, color=COLOURS["squeezer"], linestyle=line, label=label)
    marked = bounds.squeezing_db(bounds.optimal_omega(_THETA, _SIGNAL, _BACKGROUND))
    axes.plot(_THETA, marked, "kx", label=f"the paper's point: {marked:.2f} dB")
    axes.set(xlim=(-0.01, 1), ylim=(0, 15), xlabel="Transmittance θ", ylabel="Squeezing (dB)")
    axes.set_title(f"The receiver's optimal squeezing, at nB = {_BACKGROUND:g}")
    axes.grid(color="0.92")
    axes.legend()
    return figure


def convergence_figure(points: Sequence[StudyPoint]) -> Figure:
    figure = Figure(figsize=(9, 7.5), layout="constrained")
    scaled, relative = figure.subplots(2, height_ratios=(1.7, 1))
    draw_scaled_mse(scaled, points)
    scaled.set(xlim=(1, _LARGEST_PROBES), ylim=(0, None))
    scaled.legend(loc="center left")
    for curve in curves_of([point for point in points if point.probes >= 1000]):
        ratios = np.array([(point.scaled_mse, point.scaled_mse_error) for point in curve]) / curve[0].bound
        draw_curve(relative, curve, *ratios.T)
    relative.axhline(1, color="0.3", linewidth=0.8)
    relative.set(xlim=(1000, _LARGEST_PROBES), ylim=(0.85, 1.1))
    relative.set(xlabel="Probes n", ylabel="The same, over its bound")
    figure.suptitle(
        f"θ = {_THETA}, nS = {_SIGNAL}, nB = {_BACKGROUND:g}; {points[0].trials:,} trials a point"
    )
    return figure
