"""Figures for a paper, and the numbers beside them."""

import csv
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from labsense.charts.chart import FULL_PAGE, Chart, Plot
from labsense.charts.figure import figure_of
from labsense.charts.inks import LEVEL
from labsense.charts.marks import line
from labsense.charts.scales import Clock, Scale
from labsense.records.reader import Record
from labsense.reporting.figure_files import save_figures
from tests.procedures.helpers import dry_run, executed

X = np.array([1.0, 2.0, 4.0])
Y = np.array([5.0, 3.0, 8.0])


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def width_mm(path):
    if path.suffix == ".svg":
        points = ElementTree.parse(path).getroot().get("width").removesuffix("pt")
    else:
        points = re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", path.read_bytes())[1]
    return float(points) * 25.4 / 72


@pytest.mark.parametrize("kind", ["pdf", "svg"])
def test_a_figure_has_the_columns_width_and_shares_a_free_name_with_its_numbers(tmp_path, kind):
    curve = line("=1+1 " + "a long name " * 9, LEVEL, X, Y)
    chart = Chart("power", "", [Plot(Clock(), Scale("Power (W)"), [curve])], FULL_PAGE).stamped(True)
    (tmp_path / "power.csv").write_text("mine")

    picture, table = save_figures([(chart, tmp_path / f"power.{kind}")])
    assert (picture.name, table.name) == (f"power-2.{kind}", "power-2.csv")
    assert (tmp_path / "power.csv").read_text() == "mine"
    assert width_mm(picture) == pytest.approx(86, abs=0.01)
    assert b"/Type3" not in picture.read_bytes()
    (figure := figure_of(chart, 86)).draw_without_rendering()
    drawn = figure.get_tightbbox()
    assert drawn.x0 >= 0 and drawn.x1 <= figure.get_figwidth() and drawn.y1 <= figure.get_figheight()
    last = rows_of(table)[-1]
    assert last.pop("series").startswith("'=1+1")
    assert last == {"Time (UTC)": "1970-01-01T00:00:04.000+00:00", "Power (W)": "8", "data": "SIMULATED"}


@pytest.mark.slow
def test_every_plot_of_a_report_is_saved_with_the_records_numbers(cli, tmp_path):
    result = executed(dry_run(tmp_path, bench="counter", receiver="coherent")).result
    told = cli("report", result.record, "--figures", "SVG", "--width-mm", "120", "--json").json
    folder = result.record.with_name(f"{result.record.stem}_figures")
    assert sorted(told["figures"]) == sorted(map(str, folder.iterdir()))
    pictures = list(folder.glob("*.svg"))
    assert len(pictures) == result.record.with_suffix(".html").read_text(encoding="utf-8").count("<img")
    assert all(width_mm(path) == pytest.approx(120, abs=0.01) for path in pictures)
    assert all(rows_of(path.with_suffix(".csv")) for path in pictures)
    estimates = [row for row in rows_of(folder / "theta.csv") if row["series"] == "estimate"]
    assert len(estimates) == Record(result.record).block_count
    assert float(estimates[-1]["Transmittance θ"]) == pytest.approx(result.theta)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--figures", "jpg"), "pdf"),
        (("--figures", "pdf", "--width-mm", "3.4"), "60"),
        (("--width-mm", "86"), "--figures"),
    ],
)
def test_a_wrong_figure_option_is_refused_before_any_work(cli, options, words):
    outcome = cli("report", "missing.sqlite", *options)
    assert outcome.status == 2 and words in outcome.err
