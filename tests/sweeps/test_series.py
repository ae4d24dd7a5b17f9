import numpy as np

from labsense.charts.figure import figure_of
from labsense.charts.several import sweep_chart
from labsense.runs.result import Result
from labsense.sweeps.series import Row


def row(theta, status="finished", **swept):
    found = (
        {} if theta is None else {"stderr": 0.03, "systematic": 0.04, "interval": (theta - 0.1, theta + 0.1)}
    )
    return Row(swept, Result(theta=theta, receiver="squeezer", status=status, **found))


def test_the_axis_is_the_number_with_the_most_values_in_order():
    counts = {"100,000": 0.5, "1e3": 0.3, "1e4": 0.4}
    rows = [row(theta, signal_photons=ns, probes=n) for ns in ("0,1", "0.2") for n, theta in counts.items()]
    theta, error, _ = sweep_chart(rows).plots
    assert (theta.x.name, theta.x.log) == ("Probes", True)
    assert [mark.key for mark in theta.marks] == ["Signal nS 0,1", "Signal nS 0.2"]
    curve = theta.marks[1].numbers
    assert (curve["x"].tolist(), curve["y"].tolist()) == ([1e3, 1e4, 1e5], [0.3, 0.4, 0.5])
    assert np.allclose(error.marks[1].numbers["y"], 0.05)


def test_a_setting_that_follows_from_another_names_no_curve():
    kinds = ({"receiver": "squeezer", "chop": "on"}, {"receiver": "coherent", "chop": "off"})
    rows = [row(0.5, probes=probes, **kind) for kind in kinds for probes in ("10", "20")]
    assert list(sweep_chart(rows).keys) == ["squeezer", "coherent", "laser"]


def test_names_stay_text_and_an_unfinished_run_is_marked():
    rows = [row(0.2, sample="$\\bad{$"), row(0.6, "aborted", sample="b"), row(None, "failed", sample="c")]
    chart = sweep_chart(rows)
    figure_of(chart).draw_without_rendering()
    (marked,) = [each for each in chart.table() if "alarm, or unfinished" in each["series"]]
    assert (marked["Sample"].tolist(), marked["θ, with its 95% interval"].tolist()) == (["b"], [0.6])
