"""Which chart each panel shows of the selected and the ticked runs, or why it has none."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from gui.common.words import in_window_terms
from gui.panels.chart_panel import Describe, Subject
from gui.runs.kinds import ComparisonRun
from gui.runs.run import LIVE, UNDER_WAY, Run, Scene
from labsense.charts import clock, fit, progress, several, shots
from labsense.charts.calibration import calibration_charts
from labsense.charts.chart import Chart
from labsense.charts.comparison import allan_chart, convergence_chart, repeats_chart
from labsense.charts.course import RunView
from labsense.charts.signal import signal_chart
from labsense.comparison.outcome import Comparison
from labsense.comparison.repeats import RepeatsByReceiver
from labsense.records.schema import MONITORS
from labsense.reporting.wording import NO_FIT

SUBJECTS: list[Subject] = []

_WELCOME = """How much light does a sample let through,
when the probe is far dimmer than the background?

labsense sends one of two entangled beams through it and measures both,
which takes fewer probes than laser light does.

Press Start, and watch the estimate of the transmittance θ settle."""


def _panel(
    title: str, caption: str, applies_to: Callable[[Run], object] = lambda run: False
) -> Callable[[Describe], None]:
    return lambda describe: SUBJECTS.append(Subject(title, caption, describe, applies_to))


def _of_runs(chart_of: Callable[[list[RunView]], Chart | None], runs: Iterable[Run | None]) -> Chart | None:
    views = [view for run in runs if run and (view := run.view)]
    chart = chart_of(views) if views else None
    return chart and chart.stamped(*(view.result.simulated for view in views))


def _of_focus(chart_of: Callable[[RunView], Chart | None], scene: Scene) -> Chart | None:
    return _of_runs(lambda views: chart_of(*views), [scene.focus])


@_panel("Estimate", "Transmittance θ as the probes add up")
def _estimate(scene: Scene) -> Chart | str:
    if chart := _of_runs(progress.estimate_chart, scene.overlaid):
        return chart
    if (run := scene.focus) is None:
        return _WELCOME
    if isinstance(run, ComparisonRun):
        return "A comparison has many estimates. Repeats shows them."
    if run.setup:
        return "Waiting for the first probes." if run.state in UNDER_WAY else "This run has no probes."
    if run.state == "finished":
        return "The bench is calibrated: Result lists the figures, and the next run will use them."
    if run.state in LIVE and run.steps:
        return "\n".join([*(f"✓ {step}" for step in run.steps[:-1]), f"{run.steps[-1]}…"])
    if run.error:
        return f"The calibration failed.\n{in_window_terms(run.cause)}"
    return f"The calibration is {run.state}."


@_panel("Series", "Every listed run, with its 95% interval")
def _series(scene: Scene) -> Chart | str:
    excuse = "Runs will stand side by side here, to compare samples, receivers or the steps of a sweep."
    return _of_runs(several.runs_chart, scene.listed) or excuse


@_panel("Error", "The model's error of θ, and its bounds")
def _error(scene: Scene) -> Chart | str:
    return _of_runs(progress.error_chart, scene.overlaid) or (
        "The error of θ will be drawn here, between the best that laser light can do "
        "and the best that quantum mechanics allows."
    )


@_panel("Budget", "The parts of the error, which add in quadrature")
def _budget(scene: Scene) -> Chart | str:
    excuse = "The statistical error, and each cause of systematic error, will be drawn here."
    return _of_focus(fit.budget_chart, scene) or excuse


@_panel("Likelihood", "How well each θ explains the data")
def _likelihood(scene: Scene) -> Chart | str:
    excuse = "The likelihood of θ will be drawn here. Its peak is the estimate, and its width the error."
    return _of_focus(fit.likelihood_chart, scene) or _no_fit(scene.focus) or excuse


@_panel("Tuning", "The receiver follows the estimate")
def _tuning(scene: Scene) -> Chart | str:
    receivers = [run.setup.parameters.receiver for run in scene.overlaid if run.setup]
    as_gain = all(receiver.design.reports_gain for receiver in receivers if receiver.is_tuned)
    excuse = "The squeezing ω or gain G will be drawn here, for a receiver that has a pump."
    return _of_runs(partial(progress.tuning_chart, as_gain=as_gain), scene.overlaid) or excuse


@_panel("Counts", "Photon counts beside the fitted model")
def _counts(scene: Scene) -> Chart | str:
    if (run := scene.focus) and run.setup and run.setup.shows_signal:
        excuse = (
            "The signal will be drawn here, beside the fitted fringe, once a run has taken a round of blocks."
        )
        if isinstance(run, ComparisonRun):
            return "A comparison has many runs. Start a single one to see its signal."
        return _of_focus(signal_chart, scene) or excuse
    if (run := scene.focus) and run.setup and not (receiver := run.setup.parameters.receiver).counts_photons:
        return f"The {receiver} receiver counts no photons. Its samples are under Homodyne."
    excuse = "A run's photon counts or its photodiodes' signal will be drawn here, beside the model."
    return (
        _of_focus(lambda view: fit.counts_and_residuals_chart(view.details), scene) or _no_fit(run) or excuse
    )


@_panel("Homodyne", "The latest coherent probes, beside the model")
def _homodyne(scene: Scene) -> Chart | str:
    if (run := scene.focus) and (samples := run.shots.get("quadratures")) is not None:
        return shots.quadratures_chart(samples, run.homodyne_moments, run.colour).stamped(run.bench.simulated)
    return _not_kept(run, "homodyne samples") or (
        "Homodyne samples will be drawn here: those of the coherent receiver, and of the first stage "
        "of the squeezer and OPA receivers."
    )


@_panel("Pulses", "TES traces, and the thresholds that count photons")
def _pulses(scene: Scene) -> list[Chart] | str:
    if (run := scene.focus) and not run.bench.has_traces:
        return "This bench reports photon numbers and no traces."
    if run and (names := [name for name in ("idler", "return") if f"{name}_traces" in run.shots]):
        charts = (shots.pulses_chart(name, run.shots, run.bench, run.colour) for name in names)
        return [chart.stamped(run.bench.simulated) for chart in charts]
    return _not_kept(run, "traces") or "TES pulses will be drawn here, once photons are counted."


def _no_fit(run: Run | None) -> str | None:
    return (
        NO_FIT if run and run.course and run.shown and run.shown.lacks_fit and run.state not in LIVE else None
    )


def _not_kept(run: Run | None, what: str) -> str | None:
    if run and run.result and run.result.probes and run.state not in LIVE and not run.shots:
        return f"This record holds no {what}. Raw data, under Record in Setup, keeps them."
    return None


def _is_watched(run: Run) -> object:
    return any(map(run.course.has, MONITORS)) or (run.setup and run.setup.parameters.window)


@_panel("Clock", "θ, the cryostat and the pump by the time of day", _is_watched)
def _clock(scene: Scene) -> Chart | str:
    if not (theta := _of_focus(clock.theta_by_time_chart, scene)):
        return "θ will be drawn here by the time of day, with the cryostat and the pump if they are read."
    beside = (_of_focus(partial(clock.monitor_chart, monitor=name, milli=True), scene) for name in MONITORS)
    return replace(theta, plots=[plot for chart in (theta, *beside) if chart for plot in chart.plots])


@_panel("Phase", "The pump phase, as found from the run's own data", lambda run: run.course.has("phase"))
def _phase(scene: Scene) -> Chart | str:
    excuse = "The pump phase will be drawn here, for a run that tracks it."
    return _of_focus(clock.phase_chart, scene) or excuse


@_panel("Swept", "The selected run's sweep, against the swept value", lambda run: run.sweep is not None)
def _swept(scene: Scene) -> Chart | str:
    rows = [row for run in scene.sweep_of(scene.focus) if (row := run.row)]
    if all(row.result.theta is None for row in rows):
        return "Select a run of a sweep to see θ, its error and the gain against the swept value."
    return several.sweep_chart(rows)


def _compared(chart_of: Callable[[Comparison, RepeatsByReceiver], Chart | None], scene: Scene) -> Chart | str:
    if not isinstance(run := scene.focus, ComparisonRun):
        return "Press Compare receivers, or select a comparison."
    chart = run.comparison and chart_of(run.comparison, run.repeats)
    return chart.stamped(run.bench.simulated) if chart else "Too few repeats are done to draw this."


SUBJECTS += [
    Subject(title, caption, partial(_compared, chart_of), lambda run: isinstance(run, ComparisonRun))
    for title, chart_of, caption in (
        ("Repeats", repeats_chart, "Each repeat's own θ: the narrower cloud is the better receiver"),
        ("Convergence", convergence_chart, "Measured variance, with the bounds at the common θ"),
        ("Allan", allan_chart, "Where the points leave the dashes, drift takes over"),
    )
]


@_panel("Calibration", "What each step saw, beside the fit", lambda run: run.calibrated is not None)
def _calibration(scene: Scene) -> list[Chart] | str:
    if not ((run := scene.focus) and run.calibrated):
        return "Select a calibration under Runs to see its steps."
    drawn = calibration_charts(job.data) if (job := run.procedure.job) else []
    charts = [chart.stamped(run.bench.simulated) for chart in drawn]
    return charts or "The calibration's steps will be drawn here, as they come."
