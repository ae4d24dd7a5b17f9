"""The estimate, its error and the receiver's setting, against probes."""

import math

import numpy as np

from gui.common import theme
from gui.common.terms import in_window_terms
from gui.panels.base import OverlayPanel, key_for
from gui.panels.canvas import DASH_DOT, DASHED, DOTTED, Axis, Canvas, Ink
from gui.runs.comparison import ComparisonRun
from gui.runs.run import LIVE, UNDER_WAY, Run, Scene
from labsense.common.arrays import Floats
from labsense.comparison.verdict import least_variances
from labsense.physics.bounds import amplifier_gain

_PROBES = "Probes sent"
_WELCOME = """How much light does a sample let through,
when the probe is far dimmer than the background?

labsense sends one of two entangled beams through it and measures both,
which takes fewer probes than laser light does.

Press Start, and watch the estimate of the transmittance θ settle."""


class _Along:
    """The horizontal axis: probes, or signal photons where the runs' probes differ in brightness."""

    def __init__(self, runs: list[Run], axis: Axis) -> None:
        photons = {run: run.setup.signal_photons for run in runs if run.setup}
        differ = len(set(photons.values())) > 1
        axis.rename("Signal photons sent" if differ else _PROBES)
        self.scale = photons if differ else dict.fromkeys(runs, 1.0)
        self.end = max(_last_probe(run) * self.scale[run] for run in runs)

    def points(self, run: Run) -> tuple[Floats, dict[str, Floats]]:
        points = run.history.columns()
        return points["total_probes"] * self.scale[run], points


def _last_probe(run: Run) -> float:
    """The axis holds still: it reaches the planned end, or grows in round steps if that is not known."""
    done = float(run.history.columns()["total_probes"][-1])
    if run.state not in UNDER_WAY or run.setup is None:
        return done
    parameters = run.setup.parameters
    if run.probes_left is None or parameters.precision:
        return _rounded_up(max(done + (run.probes_left or 0), parameters.window or 0))
    return parameters.probe_limit


def _rounded_up(value: float) -> float:
    unit = 10.0 ** math.floor(math.log10(value))
    return next(unit * step for step in (1, 1.5, 2, 3, 5, 7, 10) if unit * step >= value)


class EstimatePanel(OverlayPanel):
    title, caption = "Estimate", "Transmittance θ as the probes add up"

    def __init__(self) -> None:
        self.canvas = Canvas(Axis("bottom", _PROBES, counts=True), Axis("left", "Transmittance θ"))
        super().__init__(self.canvas)

    def plot(self, scene: Scene) -> str | None:
        if not (runs := scene.overlaid):
            return _before_any_point(scene.focus)
        canvas, front, along = self.canvas, runs[-1], _Along(runs, self.canvas.x_axis)
        x, points = along.points(front)
        canvas.band(x, points["low"], points["high"], Ink(front.colour, 0, opacity=0.2), "95% interval")
        seen = []
        for edge in (
            ("anytime_low", "anytime_high")
            if len(runs) == 1 and np.isfinite(points["anytime_low"][-1])
            else ()
        ):
            canvas.line(x, points[edge], Ink(front.colour, 1, opacity=0.45), "if stopped at will")
            seen.append(points[edge][-1])
        if front.true_theta:
            x = np.linspace(0, along.end, 300)
            truth = np.array([front.true_theta(each) for each in (x / along.scale[front]).tolist()])
            bends = np.r_[True, np.abs(np.diff(truth, 2)) > 1e-12, True]
            canvas.line(x[bends], truth[bends], Ink(theme.INK, 1.5, DASHED), "true θ")
            seen += [truth.min(), truth.max()]
        for run in runs:
            (x, points), ink = along.points(run), Ink(run.colour, 2 if run is front else 1.5)
            canvas.line(x, points["theta"], ink, key_for(run, scene, "estimate"))
            canvas.dots(x[-1:], points["theta"][-1:], ink)
            # The first few probes allow any θ, and would leave no room for the rest.
            probes, window = points["total_probes"], run.setup and run.setup.parameters.window
            settled = probes >= min(probes[-1] / 12, window or math.inf)
            seen += [points["low"][settled].min(), points["high"][settled].max()]
        canvas.frame((0, 1.015 * along.end), padded(min(seen), max(seen)))
        return None


def _before_any_point(run: Run | None) -> str:
    if run is None:
        return _WELCOME
    if isinstance(run, ComparisonRun):
        return "A comparison has many estimates. Repeats shows them."
    if run.setup:
        return "Waiting for the first probes." if run.state in UNDER_WAY else "This run has no probes."
    if run.state == "finished":
        return "The bench is calibrated: Result lists the figures, and the next run will use them."
    if run.state in LIVE and run.steps:
        return "\n".join([*(f"✓ {step}" for step in run.steps[:-1]), f"{run.steps[-1]}…"])
    return (
        f"The calibration is {run.state}."
        if not run.error
        else f"The calibration failed.\n{in_window_terms(run.cause)}"
    )


def padded(low: float, high: float) -> tuple[float, float]:
    if high - low > 0.35:
        return -0.03, 1.03
    step = _rounded_up(max(high - low, 1e-6) / 12)
    low, high = step * math.floor(low / step - 0.3), step * math.ceil(high / step + 0.3)
    return max(low, -step / 4), min(high, 1 + step / 4)


def _bounds(front: Run, runs: list[Run], points: dict[str, Floats]) -> tuple[Floats, Floats, str]:
    """The least errors for the run in front, and words for the θ at which they are taken.

    That is the best estimate of all runs that agree with it, since its own may be all but unknown.
    """
    setup, own = front.setup, front.result
    if len(runs) == 1 or setup is None or own is None or own.theta is None or setup.parameters.window:
        return points["coherent_error"], points["quantum_error"], f" of #{front.number}" * (len(runs) > 1)
    estimates, backgrounds = [], []
    for run in runs:
        if run.setup and (found := run.result) and found.theta is not None and found.error:
            if abs(found.theta - own.theta) <= 3 * math.hypot(found.error, own.error or 0.0):
                estimates.append((found.theta, found.error**-2))
            if (
                found.background_stderr
                and run.setup.optics.background_photons == setup.optics.background_photons
            ):
                backgrounds.append((found.background_photons or 0.0, found.background_stderr**-2))
    theta, background = (
        sum(value * weight for value, weight in each) / sum(weight for _, weight in each)
        if each
        else otherwise
        for each, otherwise in ((estimates, own.theta), (backgrounds, setup.optics.background_photons))
    )
    optics = setup.optics.but(theta=max(theta, 1e-9), background_photons=background)
    least, probes = least_variances(optics, setup.photons_a_probe), points["total_probes"]
    return np.sqrt(least["laser"] / probes), np.sqrt(least["quantum"] / probes), f" at θ = {theta:.2g}"


class ErrorPanel(OverlayPanel):
    title, caption = "Error", "The model's error of θ, and its bounds"

    def __init__(self) -> None:
        self.canvas = Canvas(
            Axis("bottom", _PROBES, log=True, counts=True), Axis("left", "Error of θ", log=True)
        )
        super().__init__(self.canvas)

    def plot(self, scene: Scene) -> str | None:
        if not (runs := scene.overlaid):
            return (
                "The error of θ will be drawn here, between the best that laser light can do "
                "and the best that quantum mechanics allows."
            )
        canvas, front, along = self.canvas, runs[-1], _Along(runs, self.canvas.x_axis)
        bounds_x, points = along.points(front)
        coherent, quantum, whose = _bounds(front, runs, points)
        canvas.band(bounds_x, quantum, coherent, Ink(theme.MUTED, 0, opacity=0.1))
        lowest, highest, first = quantum[-1], coherent[-1], along.end
        for run in runs:
            x, points = along.points(run)
            error = points["stderr"]
            canvas.line(x, error, Ink(run.colour, 2.5), key_for(run, scene, "statistical error"))
            canvas.dots(x[-1:], error[-1:], Ink(run.colour))
            lowest = min(lowest, error[-1])
            if run is front and points["systematic"][-1] > 0:
                error = np.hypot(error, points["systematic"])
                canvas.line(x, error, Ink(run.colour, 1.5, DASH_DOT), "with systematic")
            start = max(x[-1] / 50, x[0])
            first, highest = min(first, start), max(highest, error[x >= start].max())
        canvas.line(bounds_x, coherent, Ink(theme.MUTED, 1.5, DASHED), f"coherent bound{whose}")
        canvas.line(bounds_x, quantum, Ink(theme.INK, 1.5, DOTTED), f"quantum bound{whose}")
        span = min(_rounded_up(first) / 1.5, along.end / 10), 1.1 * along.end
        if wanted := front.setup and front.setup.parameters.precision:
            canvas.line(span, [wanted, wanted], Ink(theme.GOOD, 1), "wanted")
            lowest = min(lowest, wanted)
        bottom = _rounded_up(max(lowest, 1e-9)) / 2
        canvas.frame(span, (bottom, _rounded_up(max(highest, 3 * bottom))))
        return None


class SettingPanel(OverlayPanel):
    title, caption = "Tuning", "The receiver follows the estimate"

    def __init__(self) -> None:
        self.canvas = Canvas(Axis("bottom", _PROBES, log=True, counts=True), Axis("left", "Squeezing ω"))
        super().__init__(self.canvas)

    def plot(self, scene: Scene) -> str | None:
        runs = [run for run in scene.overlaid if (run.history.columns()["omega"] > 0).any()]
        if not runs:
            return "The squeezing ω or gain G will be drawn here, for the squeezer and OPA receivers."
        as_gain = all(run.setup and run.setup.parameters.receiver.design.reports_gain for run in runs)
        self.canvas.y_axis.rename("OPA gain G" if as_gain else "Squeezing ω")
        first, highest, least = math.inf, 0.0, float(as_gain)
        for run in runs:
            points = run.history.columns()
            probes, omega = points["total_probes"], points["omega"]
            values = np.asarray(amplifier_gain(omega)) if as_gain else omega
            starts = np.r_[1, probes[:-1]]
            steps = np.column_stack([starts, probes]).ravel()
            self.canvas.line(steps, np.repeat(values, 2), Ink(run.colour), run.name)
            first, highest = min(first, starts[omega > 0][0]), max(highest, np.nanmax(values))
        top = least + _rounded_up(1.1 * (highest - least))
        self.canvas.frame((first / 1.2, 1.1 * max(map(_last_probe, runs))), (least, top))
        return None
