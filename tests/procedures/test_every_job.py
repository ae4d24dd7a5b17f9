"""A calibration and a sweep pause, survive a kill or a full disk, and resume, as a run does."""

import io
import json
import shutil
import time
from pathlib import Path

import numpy as np
import pytest

from labsense.bench import load_bench
from labsense.calibration.file import load_calibration
from labsense.calibration.session import CalibrationSession
from labsense.estimation.phase.visits import Visits
from labsense.jobs.calibration import CalibrationJob
from labsense.jobs.empty_beam import TITLE
from labsense.options.parameters import Parameters
from labsense.physics.optics import Optics
from labsense.physics.setting import feels_the_phase
from labsense.records.listing import list_records
from labsense.records.reader import Record
from labsense.records.replay import recomputed
from tests.drawn import draw_block
from tests.drivers.helpers import bench_named, wait_for
from tests.procedures.helpers import (
    at_probes,
    bench_file,
    child,
    command,
    executed,
    in_thread,
    posix_only,
    resumed,
    served,
)
from tests.procedures.test_calibrating import SWITCH, TRUTH, assert_finds_the_squeezing, calibrating
from tests.reporting.test_figures import rows_of

SWITCHED = bench_named("counter", switch=SWITCH)


def listed(folder):
    return [row for row in list_records(folder) if row.parameters][::-1]


def probes_in(folder):
    time.sleep(0.02)
    return sum(row.probes for row in listed(folder))


def stored_counts(path):
    return [each.block.statistics.tolist() for each in Record(path).blocks()]


def test_a_calibration_pauses_in_the_dark_and_goes_on(tmp_path):
    procedure = calibrating(tmp_path, "counter", TRUTH)
    at_probes(procedure, [30_000], procedure.pause)
    with in_thread(procedure):
        wait_for(lambda: any(kind == "pause" for kind, _ in procedure.events))
        assert not procedure.access.served.open_shutters and procedure.path is None
        assert [row.status for row in listed(tmp_path)] == ["running"]
        procedure.unpause()
    assert_finds_the_squeezing(procedure)
    assert list(tmp_path.iterdir()) == [procedure.path]


def test_a_killed_calibration_resumes_with_every_block_that_it_took(cli, tmp_path):
    with served(tmp_path, SWITCHED, rate=100_000, **TRUTH) as (sim, bench):
        words = ["calibrate", "--bench", bench, "--probes", "1e5", "--out", tmp_path / "today.json"]
        with child(command, words) as (_, pipe):
            wait_for(lambda: probes_in(tmp_path) > 20_000 or pipe.poll())
        (row,) = listed(tmp_path)
        assert row.status == "interrupted" and not list(tmp_path.glob("*.json"))
        for refused in (cli("analyze", row.path), cli("report", row.path), cli("export", tmp_path)):
            assert refused.status == 2 and "labsense resume goes on" in refused.err
        before = recomputed(Record(row.path))[0].data.readings
        found = cli("resume", row.path, "--json")
        assert found.status == 0 and not sim.open_shutters and not listed(tmp_path)
    calibration = load_calibration(tmp_path / "today.json")
    kept = [each.statistics for each in calibration.data.readings]
    assert len(before) > 5 and kept[: len(before) - 1] == [each.statistics for each in before[:-1]]
    assert found.json["omega_scale"] == calibration.quantities["omega_scale"].model_dump()
    assert found.json["check"]["probes"] == 22_000


@posix_only
def test_a_calibration_survives_a_full_disk(cli, tmp_path):
    words = ["calibrate", "--bench", "counter", "--probes", "1e5", "--out", tmp_path, "--json"]
    with child(command, words, 50_000) as (_, pipe):
        status, out, err = pipe.recv()
    failed = json.loads(out)
    assert (status, failed["status"]) == (1, "failed") and "disk full" in err and failed["record"] in err
    assert 0 < failed["probes"] == listed(tmp_path)[0].probes
    assert Path(cli("resume", failed["record"], "--json").json["file"]).parent == tmp_path


def test_a_calibration_whose_file_cannot_be_written_is_not_measured_again(cli, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        failed = cli("calibrate", "--bench", "counter", "--probes", "1e5", "--out", "today.json", "--json")
    assert failed.status == 1 and "No space left" in failed.err and not list(tmp_path.glob("*.json"))
    found = cli("resume", failed.json["record"], "--json").json
    assert (found["file"], found["probes"]) == ("today.json", failed.json["probes"])


def test_a_resumed_calibration_does_not_guess_what_hands_have_left_in_the_beam(cli, tmp_path, monkeypatch):
    with served(tmp_path) as (_, bench):
        monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
        first = cli("calibrate", "--bench", bench, "--probes", "1e5", "--json")
        assert first.status == 2 and first.json["probes"] > 0
        again = cli("resume", first.json["record"])
    assert "Put the sample in the beam. Unblock the return beam. Then press" in again.err


@pytest.mark.slow
def test_a_resumed_calibration_keeps_the_filters_that_its_traces_gave(tmp_path):
    procedure = calibrating(tmp_path, "realistic", TRUTH)
    procedure.should_stop = lambda: any(update.stage > 2 for update in procedure.updates)
    learnt = executed(procedure).job.session.bench.detectors["idler"].thresholds
    again = executed(resumed(procedure.outcome.record))
    assert again.result.pulse_filters["idler"].thresholds == learnt and again.updates[0].stage > 2
    assert_finds_the_squeezing(again)


def drawn_job(at_each_block):
    """`at_each_block` gets the job and the last request, and gives the next block's time."""
    bench, rng = load_bench("counter"), np.random.default_rng(0)
    job, request = CalibrationJob(CalibrationSession(bench, Parameters(), 100_000), "c.json"), None
    while job.step != TITLE:
        when = at_each_block(job, request)
        request = job.ask()
        job.tell(request, draw_block(bench.optics(), request.setting, request.probes, rng), when)
    return job


@pytest.mark.parametrize("in_flight", [False, True])
def test_the_fit_lets_the_phase_jump_at_a_break_within_the_fringe(in_flight):
    visits = []

    def break_after_the_third_visit(job, last):
        visits.extend([last] * bool(last and feels_the_phase(last.setting)))
        if len(visits) == 3 and visits[-1] is last:
            tried = job.ask()
            job.interrupt()
            if in_flight:  # as after a retry
                block = draw_block(job.bench.optics(), tried.setting, tried.probes, np.random.default_rng(0))
                job.tell(tried, block, 1.0)
        return 1.0

    broken, whole = (
        Visits.among([each.block for each in drawn_job(action).data.readings], Optics())
        for action in (break_after_the_third_visit, lambda *_: 1.0)
    )
    assert broken.phases.tolist() == whole.phases.tolist()
    assert (broken.bursts - whole.bursts).tolist() == [0] * 3 + [1] * (whole.bursts.size - 3)


def test_a_calibration_that_stood_still_for_hours_says_so():
    job = drawn_job(lambda job, _: 1e9 + 3 * 3600 * (job.probes > 50_000))
    assert "stood still for 3.0 hours" in job.calibration.warnings[-1]


SWEEP = ("sweep", "--receiver", "coherent", "--probes", 600, "--over", "nb=1 2 3", "--json")


def test_a_killed_sweep_resumes_its_run_and_takes_the_remaining_values(cli, tmp_path):
    folder = tmp_path / "runs"
    folder.mkdir()
    with served(tmp_path, rate=1000) as (sim, bench):
        with child(command, [*SWEEP, "--bench", bench, "--out", folder]) as (_, pipe):
            wait_for(lambda: probes_in(folder) > 600 or pipe.poll())
        first, killed = listed(folder)
        assert (first.status, killed.status) == ("finished", "interrupted")
        before, untouched = stored_counts(killed.path), first.path.read_bytes()
        found = cli("resume", killed.path, "--json")
        assert not sim.open_shutters
    assert (found.status, found.json["status"], found.json["record"]) == (0, "finished", str(killed.path))
    rows = rows_of(Path(found.json["sweep"]["csv"]))
    assert [(float(row["background_photons"]), row["total_probes"]) for row in rows] == [
        (n, "600") for n in (1, 2, 3)
    ]
    assert [row.parameters.background_photons for row in listed(folder)] == [1, 2, 3]
    assert (
        before
        and stored_counts(killed.path)[: len(before)] == before
        and first.path.read_bytes() == untouched
    )
    assert "sweep" not in cli("resume", first.path, "--json").json and len(listed(folder)) == 3


@posix_only
def test_a_sweep_survives_a_full_disk_and_keeps_each_runs_truth_and_seed(cli, tmp_path):
    words = ["sweep", "--bench", "counter", "--receiver", "coherent", "--keep", "shots", "--seed", 7]
    words += ["--over", "sim.theta=0.2 0.8", "--over", "probes=100 40000", "--out", tmp_path]
    with child(command, words, 100_000) as (_, pipe):
        status, _, err = pipe.recv()
    first, failed = listed(tmp_path)
    assert status == 1 and "disk full" in err and f'labsense resume "{failed.path}"' in err
    assert cli("resume", failed.path, "--alone").status == 0 and len(listed(tmp_path)) == 2
    assert cli("resume", first.path).status == 0
    headers = [Record(row.path).header for row in listed(tmp_path) if row.status == "finished"]
    assert [each.simulation["seed"] for each in headers] == [7, 8, 9, 10]
    assert [float(each.simulation["truth"]["theta"]) for each in headers] == [0.2, 0.2, 0.8, 0.8]
    assert [each.parameters.probes for each in headers] == [100, 40_000] * 2


def test_a_resumed_sweep_of_samples_asks_for_the_one_that_is_next(cli, tmp_path, monkeypatch):
    with served(tmp_path) as (sim, bench):
        monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
        first = cli("sweep", "--bench", bench, "--probes", 20, "--over", "sample=a b", "--json").json
        drawn, refused = sim.probes_done, cli("resume", first["runs"][0]["record"])
        assert refused.status == 2 and "Put in the sample b" in refused.err and sim.probes_done == drawn
        monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
        found = cli("resume", first["runs"][0]["record"], "--json").json
    assert [run["sample"] for run in found["sweep"]["runs"]] == ["a", "b"]


def test_a_record_that_was_moved_away_from_its_finished_sweep_starts_nothing(cli, tmp_path):
    last = shutil.move(cli(*SWEEP, "--bench", "counter").json["runs"][-1]["record"], tmp_path)
    assert cli("resume", last).status == 0 and len(listed(tmp_path)) == 1


def test_the_rest_of_a_sweep_keeps_the_limits_that_were_given_last(cli, tmp_path):
    runs = cli(
        *SWEEP, "--bench", "counter", "--sim", "fault=stuck_shutter", "--over", "sim.fault_at=1e9 0"
    ).json["runs"]
    assert [run["status"] for run in runs] == ["finished", "failed"]
    stricter = bench_file(tmp_path, limits={"max_dose_photons": 1e6})
    assert cli("resume", runs[1]["record"], "--alone", "--bench", stricter).status == 0
    added = cli("resume", runs[0]["record"], "--json").json["sweep"]["runs"][2:]
    assert [Record(run["record"]).header.bench.limits.max_dose_photons for run in added] == [1e6] * 4
