import shutil
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from labsense.calibration.file import Measured, load_calibration
from labsense.charts.calibration import calibration_charts

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_the_page_draws_the_steps_and_marks_what_moved_since_the_last_calibration(cli, tmp_path):
    now = load_calibration(FIXTURES / "calibration-2.json").model_copy(update={"bench_name": "<b>lab"})
    scale = now.quantities["omega_scale"]
    moved = now.quantities | {"omega_scale": Measured(value=scale.value - 0.5, uncertainty=0.01)}
    for hours, changes in ((1, {"quantities": moved}), (2, {}), (0.5, {"bench_name": "other"}), (-1, {})):
        other = now.model_copy(update={"created": now.created - timedelta(hours=hours), **changes})
        other.save(tmp_path / "other.json")
    (tmp_path / "damaged.json").write_text('{"format": "labsense calibration"')
    page = Path(cli("report", now.save(tmp_path / "now.json"), "--json").json["file"]).read_text("utf-8")
    for words in (
        "filtered pulse heights",
        "amplified background",
        "The fringe of",
        "The empty beam, measured",
    ):
        assert words in page
    assert page.count('short doubted"') == 1 and 'short doubted">+0.5' in page
    assert "modes in a gate" in page and "<b>" not in page


def test_a_file_of_format_1_has_a_page_without_plots(cli, tmp_path):
    path = shutil.copy(FIXTURES / "calibration-1.json", tmp_path)
    page = Path(cli("report", path, "--json").json["file"]).read_text("utf-8")
    assert "holds none of its steps" in page and "<img" not in page


def test_the_fringes_points_scatter_about_its_fit_by_their_errors():
    charts = calibration_charts(load_calibration(FIXTURES / "calibration-2.json").data)
    points, fit = (
        mark.numbers for chart in charts if chart.name == "fringe" for mark in chart.plots[0].marks
    )
    error = points["y high"] - points["y"]
    pulls = (points["y"] - np.interp(points["x"], fit["x"], fit["y"])) / error
    assert np.abs(pulls).max() < 4 < np.ptp(fit["y"]) / error.max()
    assert fit["x"][np.argmin(fit["y"])] == pytest.approx(0, abs=0.05)
