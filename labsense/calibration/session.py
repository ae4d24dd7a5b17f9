"""A calibration in progress: it says what to measure, takes the data, and ends as a `Calibration`."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache, cached_property, partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from labsense.bench import Bench
from labsense.calibration import verdict
from labsense.calibration.data import DetectorName, EmptyBeam, PulseHeights, Reading, StepData, mean_counts
from labsense.calibration.file import Calibration, Measured, StoredFilter, with_filters
from labsense.calibration.fit import FITTED, BenchFit, fit_bench, measurable
from labsense.calibration.heights import filtered_heights, raw_heights
from labsense.calibration.holder import with_holder
from labsense.calibration.proof import corrected
from labsense.calibration.steps import DEFAULT_PROBES, LEAST_PROBES, Planner, Requests, Step, trace_count
from labsense.calibration.tails import flag_alarms, tail_alarms
from labsense.common.arrays import Floats, Value
from labsense.errors import LabsenseError
from labsense.estimation.expected import Planned, expecting
from labsense.estimation.misfit import Misfit
from labsense.estimation.model import Model
from labsense.estimation.phase.visits import Visits
from labsense.estimation.tally import pool_key
from labsense.estimation.uncertainty import Uncertainty
from labsense.options.parameters import MAX_PROBES, Parameters, require_count
from labsense.physics.blocks import Block
from labsense.physics.fisher import invert
from labsense.physics.optics import QUANTITIES, Optics
from labsense.physics.readouts.count_table import count_table
from labsense.physics.setting import Setting, feels_the_phase
from labsense.pulses.tails import SegmentedTraces
from labsense.version import __version__

_DIM_TRACES = 4000
STEADY_PHASE_ERROR = 0.02  # rad, that a calibration leaves on a locked bench


class CalibrationSession:
    def __init__(
        self, bench: Bench, parameters: Parameters, probes: int = DEFAULT_PROBES, empty_holder: bool = False
    ) -> None:
        """`parameters` gives the nS that runs will use, and a first guess of nB."""
        self.bench = bench
        self.probes = require_count("probes", probes, LEAST_PROBES, MAX_PROBES)
        self.signal_photons = parameters.signal_photons
        self._parameters = parameters
        self._modes = bench.light.modes  # as far as the traces tell
        self._look: list[Reading] = []
        self._opening = 0  # how many readings came before the first look
        self._readings: list[Reading] = []
        self._tail_alarms: list[str] = []
        self._flagged: Counter[str] = Counter()
        self._filters: dict[DetectorName, StoredFilter] = {}
        self._heights: dict[DetectorName, PulseHeights] = {}
        self._empty_beam: EmptyBeam | None = None
        self._sensitivity: Floats = np.zeros(0)
        self._fit: BenchFit | None = None
        self._holder: list[Reading] = []
        planner = self.planner(self._nominal)
        self.holder_step = planner.holder_step() if empty_holder else None
        self.steps = planner.steps() + ([self.holder_step] if self.holder_step else [])

    @property
    def _nominal(self) -> Optics:
        stated, optics = self._parameters.background_photons, self.bench.optics()
        return optics if stated is None else optics.but(background_photons=stated)

    @property
    def taken(self) -> dict[str, float]:
        """What the detectors cannot show, with the bench file's uncertainty."""
        resolution = max((each.response.resolution for each in self.bench.detectors.values()), default=0)
        return {"modes": self.bench.uncertainties()["modes"]} if resolution == 1 else {}

    def planner(self, optics: Optics) -> Planner:
        bench = self.bench.but(light={"modes": float(optics.modes)})
        return Planner(bench, optics, self.signal_photons, self.probes)

    @cached_property
    def _informed(self) -> Planner:
        """The planner once the first look is in."""
        blocks = [each.block for each in (*self._readings, *self._look)]
        return self.planner(fit_bench(self._nominal, blocks, taken=self.taken, tolerance=0.5).optics)

    def ask_dim_traces(self) -> tuple[Setting, int] | None:
        light = self.planner(self._nominal).dim_tes_light()
        return (light, _DIM_TRACES) if light else None

    def tell_dim_traces(self, light: Setting, traces: Mapping[str, NDArray[Any]]) -> None:
        """Counts the modes roughly, so that the light for the filters neither starves nor floods a TES."""
        from labsense.pulses.analysis import analyse_traces

        detector, pulses = next(iter(traces.items()))
        try:
            photons = analyse_traces(pulses).mean
        except LabsenseError:
            return  # The full set of traces follows, and says what is wrong.
        one_mode = self.bench.detectors[detector].efficiency * np.sinh(light.omega) ** 2
        self._modes = float(np.clip(photons / one_mode, 1, QUANTITIES["modes"].high))

    def ask_traces(self) -> tuple[Setting, int]:
        light = self.planner(self._nominal.but(modes=self._modes)).tes_light()
        return light, trace_count(self.probes)

    def tell_traces(self, traces: Mapping[str, NDArray[Any]], interval_s: float | None = None) -> None:
        """`interval_s` is the scope's own sample interval in these traces."""
        from labsense.pulses.analysis import analyse_traces

        starts = traces.starts if isinstance(traces, SegmentedTraces) else None
        self._tail_alarms = []
        self._heights = {cast(DetectorName, name): raw_heights(pulses) for name, pulses in traces.items()}
        for detector, pulses in traces.items():
            try:
                found = analyse_traces(
                    pulses, self.bench.detectors[detector].response.resolution, None, starts
                )
            except LabsenseError as error:
                raise LabsenseError(f"the {detector} TES could not be calibrated: {error}") from None
            weights = cast(NDArray[Any], found.weights)
            tails = (found.tails.earlier, found.tails.baseline) if found.tails else ()
            self.bench = self.bench.with_pulse_filter(
                detector, weights, found.thresholds, found.confusion, *tails
            )
            self._tail_alarms += tail_alarms(self.bench, detector, found, starts)
            learnt = self.bench.detectors[detector].model_dump(include=set(StoredFilter.model_fields))
            self._filters[cast(DetectorName, detector)] = StoredFilter(**learnt)
            self._heights[cast(DetectorName, detector)] = filtered_heights(found)
        if interval_s:
            self.bench = self.bench.but(digitiser={"filter_interval_s": interval_s})

    def with_filters(self, bench: Bench) -> Bench:
        """The same bench at other addresses, with the TES filters that are learnt so far."""
        return with_filters(bench, self._filters, self._filter_interval_s) if self._filters else bench

    @property
    def _filter_interval_s(self) -> float | None:
        return self.bench.digitiser.filter_interval_s if self.bench.digitiser else None

    def ask(self, step: Step) -> Requests:
        """The settings of a step, in the order to take them, each with its number of probes."""
        return list(step.requests) or self._informed.one_pass(step.backwards)

    def tell(self, step: Step, blocks: Sequence[Block]) -> None:
        """Takes some or all of a step's blocks, in order. Those in a row at one setting are one reading."""
        for block in blocks:
            if block.histogram is not None:
                self._flagged.update({**block.flagged, "counted": block.probes})
        if step.is_first_look:
            self._opening = len(self._readings)
        readings = self._look if step.is_first_look else self._readings
        readings = self._holder if step is self.holder_step else readings
        for block in blocks:
            last = readings[-1].block if readings and readings[-1].step == step.title else None
            if last and pool_key(last.setting) == pool_key(block.setting):
                readings[-1] = Reading.of(step.title, Block(last.setting, last.statistics + block.statistics))
            else:
                readings.append(Reading.of(step.title, block))
        self._fit = None

    @property
    def fit(self) -> BenchFit:
        if self._fit is None:
            if not self._readings:
                raise LabsenseError("the calibration has no data")
            self._fit, self._readings = self._fitted([each.block for each in self._readings])
        return self._fit

    def _fitted(self, blocks: list[Block]) -> tuple[BenchFit, list[Reading]]:
        """The fit, and the readings with its values."""
        fit = fit_bench(self._nominal, blocks, self._informed.optics, self.taken)
        return fit, _beside_the_fit(self._readings, fit)

    def _with_holder(self, fit: BenchFit, visits: list[Block]) -> BenchFit:
        return with_holder(fit, visits)

    def expected_fit(self, optics: Optics) -> BenchFit:
        """What the steps are expected to find on a bench with these optics: their inverse Fisher matrix."""
        planner = self.planner(optics)
        steps = (step for step in planner.steps() if not step.is_first_look)
        design = [
            Planned(*each) for step in steps for each in step.requests or planner.one_pass(step.backwards)
        ]
        # The information about a rate diverges at 0.
        model = expecting(
            Model(optics.but(background_photons=max(optics.background_photons, 1e-3)), FITTED), design
        )
        information = np.sum([part.information() for part in model.linearised(model.believed)], axis=0)
        names = measurable(np.diag(information))
        seen, priors = (
            np.isin(FITTED, names),
            [self.taken.get(name, QUANTITIES[name].prior) for name in names],
        )
        covariance = invert(information[np.ix_(seen, seen)] + np.diag(np.maximum(priors, 1e-6) ** -2.0))
        uncertainty = Uncertainty(names, (covariance + covariance.T) / 2)
        if "phase_scale" in names:
            uncertainty = uncertainty.joined(Uncertainty.independent({"phase": STEADY_PHASE_ERROR}))
        return BenchFit(optics, uncertainty, Misfit(0.0, 0), converged=True)

    @property
    def data(self) -> StepData:
        """All that was seen so far, with the fit's values once there is a fit."""
        readings = (*self._readings[: self._opening], *self._look, *self._readings[self._opening :])
        readings += tuple(self._holder)
        # Its parts are checked already, and checking them again after every block would slow the bench.
        return StepData.model_construct(
            readings=readings, pulse_heights=dict(self._heights), empty_beam=self._empty_beam
        )

    def tell_empty_beam(self, check: EmptyBeam, slopes: Floats) -> None:
        """`slopes` are those of the check's θ in each quantity of the fit."""
        self._empty_beam, self._sensitivity = check, slopes

    def calibration(self) -> Calibration:
        check = self._empty_beam
        fit = corrected(self.fit, check, self._sensitivity) if check else self.fit
        visits = [each.block for each in self._holder]
        return self.calibration_from(self._with_holder(fit, visits) if visits else fit)

    def calibration_from(self, fit: BenchFit) -> Calibration:
        names, sigmas = fit.uncertainty.names, fit.uncertainty.sigmas
        quantities, correlation = {}, {}
        for name, sigma, row in zip(names, sigmas, fit.uncertainty.covariance, strict=True):
            value = getattr(fit.optics, name)
            quantities[name] = Measured(value=value, uncertainty=QUANTITIES[name].stated_error(value, sigma))
            correlation[name] = dict(zip(names, (row / (sigma * sigmas)).tolist(), strict=True))
        return Calibration(
            created=datetime.now(UTC),
            software=f"labsense {__version__}",
            bench_name=self.bench.name,
            bench_fingerprint=self.bench.fingerprint,
            simulated=self.bench.simulated,
            signal_photons=self.signal_photons,
            quantities=quantities,
            correlation=correlation,
            products=self._products(fit),
            pulse_filters=self._filters,
            filter_interval_s=self._filter_interval_s,
            fit_p_value=fit.misfit.p_value,
            phase_walk=fit.phase_walk,
            alarms=(*self._tail_alarms, *flag_alarms(self._flagged), *verdict.alarms(fit, self._empty_beam)),
            notes=tuple(verdict.notes(fit, self.taken)),
            warnings=tuple(verdict.warnings(fit, self._nominal)),
            data=self.data,
        )

    def _products(self, fit: BenchFit) -> dict[str, Measured]:
        if self.bench.photodiode:
            return {}
        signal = self.signal_photons
        products: dict[str, tuple[str, Callable[[Optics], Value]]] = {
            "signal_photons": ("source_scale", lambda o: o.actual_signal(signal)),
            "idler_photons": ("eta_idler", lambda o: o.eta_idler * o.det_idler * o.actual_signal(signal)),
            "idler_efficiency": ("eta_idler", lambda o: o.eta_idler * o.det_idler),
            "return_efficiency": ("det_return", lambda o: o.eta_return * o.det_return),
            "homodyne_reference": (
                "probe_scale",
                lambda o: o.eta_return * o.homodyne_efficiency * o.probe_scale,
            ),
        }
        found = {
            name: fit.derived(of) for name, (needs, of) in products.items() if needs in fit.uncertainty.names
        }
        return {name: Measured(value=value, uncertainty=sigma) for name, (value, sigma) in found.items()}


def _beside_the_fit(readings: Sequence[Reading], fit: BenchFit) -> list[Reading]:
    blocks = [each.block for each in readings]
    if visits := Visits.among(blocks, fit.optics):
        moving = replace(visits, walk=fit.phase_walk or 0.0)
        fringe = zip(fit.offsets, moving.chances(fit.optics, np.array(fit.offsets)), strict=True)
    table_at, fitted = cache(partial(count_table, fit.optics)), []
    for reading, block in zip(readings, blocks, strict=True):
        found: dict[str, Any] = {}
        if feels_the_phase(block.setting):
            found["fitted_offset"], table = next(fringe)
            found["fitted_phase"] = found["fitted_offset"] + fit.optics.phase_scale * reading.phase
            found["fitted_means"] = tuple(mean_counts(table.reshape(block.statistics.shape)).tolist())
        elif block.histogram is not None:
            found["fitted_means"] = tuple(mean_counts(table_at(block.setting)).tolist())
        fitted.append(reading.model_copy(update=found))
    return fitted
