"""`labsense.run`, a record as a pandas table, and how results display."""

import io
import os
import signal
import sqlite3
import sys
from dataclasses import replace

import pandas as pd
import pytest

import labsense
from labsense.bench import load_bench
from labsense.records.reader import Record
from labsense.reporting.export import export_files
from labsense.runs.result import SIMULATED
from procedures.safety import close_shutters
from tests.procedures.helpers import posix_only, served

RESULT = labsense.Result(
    theta=0.43219, stderr=0.003, systematic=0.004, interval=(0.4224, 0.442), probes=65_536, receiver="opa",
    status="finished", gain=1.15, alarms=("drift",), warnings=("drift", "<b>$5 & $6</b>"), simulated=True,
)  # fmt: skip


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_built_in_bench_gives_what_the_command_gives(cli):
    updates = []
    result = labsense.run("counter", probes=1e3, background_photons=2, sim={"theta": 0.3}, seed=5,
                          sample="A", folder="mine", on_update=updates.append)  # fmt: skip
    typed = "--bench counter --probes 1e3 --nb 2 --sim theta=0.3 --seed 5 --json"
    command = cli("run", *typed.split()).json
    assert (result.theta, result.stderr, result.simulated) == (command["theta"], command["stderr"], True)
    assert result.record.parent.name == "mine" and Record(result.record).header.parameters.sample == "A"
    assert updates[-1].probes == 1000 and updates[0].status == "running"


def test_a_bench_file_runs_and_takes_no_hidden_truth(tmp_path):
    with served(tmp_path) as (sim, bench):
        assert labsense.run(tmp_path / bench, probes=300).probes == 300
        assert not sim.open_shutters
        with pytest.raises(labsense.InputError, match="instruments of its own"):
            labsense.run(bench, sim={"theta": 0.3})


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"porbes": 10}, "porbes: is not an option of a run; did you mean 'probes'"),
        ({"chop": "no"}, "chop: must be"),
        ({"sim": "theta=0.3"}, "sim: must be a dictionary"),
        ({"sim": {"theta": 2}}, "theta: must be from 0 to 1"),
        ({"calibration": "absent.json"}, "absent.json"),
    ],
)
def test_bad_input_leaves_no_record(tmp_path, given, words):
    with pytest.raises(labsense.InputError, match=words):
        labsense.run("counter", **given)
    assert not list(tmp_path.rglob("*.sqlite"))


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_closes_the_shutters_and_ends_the_script_too(tmp_path, name):
    number = getattr(signal, name)
    before = signal.getsignal(number)
    with served(tmp_path) as (sim, bench):
        with pytest.raises(KeyboardInterrupt) as raised:
            labsense.run(bench, receiver="heralded", on_update=lambda _: os.kill(os.getpid(), number))
        assert not sim.open_shutters
    (path,) = tmp_path.glob("runs/*.sqlite")
    assert Record(path).ending[0] == "aborted" and path.name in raised.value.__notes__[0]
    assert signal.getsignal(number) is before


def test_an_emergency_stop_raises_so_that_a_loop_does_not_go_on(tmp_path):
    with served(tmp_path) as (sim, bench):
        with pytest.raises(labsense.LabsenseError, match=r"(?i)emergency"):
            labsense.run(bench, receiver="heralded", on_update=lambda _: close_shutters(load_bench(bench)))
        assert not sim.open_shutters


def test_a_fault_in_the_users_callback_closes_the_shutters_and_keeps_the_data(tmp_path):
    with served(tmp_path) as (sim, bench):
        with pytest.raises(ZeroDivisionError):
            labsense.run(bench, receiver="heralded", on_update=lambda _: 1 / 0)
        assert not sim.open_shutters
    assert len(labsense.record_blocks(*tmp_path.glob("runs/*.sqlite"))) == 1


def test_the_blocks_are_the_records_and_the_exports(tmp_path, monkeypatch):
    monkeypatch.setattr("labsense.reporting.tables._ROWS_A_PIECE", 5)
    result = labsense.run("counter", receiver="heralded", probes=1000, block_probes=100)
    frame = labsense.record_blocks(result)
    database = sqlite3.connect(result.record)
    stored = pd.read_sql("SELECT number, time, probes, theta FROM blocks", database, index_col="number")
    database.close()
    assert frame.index.tolist() == stored.index.tolist() and frame["probes"].sum() == 1000
    assert frame["theta"].tolist() == stored["theta"].tolist() and frame["probes"].dtype.kind == "i"
    assert [moment.timestamp() for moment in frame["time"]] == pytest.approx(
        stored["time"].tolist(), abs=1e-3
    )
    exported = export_files(result.record, tmp_path / "run.csv")[0]
    assert list(pd.read_csv(exported, index_col="block")) == list(frame)
    with pytest.raises(labsense.InputError, match="record: this result has none"):
        labsense.record_blocks(RESULT)


def test_a_result_shows_its_errors_its_doubts_and_that_it_is_simulated():
    lines = repr(RESULT).splitlines()
    assert lines[:2] == ["θ = 0.4322 ± 0.0050", "  95% interval       0.4224 to 0.4420"]
    assert lines[-3:] == ["ALARM: drift", "Warning: <b>$5 & $6</b>", SIMULATED]
    page = RESULT._repr_html_()
    assert "&lt;b&gt;$5 &amp; $6" in page and "<b>$5" not in page and "0.4224 to 0.4420</td>" in page
    assert repr(replace(RESULT, theta=None, stderr=None)).startswith("No estimate of θ")


def test_a_result_prints_where_the_output_cannot_hold_greek(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    print(RESULT)
    assert sys.stdout.buffer.getvalue().startswith("theta = 0.4322 ± 0.0050".encode("cp1252"))


def test_a_plan_shows_each_receiver_or_why_not():
    made = labsense.plan(bench=load_bench("counter").but(fock_source=None))
    text = repr(made)
    assert f"{made.receivers['opa'].probes:.3g}" in next(each for each in text.splitlines() if "opa" in each)
    assert "\nNo fock: " in text and made._repr_html_().count("<tr>") == len(made.as_run)


def test_a_study_is_still_a_list():
    points = labsense.study([100, 200], receiver="coherent", trials=20, seed=1)
    assert isinstance(points, list) and points == [points[0], points[1]]
    assert pd.DataFrame(points)["probes"].tolist() == [100, 200]
    assert f"{points[1].coverage:.1%}" in repr(points).splitlines()[-1] and "<table>" in points._repr_html_()
