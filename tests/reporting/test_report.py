import base64
import shutil
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from labsense.common.rounding import with_error
from labsense.records.reader import Record
from labsense.records.recorded import shown_by
from labsense.reporting import report
from labsense.reporting.report import write_report
from tests.procedures.helpers import dry_run, executed, stopped_after
from tests.reporting.conftest import HOSTILE

slow = pytest.mark.slow


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.addresses = "", set(), []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    @property
    def pictures(self):
        prefix = "data:image/svg+xml;base64,"
        assert all(address.startswith(prefix) for address in self.addresses)
        return [base64.b64decode(address.removeprefix(prefix)).decode() for address in self.addresses]


@pytest.fixture(scope="module")
def page(kept, tmp_path_factory):
    with ThreadPoolExecutor() as pool:
        return Page(pool.submit(write_report, kept.record, tmp_path_factory.mktemp("page")).result()[0])


def test_it_holds_the_result_budget_settings_events_and_warnings(page, kept):
    record = Record(kept.record)
    expected = [
        f"θ = {with_error(kept.theta, kept.error)}",
        *(f"{cause}{size:#.2g}" for cause, size in kept.systematic_by_cause.items()),
        *kept.warnings,
        *(event.message for event in record.events),
        *record.sessions[0].instruments.values(),
        "chopped between 0 and π",
        "SIMULATED",
    ]
    assert len(expected) > 15 and [each for each in expected if each not in page.text] == []


def test_it_needs_no_other_file_and_each_plot_is_marked_simulated(page):
    assert len(page.pictures) == 8 and not page.tags & {"link", "script", "iframe"}
    for picture in page.pictures:
        assert ElementTree.fromstring(picture).tag.endswith("svg") and "SIMULATED" in picture


def test_names_and_notes_stay_text(page):
    assert HOSTILE in page.text and "</p><img src=x>" in page.text and "x" not in page.addresses


def test_the_plots_show_the_records_numbers(kept, monkeypatch):
    monkeypatch.setattr(report, "_MOST_POINTS", 6)
    record = Record(kept.record)
    history, charts = record.history(), report.page(shown_by(record))[1]
    marks = {(chart.name, mark.name): mark.numbers for chart in charts for mark in chart.plots[0].marks}
    for series, name in ((("theta", "estimate"), "theta"), (("errors", "statistical"), "stderr")):
        drawn = np.c_[marks[series]["x"], marks[series]["y"]].tolist()
        stored = np.c_[history["total_probes"], history[name]][history["total_probes"] > 0].tolist()
        assert len(drawn) < len(stored) and (drawn[0], drawn[-1]) == (stored[0], stored[-1])
        assert all(point in stored for point in drawn)
    counted = [each.block for each in record.blocks() if each.request.stage]
    table = sum(block.statistics for block in counted if block.setting.sample_in)
    points = {name: marks["counts", name]["y"].tolist() for name in ("idler", "return")}
    assert (points["idler"], points["return"]) == (table.sum(axis=1).tolist(), table.sum(axis=0).tolist())


def test_a_run_that_failed_before_its_first_block_claims_nothing(empty, tmp_path):
    page = Page(write_report(empty.record, tmp_path)[0])
    assert f"This run failed. {empty.message}" in page.text and "no estimate" in page.text
    assert "θ =" not in page.text and not page.pictures


def test_an_alarm_and_an_early_stop_stand_above_the_result(tmp_path):
    result = stopped_after(dry_run(tmp_path, {"dark_return": 3}, receiver="heralded"), 300).result
    above, _, below = Page(write_report(result.record)[0]).text.partition("θ =")
    assert f"ALARM. {result.alarms[0]}" in above and "stopped before its end" in above
    assert "SIMULATED · ABORTED · ALARMED" in below


@pytest.mark.parametrize(
    ("values", "pictures", "words"),
    [
        ({"receiver": "coherent", "probes": 1}, 4, "Each block's mean"),
        pytest.param({"receiver": "opa"}, 5, "G = ", marks=slow),
        pytest.param({"receiver": "fock"}, 4, "return resolves9", marks=slow),
        pytest.param({"window": 300}, 7, "From the latest 300 probes", marks=slow),
        pytest.param({"strategy": "two-stage", "probes": 1}, 4, "two-stage", marks=slow),
        pytest.param({"precision": 0.01}, 6, "The probes ran out", marks=slow),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("error")
def test_other_kinds_of_run(tmp_path, values, pictures, words):
    page = Page(write_report(executed(dry_run(tmp_path, **values)).result.record)[0])
    assert len(page.pictures) == pictures and words in page.text


def test_the_command_writes_beside_the_record_and_replaces_nothing(cli, empty):
    shutil.copy(empty.record, "run.sqlite")
    Path("run.html").write_text("mine")
    assert cli("report", "run.sqlite", "--json").json == {"file": "run-2.html"}
    assert cli("report", "run.sqlite", "--out", "run.html").out == "Written to run-3.html\n"
    assert Path("run.html").read_text() == "mine"
    refused = cli("report", "run.sqlite", "--out", "run.pdf")
    assert refused.status == 2 and ".html" in refused.err and not Path("run.pdf").exists()


@slow
def test_the_calibration_is_listed_in_words(tmp_path):
    record = shutil.copy(Path(__file__).parents[1] / "fixtures" / "record-2.sqlite", tmp_path)
    calibration = Page(write_report(record)[0]).text.partition("Calibration")[2].partition("Events")[0]
    assert "receiver's squeezing ω, actual over set" in calibration and "omega_scale" not in calibration
