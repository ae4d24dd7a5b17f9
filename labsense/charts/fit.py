"""How sure a run's estimate is, and how well its model fits what was measured."""

from collections.abc import Mapping

import numpy as np

from labsense.charts import inks
from labsense.charts.chart import Chart, HeatMap, Plot
from labsense.charts.course import RunView
from labsense.charts.inks import Ink, wash
from labsense.charts.marks import bars, horizontals, line, notes, points, steps, stripe, verticals
from labsense.charts.progress import probes_scale
from labsense.charts.scales import Count, Names, PhotonNumbers, Scale
from labsense.common.arrays import Floats
from labsense.estimation.estimate import Z_95
from labsense.runs.summary import Details

_DEEPEST, _CAUSES, _SIGMAS = 6.0, 6, 4
# Viridis, and blue through white to orange: both keep their order without colour vision's red and green.
_AMOUNTS = ("#fde725", "#5ec962", "#21918c", "#3b528b", "#440154")
_SIGNED = ("#08467e", "#6fa9d2", "#ffffff", "#f0a24f", "#9c3f00")


def likelihood_chart(run: RunView) -> Chart | None:
    """The profile likelihood as a peak, with its depth below the maximum counted downwards."""
    if run.details is None:
        return None
    theta, depth, (low, high) = run.details.curve_theta, run.details.curve_depth, run.result.interval
    marks = [
        stripe("95% interval", wash(run.colour), low, high),
        horizontals("95% level, statistical", Ink(inks.MUTED, 1.5, ":"), Z_95**2 / 2),
        *([verticals("true θ", inks.TRUTH, run.true_theta(run.result.probes))] if run.true_theta else []),
        line("profile", Ink(run.colour), theta, depth).keyed("likelihood"),
    ]
    across = Scale("Transmittance θ", (min(theta[0], low), max(theta[-1], high)))
    up = Scale("Log-likelihood below its maximum", (_DEEPEST, -0.4), in_panel="ln L(best) − ln L")
    caption = "The likelihood of θ. The interval includes the systematic error."
    return Chart("likelihood", caption, [Plot(across, up, marks)])


def budget_chart(run: RunView) -> Chart | None:
    if not run.result.stderr:
        return None
    causes = [*run.result.systematic_by_cause.items()][:_CAUSES] or [("systematic", 0.0)]
    statistical = "the signal's noise" if run.setup.shows_signal else "counting statistics"
    names, sizes = zip((statistical, run.result.stderr), *causes, strict=True)
    rows, widest = np.arange(len(names)), max(sizes)
    systematic = np.where(sizes[1:], sizes[1:], np.nan)
    marks = [
        bars("falls with more probes", Ink(run.colour), 0, sizes[0], upright=False),
        bars("needs calibration", Ink(inks.MUTED), rows[1:], systematic, upright=False),
        notes(inks.INK, 1.4 * widest, rows, [f"{size:.2g}" for size in sizes]),
    ]
    up = Names("Cause", (max(len(names), 4) - 0.4, -0.6), names=names)
    plot = Plot(Scale("Error of θ", (0, 1.8 * widest)), up, marks)
    return Chart("budget", "The largest parts of the error, which add in quadrature.", [plot])


def counts_chart(details: Details | None) -> Chart | None:
    """Each detector's photon numbers beside the model. None if no photons were counted."""
    if details is None or details.observed is None or details.expected is None:
        return None
    marks, bins = [], max(details.observed.shape)
    for name, other_axis in (("idler", 1), ("return", 0)):
        seen, model = details.observed.sum(axis=other_axis), details.expected.sum(axis=other_axis)
        if len(seen) > 1:
            numbers, colour = np.arange(len(seen)), inks.DETECTOR_COLOURS[name]
            fitted = steps(
                f"{name}, model", Ink(colour, 1), np.r_[numbers, len(seen)] - 0.5, model, at=numbers
            )
            marks += [fitted, points(name, Ink(colour), numbers, seen)]
    up = Count("Probes", (0.5, 10 ** np.ceil(np.log10(details.observed.sum()) + 0.1)), log=True)
    caption = "Photon counts (points) and the fitted model (steps). The last bin is that many or more."
    return Chart("counts", caption, [Plot(PhotonNumbers("Photons", bins=bins), up, marks)])


def residuals_chart(residuals: Floats) -> Chart:
    """A map if both detectors count, and bars if only one does."""
    caption = "Counts less the model, in standard deviations. A good fit leaves them small, with no pattern."
    if min(residuals.shape) > 1:
        scale = Scale("Residual (σ)", (-_SIGMAS, _SIGMAS), in_panel="σ")
        return Chart("residuals", caption, [_joint_map("Residual", residuals, scale, _SIGNED)])
    reach = max(np.ceil(np.abs(np.nan_to_num(residuals)).max()), _SIGMAS)
    mark = bars("residual", wash(inks.MUTED, 0.7), np.arange(residuals.size), residuals.ravel()).unkeyed()
    plot = Plot(PhotonNumbers("Photons", bins=residuals.size), Scale("Residual (σ)", (-reach, reach)), [mark])
    return Chart("residuals", caption, [plot])


def counts_and_residuals_chart(details: Details | None) -> Chart | None:
    """The counts, the model and the residuals side by side. Joint counts are drawn as maps."""
    if details is None or (counts := counts_chart(details)) is None:
        return None
    assert details.observed is not None and details.expected is not None and details.residuals is not None
    residuals = residuals_chart(details.residuals).plots
    if min(details.observed.shape) == 1:
        return Chart("counts", counts.caption, [*counts.plots, *residuals])
    scale = Count("Probes", (1, 10 ** max(np.ceil(np.log10(max(details.observed.max(), 1))), 1)), log=True)
    tables = {"Counted": details.observed, "Model": details.expected}
    maps = [_joint_map(title, table, scale, _AMOUNTS) for title, table in tables.items()]
    return Chart("counts", "The joint counts beside the fitted model.", [*maps, *residuals], columns=3)


def _joint_map(title: str, cells: Floats, scale: Scale, colours: tuple[str, ...]) -> HeatMap:
    up, across = (
        PhotonNumbers(f"{name} photons", (-0.5, bins - 0.5), bins=bins)
        for name, bins in zip(("Idler", "Return"), cells.shape, strict=True)
    )
    return HeatMap(across, up, scale, cells, colours, title)


def block_means_chart(blocks: Mapping[str, Floats], mean: float, variance: float) -> Chart:
    """Each block's mean quadrature beside the model's. `blocks` has the columns of an export."""
    means, errors = blocks["quadrature_sum"] / blocks["probes"], np.sqrt(variance / blocks["probes"])
    table, marks = np.array([blocks["total_probes"], means, means - errors, means + errors]), []
    for sample_in, colour, name in ((1, inks.BLUE, "blocks"), (0, inks.GREEN, "reference blocks")):
        if (own := blocks["sample_in"] == sample_in).any():
            marks.append(points(name, Ink(colour, 1), *table[:, own]))
    plot = Plot(probes_scale(), Scale("Mean quadrature"), [*marks, horizontals("model", inks.MODEL, mean)])
    return Chart(
        "homodyne", "Each block's mean, with its standard error. The vacuum variance is 1/4.", [plot]
    )
