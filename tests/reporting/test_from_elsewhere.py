import csv
import shutil
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import pytest

from labsense.errors import InstrumentError
from labsense.reporting import live_page, report
from labsense.reporting.live_page import LivePage
from tests.drivers.helpers import wait_for
from tests.procedures.helpers import at_probes, dry_run, executed, resumed, stopped_after

RELOADS = '<meta http-equiv="refresh" content="1">'


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    """They are tested with the report, and take most of its time."""
    monkeypatch.setattr(report, "_run_charts", lambda *_: [])


def test_the_page_keeps_up_with_a_run_and_stops_reloading_at_its_end(tmp_path, monkeypatch):
    procedure, folder, warnings, seen = dry_run(tmp_path, block_probes=200), tmp_path / "shared", [], []
    folder.mkdir()
    (folder / "run.html").write_text("another page")
    path, follower = folder / "run-2.html", None
    turn, replace = threading.Lock(), Path.replace

    def replace_in_turn(draft, target):
        with turn:
            return replace(draft, target)

    def read():
        with turn:  # On Windows, opening a file and replacing it at the same moment fails one of the two.
            return path.read_text("utf-8")

    monkeypatch.setattr(Path, "replace", replace_in_turn)

    def look(update):
        nonlocal follower
        if follower is None:
            page = LivePage(update.result.record, folder / "run.html", 0.1)
            follower = threading.Thread(target=page.follow, args=(lambda: False, warnings.append))
            follower.start()
        elif len(seen) == 2:
            folder.rename(tmp_path / "away")
            folder.touch()
            wait_for(lambda: warnings)
            folder.unlink()
            (tmp_path / "away").rename(folder)
        wait_for(lambda: f"<th>probes</th><td>{update.result.probes}</td>" in read())
        seen.append(read())

    procedure.on_update = look
    procedure.execute()
    follower.join()
    assert len(seen) > 2 and all(RELOADS in page and "still going on" in page for page in seen)
    last = path.read_text("utf-8")
    assert "refresh" not in last and "still going on" not in last and last.endswith("</html>")
    assert len(warnings) == 1 and (folder / "run.html").read_text() == "another page"
    assert sorted(each.name for each in folder.iterdir()) == ["run-2.html", "run.html"]


def test_following_a_finished_run_writes_one_plain_page(cli, kept):
    written = cli("report", kept.record, "--follow", "--out", "a.html", "--json").json["file"]
    assert "refresh" not in Path(written).read_text("utf-8")
    assert cli("report", kept.record, "--every", 3).status == 2
    assert cli("report", "gone.sqlite", "--follow").status == 2
    assert [each.name for each in Path().iterdir()] == ["a.html"]


def killed(record):
    with closing(sqlite3.connect(record)) as database, database:
        database.execute("UPDATE sessions SET status = 'running', ended = NULL, result = NULL")
    return record


def test_a_run_with_no_lock_here_is_watched_for_a_while(tmp_path, monkeypatch):
    record = killed(stopped_after(dry_run(tmp_path), 200).result.record)
    page = LivePage(record, None, 0.1)
    assert RELOADS in page.path.read_text("utf-8")
    page.follow(lambda: True, pytest.fail)
    assert "refresh" not in page.path.read_text("utf-8")
    monkeypatch.setattr(live_page, "QUIET_S", 0.0)
    assert not LivePage(record, None, 0.1).is_live


def exported_events(cli, record):
    assert cli("export", record, "--out", "a.csv").status == 0
    with Path("a_events.csv").open(encoding="utf-8-sig") as file:
        return [(row["kind"], int(row["probes"]), row["message"]) for row in csv.DictReader(file)]


def test_exported_events_hold_a_failure_that_was_resumed(cli, tmp_path):
    def unplug():
        raise InstrumentError("counter: unplugged")

    procedure = dry_run(tmp_path)
    at_probes(procedure, [200], unplug)
    with pytest.raises(InstrumentError):
        procedure.execute()
    failed = procedure.result
    assert executed(resumed(failed.record)).result.status == "finished"
    assert exported_events(cli, failed.record) == [
        ("failed", failed.probes, "counter: unplugged"),
        ("resume", failed.probes, "The run was resumed."),
    ]


def test_exported_events_hold_a_kill_that_was_resumed(cli, tmp_path):
    first = stopped_after(dry_run(tmp_path), 200).result
    executed(resumed(killed(first.record)))
    events = [event[:2] for event in exported_events(cli, first.record)]
    assert events == [("interrupted", first.probes), ("resume", first.probes)]


def test_list_gives_each_record_a_line_and_names_what_it_cannot_read(cli, tmp_path, kept):
    assert "no records" in cli("list").out
    Path("runs").mkdir()
    shutil.copy(kept.record, "runs/first.sqlite")
    later = stopped_after(dry_run(tmp_path / "runs", sample="石英\x1b[2J\n[bold]"), 200).result
    Path("runs/notes.sqlite").write_text("not a record")
    records = cli("list", "--json").json["records"]
    assert [each["status"] for each in records] == ["finished", "aborted", "unreadable"]
    assert (records[0]["theta"], records[0]["error"]) == pytest.approx((kept.theta, kept.error))
    assert (records[1]["probes"], records[1]["simulated"]) == (later.probes, True)
    outcome = cli("list", "runs")
    heading, *lines = outcome.out.splitlines()
    assert heading.split() == ["Date", "Sample", "θ", "Status", "Alarms", "Record"] and len(lines) == 3
    assert "aborted, simulated" in lines[1] and "[bold]" in lines[1] and "\x1b" not in outcome.out
    assert "not a labsense record" in outcome.err
    assert cli("list", "nowhere").status == 2
