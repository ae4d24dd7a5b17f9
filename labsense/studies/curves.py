"""A study: n·MSE, bias and coverage against the number of probes, shared out over an executor."""

import math
import os
import secrets
import zlib
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import closing, nullcontext
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import islice

import numpy as np
from threadpoolctl import threadpool_limits

from labsense.bench import Bench, load_bench
from labsense.common.arrays import Floats
from labsense.common.display import ShortTable, ShownAsTable
from labsense.common.numbers import require_range
from labsense.errors import InputError
from labsense.options.parameters import (
    MAX_PROBES,
    MAX_SEED,
    STRATEGIES,
    Parameters,
    documents_options,
    require_choice,
    require_count,
)
from labsense.strategy.forecast import forecast
from labsense.strategy.offers import with_defaults
from labsense.strategy.safeguards import has_phase
from labsense.strategy.setup import Setup, with_fock_photons
from labsense.studies.moving_phase import MovingPhase, moving_run
from labsense.studies.trials import Experiment

DEFAULT_PROBES = (100, 1_000, 10_000, 100_000, 1_000_000)
DEFAULT_TRIALS = 10_000
# A tracked trial is a whole run, block by block, and takes some thousand times as long.
TRACKED_TRIALS = 200
MAX_TRIALS = 10**9
STUDY_STRATEGIES = (*STRATEGIES, "oracle")

# Each chunk has random numbers of its own, so results depend on these sizes and not on the workers.
_CHUNK_CELLS = 250_000
_CHUNK_TRIALS = 2500
_FITTING_CHUNK_TRIALS = 250
_TRACKED_CHUNK_TRIALS = 2
_CHUNKS_AHEAD = 1024


@dataclass(frozen=True, kw_only=True)
class StudyPoint:
    """How well many simulated runs of one length found θ.

    Attributes
    ----------
    receiver, strategy : str
        What was simulated.
    probes, trials : int
        The probes n in a run, and the number of runs.
    scaled_mse, scaled_mse_error : float
        n times the mean squared error of θ, and its Monte Carlo standard error.
    bias, bias_error : float
        The mean error of θ, and its standard error.
    coverage : float
        The share of 95% likelihood-ratio intervals that hold the truth.
    bound : float or None
        This receiver's Cramér–Rao bound on `scaled_mse`, on this bench. None at θ = 0.

    Examples
    --------
    >>> (point,) = labsense.study(1e6, receiver="coherent", trials=1000)
    >>> round(point.bound), abs(point.scaled_mse - point.bound) < 6 * point.scaled_mse_error
    (150, True)
    """

    receiver: str
    strategy: str
    probes: int
    trials: int
    scaled_mse: float
    scaled_mse_error: float
    bias: float
    bias_error: float
    coverage: float
    bound: float | None


class StudyPoints(ShownAsTable, list[StudyPoint]):
    def _table(self) -> ShortTable:
        rows = [
            (
                point.receiver,
                point.strategy,
                f"{point.probes:,}",
                f"{point.scaled_mse:.4g} ± {point.scaled_mse_error:.2g}",
                f"{point.bound:.4g}" if point.bound else "-",
                f"{point.bias:+.1e}",
                f"{point.coverage:.1%}",
            )
            for point in self
        ]
        trials = " or ".join(dict.fromkeys(f"{point.trials:,}" for point in self)) or "No"
        header = ("receiver", "strategy", "probes", "n·MSE", "bound", "bias", "coverage")
        return ShortTable(f"{trials} trials a point", rows, header, word_columns=2)


@dataclass(frozen=True)
class StudyCase:
    """One receiver and strategy to study. Workers keep its tables for as long as they see its token."""

    bench: Bench = field(compare=False)
    parameters: Parameters
    strategy: str
    theta: float
    phase_walk: float = 0.0
    token: str = field(default_factory=secrets.token_hex)

    @classmethod
    def checked(
        cls,
        bench: Bench,
        parameters: Parameters,
        strategy: str,
        theta: float,
        phase_walk: float | None = None,
    ) -> "StudyCase":
        """With a `phase_walk`, a receiver that depends on the phase tracks it."""
        require_choice("strategy", strategy, strategies_on(bench))
        if parameters.background_photons is None:
            parameters = replace(parameters, background_photons=float(bench.optics().background_photons))
        require_range("theta", theta, 0, 1)
        if strategy != "oracle":
            parameters = replace(parameters, strategy=strategy)
        if phase_walk is None and bench.photodiode:  # The tables that speed up a known phase are of counts.
            phase_walk = 0.0
        if phase_walk is not None:
            require_range("phase_walk", phase_walk, 0, 1e4)
            if strategy == "oracle":
                raise InputError("phase_walk: the oracle knows the phase; use adaptive or two-stage")
            parameters = replace(parameters, track_phase=has_phase(parameters.receiver, bench))
        # The simulated bench is exactly as its file says.
        curve = cls(bench.exact_in(bench.uncertainties()), parameters, strategy, theta, phase_walk or 0.0)
        _experiment(curve)
        return curve


def strategies_on(bench: Bench) -> tuple[str, ...]:
    """The oracle knows the phase, which a study on photodiodes always has to find."""
    return STRATEGIES if bench.photodiode else STUDY_STRATEGIES


@documents_options
def study(
    probes: float | Iterable[float] = DEFAULT_PROBES,
    *,
    receiver: str | None = None,
    strategy: str = "adaptive",
    trials: float | None = None,
    theta: float = 0.5,
    signal_photons: float | None = None,
    background_photons: float | None = None,
    fit_background: bool = False,
    chop: bool | None = None,
    phase_walk: float | None = None,
    idler_only: bool = False,
    idler_resolution: int | None = None,
    return_resolution: int | None = None,
    fock_photons: int | None = None,
    first_stage_exponent: float = Parameters.first_stage_exponent,
    bench: Bench | str | os.PathLike[str] = "ideal",
    seed: int | None = None,
    executor: Executor | None = None,
    on_point: Callable[[StudyPoint], None] | None = None,
) -> list[StudyPoint]:
    """Simulate many runs for each number of probes, and give their error, bias and coverage.

    Parameters
    ----------
    probes : float or iterable of float
        The probes in a run. Default: 1e2 to 1e6, by factors of ten.
    receiver : str, optional
        As for `Parameters`. Default: the bench's, or 'squeezer'.
    strategy : {'adaptive', 'two-stage', 'oracle'}, default 'adaptive'
        As for a run. The oracle knows θ, and tunes the receiver for it from the start.
    trials : float, optional
        Runs for each number of probes. Default: 10,000, or 200 with a `phase_walk`.
    theta : float, default 0.5
        The true transmittance.
    signal_photons : float, optional
        Mean signal photons in each mode of a probe, nS. Default: the bench's, or 0.01.
    background_photons : float, optional
        Mean thermal photons that reach the receiver with each probe, nB. Default: the bench's, or 1.
    fit_background : bool, default False
        Fit nB, as a run does. As in the paper, it is otherwise known.
    {options: chop, idler_only, idler_resolution, return_resolution, first_stage_exponent}
    phase_walk : float, optional
        Let the pump phase start anywhere and walk by this many rad rms in a million probes, and track it
        as a run does. Default: the phase is known, as in the paper.
    fock_photons : int, optional
        Photons in each Fock probe. Default: the bench's.
    bench : str or path, default 'ideal'
        A bench file, or the name of a built-in bench. No instrument is touched.
    seed : int, optional
        Makes the numbers repeatable, whatever the executor.
    executor : concurrent.futures.Executor, optional
        Does the work. Default: a thread for each core. On many cores a process pool is faster.
    on_point : callable, optional
        Gets each `StudyPoint` as it is finished.

    Returns
    -------
    list of StudyPoint
        One for each number of probes. The list displays as a table, and `pandas.DataFrame` takes it.

    Examples
    --------
    >>> labsense.study([1e3, 1e6], trials=200, seed=1)
    200 trials a point
      receiver  strategy     probes  ...
      squeezer  adaptive      1,000  ...
      squeezer  adaptive  1,000,000  ...
    """
    described = with_fock_photons(load_bench(bench), fock_photons)
    parameters = Parameters(
        **with_defaults(described, {"receiver": receiver, "signal_photons": signal_photons}),
        background_photons=background_photons,
        fit_background=fit_background,
        chop=chop,
        idler_only=idler_only,
        idler_resolution=idler_resolution,
        return_resolution=return_resolution,
        first_stage_exponent=first_stage_exponent,
    )
    curve = StudyCase.checked(described, parameters, strategy, theta, phase_walk)
    sizes = probes if isinstance(probes, Iterable) else [probes]
    points = StudyPoints()
    with (
        threadpool_limits(1),
        nullcontext(executor) if executor else ThreadPoolExecutor(usable_cores()) as pool,
        closing(Study([curve], sizes, trials, seed).points(pool)) as finished,
    ):
        for point in finished:
            points.append(point)
            if on_point:
                on_point(point)
    return points


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Study:
    def __init__(
        self, curves: Sequence[StudyCase], probes: Iterable[float], trials: float | None, seed: int | None
    ) -> None:
        self.curves = curves
        self.probes = list(dict.fromkeys(require_count("probes", n, 1, MAX_PROBES) for n in probes))
        if not self.probes:
            raise InputError("probes: give at least one number")
        if trials is None:
            trials = (
                TRACKED_TRIALS if any(curve.parameters.track_phase for curve in curves) else DEFAULT_TRIALS
            )
        self.trials = require_count("trials", trials, 2, MAX_TRIALS)
        self.seed = secrets.randbits(32) if seed is None else require_count("seed", seed, 0, MAX_SEED)

    @property
    def total_trials(self) -> int:
        return len(self.curves) * len(self.probes) * self.trials

    def points(
        self, executor: Executor, on_trials: Callable[[int], None] = lambda trials: None
    ) -> Generator[StudyPoint, None, None]:
        """Each point in order. Closing the generator, or an exception in `on_trials`, cancels the rest."""
        waiting: deque[tuple[StudyCase, int, Future[Floats]]] = deque()
        chunks = (
            (curve, probes, executor.submit(_run_chunk, curve, probes, size, self.seed, number))
            for curve in self.curves
            for probes in self.probes
            for number, size in enumerate(self._chunk_sizes(curve))
        )
        sums = np.zeros(5)
        try:
            waiting.extend(islice(chunks, _CHUNKS_AHEAD))
            while waiting:
                curve, probes, future = waiting.popleft()
                waiting.extend(islice(chunks, 1))
                sums += future.result()
                if sums[0] == self.trials:
                    yield _point(curve, probes, sums)
                    sums = np.zeros(5)
                on_trials(round(future.result()[0]))
        finally:
            for *_, future in waiting:
                future.cancel()

    def _chunk_sizes(self, curve: StudyCase) -> list[int]:
        experiment = _experiment(curve)
        setup = experiment.setup
        cells = (setup.optics.idler_response.resolution + 1) * (setup.optics.return_response.resolution + 1)
        size = min(_CHUNK_TRIALS if experiment.is_tabulated else _FITTING_CHUNK_TRIALS, _CHUNK_CELLS // cells)
        size = _TRACKED_CHUNK_TRIALS if curve.parameters.track_phase else size
        return [min(size, self.trials - first) for first in range(0, self.trials, size)]


@lru_cache(maxsize=16)
def _experiment(curve: StudyCase) -> Experiment:
    return Experiment(Setup(curve.bench, curve.parameters), curve.theta, oracle=curve.strategy == "oracle")


def _run_chunk(curve: StudyCase, probes: int, trials: int, seed: int, number: int) -> Floats:
    """The trials, those covered, and the sums of the errors, their squares and their fourth powers."""
    name = zlib.crc32(f"{curve.parameters.receiver} {curve.strategy}".encode())
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(name, probes, number)))
    if curve.parameters.track_phase:
        theta, covered = np.transpose([_tracked_trial(curve, probes, rng) for _ in range(trials)])
    else:
        outcomes = _experiment(curve).run(probes, trials, rng)
        theta, covered = outcomes.theta, outcomes.covered
    errors = theta - curve.theta
    return np.array([trials, covered.sum(), errors.sum(), np.sum(errors**2), np.sum(errors**4)])


@lru_cache(maxsize=16)
def _tracked_setup(curve: StudyCase, probes: int) -> Setup:
    return Setup(curve.bench, replace(curve.parameters, probes=probes))


def _tracked_trial(curve: StudyCase, probes: int, rng: np.random.Generator) -> tuple[float, bool]:
    """The estimate, and whether its interval holds the truth."""
    setup = _tracked_setup(curve, probes)
    truth = setup.optics.but(theta=curve.theta)
    found = moving_run(setup, MovingPhase(lambda _: truth, rng, curve.phase_walk)).inference.estimate
    assert found is not None
    return found.theta, found.interval[0] <= curve.theta <= found.interval[1]


@lru_cache(maxsize=16)
def _bound(curve: StudyCase) -> float | None:
    """That of a known phase, so that the cost of tracking shows above it."""
    setup = Setup(curve.bench, replace(curve.parameters, track_phase=False))
    return 1 / forecast(setup, curve.theta).information if curve.theta > 0 else None


def _point(curve: StudyCase, probes: int, sums: Floats) -> StudyPoint:
    trials = round(sums[0])
    coverage, bias, square, fourth = (sums[1:] / trials).tolist()
    return StudyPoint(
        receiver=str(curve.parameters.receiver),
        strategy=curve.strategy,
        probes=probes,
        trials=trials,
        scaled_mse=probes * square,
        scaled_mse_error=probes * math.sqrt(max(fourth - square**2, 0) / (trials - 1)),
        bias=bias,
        bias_error=math.sqrt(max(square - bias**2, 0) / (trials - 1)),
        coverage=coverage,
        bound=_bound(curve),
    )
