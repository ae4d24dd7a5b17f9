import numpy as np

from labsense.reporting.figure_numbers import numbers_in
from labsense.reporting.series_files import series_figure
from labsense.runs.result import Result
from labsense.sweeps.series import Row, series_of


def row(theta, status="finished", **swept):
    found = (
        {} if theta is None else {"stderr": 0.03, "systematic": 0.04, "interval": (theta - 0.1, theta + 0.1)}
    )
    return Row(swept, Result(theta=theta, receiver="squeezer", status=status, **found))


def test_the_axis_is_the_number_with_the_most_values_in_order():
    counts = {"100,000": 0.5, "1e3": 0.3, "1e4": 0.4}
    rows = [row(theta, signal_photons=ns, probes=n) for ns in ("0,1", "0.2") for n, theta in counts.items()]
    series = series_of(rows)
    assert (series.across, series.log, series.names) == ("Probes", True, ())
    assert [curve.name for curve in series.curves] == ["Signal nS 0,1", "Signal nS 0.2"]
    curve = series.curves[1]
    assert (curve.x.tolist(), curve.theta.tolist()) == ([1e3, 1e4, 1e5], [0.3, 0.4, 0.5])
    assert np.allclose(curve.error, 0.05)


def test_a_setting_that_follows_from_another_names_no_curve():
    kinds = ({"receiver": "squeezer", "chop": "on"}, {"receiver": "coherent", "chop": "off"})
    rows = [row(0.5, probes=probes, **kind) for kind in kinds for probes in ("10", "20")]
    assert [curve.name for curve in series_of(rows).curves] == ["squeezer", "coherent"]


def test_names_stay_text_and_an_unfinished_run_is_marked():
    rows = [row(0.2, sample="$\\bad{$"), row(0.6, "aborted", sample="b"), row(None, "failed", sample="c")]
    figure = series_figure(rows)
    figure.draw_without_rendering()
    (marked,) = [each for each in numbers_in(figure) if "alarm, or unfinished" in each["series"]]
    assert (marked["Sample"].tolist(), marked["θ, with its 95% interval"].tolist()) == (["b"], [0.6])
