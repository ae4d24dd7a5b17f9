"""A record shows the result that it stored, and only `analyze` computes another."""

import csv
import json
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from labsense import analyze_record
from labsense.cli.dry_run import DryRun
from labsense.common.rounding import with_error
from labsense.comparison.outcome import Comparison
from labsense.records import recorded
from labsense.records.reader import Record
from labsense.records.recorded import discrepancy, shown_by
from labsense.records.replay import recomputed
from labsense.reporting import report
from labsense.reporting.wording import NO_FIT
from labsense.runs.result import Result
from procedures import ComparisonProcedure
from tests.procedures.helpers import dry_run, executed

FIXTURES = Path(__file__).parents[1] / "fixtures"


def as_a_release_stored_it(path, **changes):
    """Leaves the last result with no fit and no checksum, as an older model might have found it."""
    last = "WHERE id = (SELECT max(id) FROM sessions)"
    with closing(sqlite3.connect(path)) as database, database:
        stored = json.loads(database.execute(f"SELECT result FROM sessions {last}").fetchone()[0])
        stored = {key: value for key, value in stored.items() if key not in ("charted", "checksum")} | changes
        database.execute(f"UPDATE sessions SET result = ? {last}", [json.dumps(stored)])


def forbid_replays(monkeypatch):
    monkeypatch.setattr(recorded, "recomputed", lambda record: pytest.fail("the record was replayed"))


def rows_of(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr("labsense.reporting.pages.svg_address", lambda chart: chart.name)


@pytest.fixture(params=[1, 2])
def released(request, tmp_path):
    return Path(shutil.copy(FIXTURES / f"record-{request.param}.sqlite", tmp_path))


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compared")
    procedure = ComparisonProcedure(
        bench="counter", strategy="two-stage", probes=4000, repeats=4, folder=folder
    )
    procedure.access = DryRun({}, 1)
    return executed(procedure).result


def test_every_command_gives_the_recorded_result_and_analyze_says_that_it_moved(cli, released):
    as_a_release_stored_it(released, theta=0.333, stderr=0.04, systematic=0.0)
    (listed,) = cli("list", released.parent, "--json").json["records"]
    assert (listed["theta"], listed["error"]) == (0.333, 0.04)
    summary = next(each for each in cli("export", released, "--json").json["files"] if "summary" in each)
    assert {"name": "result.theta", "value": "0.333"} in rows_of(summary)
    page = Path(cli("report", released, "--json").json["file"]).read_text(encoding="utf-8")
    assert "θ = 0.333 ± 0.040" in page and NO_FIT in page
    assert 'src="theta"' in page and 'src="likelihood"' not in page and 'src="counts"' not in page

    found, afresh = cli("analyze", released, "--json").json, analyze_record(released)
    assert found["recorded"]["theta"] == 0.333 and found["theta"] == afresh.theta != 0.333
    assert found["recorded"].keys() == found.keys() - {"recorded"}
    said = f"θ was 0.333 ± 0.040, and is now {with_error(afresh.theta, afresh.error)}"
    assert said in found["warnings"][-1] == afresh.warnings[-1]
    assert "0.333" in cli("analyze", released).out


def test_a_released_record_opens_as_stored_with_no_replay(cli, released, monkeypatch):
    forbid_replays(monkeypatch)
    stored = Record(released).sessions[-1].result
    shown = shown_by(Record(released))
    assert json.loads(json.dumps(shown.result.as_dict())).items() >= stored.items()
    assert shown.probes_left == 1200 - stored["probes"] and shown.refitted(most_blocks=5) is shown
    # A tracked run's last fit knows more than its last block showed.
    assert cli("list", released.parent, "--json").json["records"][0]["theta"] == stored["theta"]


def test_a_released_record_gets_its_likelihood_if_a_replay_agrees(released):
    afresh = recomputed(Record(released))[1]
    as_a_release_stored_it(
        released, theta=afresh.theta + 0.001, stderr=afresh.stderr, systematic=afresh.systematic
    )
    text, charts = report.page(shown_by(Record(released)))
    assert {"likelihood", "counts", "residuals"} < {chart.name for chart in charts} and NO_FIT not in text
    (end,) = (mark.numbers["y"] for mark in charts[0].plots[0].marks if mark.name == "result")
    assert end == afresh.theta + 0.001
    assert not any("another result" in each for each in analyze_record(released).warnings)


@pytest.mark.parametrize("values", [{"chop": True, "track_phase": True}, {"receiver": "coherent"}], ids=str)
def test_a_new_record_keeps_its_fit_and_is_never_replayed(tmp_path, monkeypatch, values):
    result = executed(dry_run(tmp_path, bench="counter", signal_photons=0.5, **values)).result
    fitted = recomputed(Record(result.record))[0].details()
    forbid_replays(monkeypatch)
    shown = shown_by(Record(result.record))
    assert shown.result == result and shown.probes_left == 0
    for name, value in vars(fitted).items():
        kept = getattr(shown.details, name)
        assert kept is None if value is None else np.allclose(kept, value, atol=1e-4, equal_nan=True), name
    peak = np.argmin(shown.details.curve_depth)
    assert shown.details.curve_theta[max(peak - 1, 0)] <= result.theta <= shown.details.curve_theta[peak + 1]
    assert "likelihood" in [chart.name for chart in report.page(shown)[1]]


def test_a_stored_result_that_makes_no_sense_is_named_in_one_line(cli, released):
    as_a_release_stored_it(released, theta="high")
    for refused in (cli(name, released) for name in ("analyze", "report", "export")):
        assert refused.status == 2 and refused.err.endswith("damaged: its result has no valid 'theta'\n")
    assert cli("list", released.parent, "--json").json["records"][0]["status"] == "unreadable"


def test_a_killed_record_has_no_recorded_result_and_is_replayed(cli, tmp_path):
    path = shutil.copy(FIXTURES / "killed-run-2.sqlite", tmp_path)
    found = cli("analyze", path, "--json").json
    assert found["recorded"] is None and shown_by(Record(path)).result.theta == found["theta"]


@pytest.mark.parametrize("is_released", [False, True])
def test_a_comparison_shows_its_recorded_verdict_and_repeats(
    cli, compared, tmp_path, monkeypatch, is_released
):
    path = Path(shutil.copy(compared.record, tmp_path))
    live = recomputed(Record(path))[0].repeats()
    if is_released:
        as_a_release_stored_it(path)
    exported = rows_of(cli("export", path, "--json").json["files"][-1])
    assert [float(row["photons"]) for row in exported if row["receiver"] == "squeezer"] == [
        each.photons for each in live["squeezer"]
    ]
    forbid_replays(monkeypatch)
    shown = shown_by(Record(path))
    assert shown.result == replace(compared, record=path)
    for receiver, own in live.items():
        kept, taken = (
            [(r.theta, r.stderr, r.time, r.last_block) for r in rs] for rs in (shown.repeats[receiver], own)
        )
        assert np.allclose(kept, taken, rtol=1e-12, atol=1e-6)
    assert [chart.name for chart in report.page(shown)[1]] == ["convergence", "allan-deviation", "repeats"]


def test_analyze_says_that_a_comparisons_verdict_has_changed(cli, compared, tmp_path):
    path = shutil.copy(compared.record, tmp_path)
    as_a_release_stored_it(path, advantage_shown=not compared.advantage_shown, verdict="As it was then.")
    found = cli("analyze", path, "--json").json
    assert (found["verdict"], found["recorded"]["verdict"]) == (compared.verdict, "As it was then.")
    assert "the advantage was" in found["warnings"][-1]
    assert "As it was then." in report.page(shown_by(Record(path)))[0]


@pytest.mark.parametrize(
    ("changes", "differs"),
    [
        ({"theta": 0.5369}, False),
        ({"theta": 0.5371}, True),
        ({"theta": 0.5289}, True),
        ({"stderr": 0.0439}, False),
        ({"theta": 0.532, "stderr": 0.056}, True),
        ({"systematic": 0.02}, True),
        ({"theta": None, "stderr": None}, True),
    ],
)
def test_results_differ_once_theta_or_its_error_moves_by_a_tenth_of_the_error(changes, differs):
    stored = Result(theta=0.533, stderr=0.04, receiver="squeezer", status="finished")
    assert bool(discrepancy(stored, replace(stored, **changes))) == differs


def test_comparisons_differ_once_the_gain_moves_by_a_tenth_of_its_error():
    empty = Comparison(repeats=9, repeats_wanted=9, probes=9, status="finished")
    stored = replace(empty, advantage=2.0, advantage_interval=(1.608, 2.392))
    assert not discrepancy(empty, empty) and not discrepancy(stored, replace(stored, advantage=2.019))
    assert discrepancy(stored, replace(stored, advantage=2.021)).startswith("the gain was 2.00")
