"""Runs in a process of their own, on a simulator that outlives them."""

import json
import os
import random
import shutil
import signal
import time
from contextlib import suppress

import pytest

from labsense.analysis.record import analyze_record
from labsense.records.reader import Record
from tests.drivers.helpers import wait_for
from tests.procedures.helpers import (
    child,
    command,
    documented_script,
    executed,
    posix_only,
    recorded_probes,
    reporting_run,
    resumed,
    served,
)

PROBES = 700


def kill_at_random(folder, values, chance):
    """The blocks that a run had shown when it was killed. The wait spans a few blocks."""
    with child(reporting_run, folder, values, 7) as (process, pipe):
        shown = [pipe.recv() for _ in range(chance.randint(1, 3))]
        time.sleep(chance.uniform(0, 0.06))
        process.kill()
        with suppress(EOFError, OSError):
            while True:
                shown.append(pipe.recv())
    return shown


def stored_blocks(path):
    record = Record(path)
    totals = record.history()["total_probes"]
    return [
        (total, each.block.statistics.tolist()) for total, each in zip(totals, record.blocks(), strict=True)
    ]


@pytest.mark.parametrize(
    ("runs", "kills"),
    [(1, 5), pytest.param(20, 1, marks=pytest.mark.slow), pytest.param(1, 20, marks=pytest.mark.slow)],
)
def test_kills_lose_no_shown_block_and_every_resume_ends_on_the_count(tmp_path, runs, kills):
    chance, probes, endings = random.Random(0), 70 * kills + 30, []
    with served(tmp_path) as (sim, bench):
        values = {"bench": bench, "probes": probes, "block_probes": 10, "keep": "shots", "chop": True}
        for run in range(runs):
            folder, shown = tmp_path / str(run), []
            for _ in range(kills):
                shown += kill_at_random(folder, values, chance)
                (path,) = folder.glob("*.sqlite")
                stored = stored_blocks(path)
                assert all(block in stored for block in shown)
                endings.append(Record(path).ending[0])
            result = executed(resumed(path)).result
            assert (result.status, result.probes, recorded_probes(path)) == ("finished", probes, probes)
            assert stored_blocks(path)[: len(stored)] == stored and analyze_record(path) == result
            assert not sim.open_shutters
    assert endings == ["interrupted"] * runs * kills


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_closes_the_shutters_in_mid_acquisition_and_exits_with_130(tmp_path, name):
    if signal.getsignal(getattr(signal, name)) is signal.SIG_IGN and name == "SIGHUP":
        pytest.skip("under nohup a hang-up is ignored")
    with (
        served(tmp_path, rate=1) as (sim, bench),
        child(command, ["run", "--bench", bench, "--out", tmp_path, "--json"]) as (process, pipe),
    ):
        wait_for(lambda: sim.open_shutters or pipe.poll())
        for _ in range(2):
            os.kill(process.pid, getattr(signal, name))
        status, out, err = pipe.recv()
        assert not sim.open_shutters
    found = json.loads(out)
    assert (status, found["status"], Record(found["record"]).ending[0]) == (130, "aborted", "aborted")
    assert "Traceback" not in err


@posix_only
def test_the_documented_worker_script_closes_the_shutters_on_sigterm(tmp_path):
    with served(tmp_path, rate=1) as (sim, bench):
        shutil.copy(bench, tmp_path / "bench.toml")
        with child(documented_script, tmp_path) as (process, pipe):
            wait_for(lambda: sim.open_shutters or pipe.poll())
            process.terminate()
            assert pipe.recv() == "aborted" and not sim.open_shutters


def test_a_second_process_can_read_a_live_run_but_take_neither_its_bench_nor_its_record(cli, tmp_path):
    with (
        served(tmp_path) as (sim, bench),
        child(reporting_run, tmp_path / "first", {"bench": bench, "probes": 10**9, "block_probes": 100}) as (
            _,
            pipe,
        ),
    ):
        pipe.recv()
        (path,) = (tmp_path / "first").glob("*.sqlite")
        second = cli("run", "--bench", bench, "--json")
        assert (second.status, second.json["probes"]) == (1, 0) and "in use by another labsense" in second.err
        again = cli("resume", path)
        assert again.status == 2 and "still writing" in again.err
        for _ in range(10):
            shown, _ = pipe.recv()
            found = cli("analyze", path, "--json").json
            assert found["status"] == "running" and found["probes"] >= shown
        assert cli("export", path).status == 0
        assert sim.open_shutters and Record(path).ending[0] == "running"
        assert not any(event.kind == "retry" for event in Record(path).events)


@posix_only
def test_a_full_disk_fails_the_run_visibly_and_leaves_the_record_readable(cli, tmp_path):
    with served(tmp_path, "ideal") as (sim, bench):
        options = [
            "run",
            "--bench",
            bench,
            "--out",
            tmp_path,
            "--probes",
            PROBES,
            "--keep",
            "traces",
            "--json",
        ]
        with child(command, options, 200_000) as (_, pipe):
            status, out, err = pipe.recv()
        found = json.loads(out)
        assert (status, found["status"]) == (1, "failed") and "disk full" in err and not sim.open_shutters
        stored = cli("analyze", found["record"], "--json").json
        assert 0 < stored["probes"] == found["probes"] < PROBES and stored["theta"] == found["theta"]
        assert cli("resume", found["record"], "--json").json["probes"] == PROBES


@posix_only
def test_a_disk_that_is_full_from_the_start_moves_no_instrument(tmp_path):
    with (
        served(tmp_path) as (sim, bench),
        child(command, ["run", "--bench", bench, "--out", tmp_path / "runs"], 1000) as (_, pipe),
    ):
        status, _, err = pipe.recv()
    assert status == 1 and "disk full" in err and sim.probes_done == 0
    assert not list((tmp_path / "runs").iterdir())
