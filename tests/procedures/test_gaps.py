"""A gap by the clock is a break, and mere slowness is none."""

import os
import signal
import time

import pytest

from labsense.records.reader import Record
from labsense.records.replay import recomputed
from procedures import gaps
from tests.drivers.helpers import wait_for
from tests.procedures.helpers import at_probes, child, command, dry_run, executed, kinds, posix_only, served
from tests.procedures.test_every_job import listed, probes_in

PACED = {"rate": 1e7}
TRACKED = {"probes": 20_000, "track_phase": True, "signal_photons": 0.3}


@pytest.fixture
def sleep_for_an_hour(monkeypatch):
    """As the computer would: only the time of day shows it."""
    now, slept = time.time, []
    monkeypatch.setattr(time, "time", lambda: now() + sum(slept))
    return lambda: slept.append(3600)


def breaks(path):
    return sum(each.after_break for each in Record(path).blocks())


def test_a_sleeping_computer_is_a_break_and_a_replay_agrees(tmp_path, sleep_for_an_hour):
    procedure = dry_run(tmp_path, PACED, **TRACKED)
    at_probes(procedure, [5000, 10_000], sleep_for_an_hour)
    live = executed(procedure).result
    assert kinds(live.record) == ["gap"] * 2 and breaks(live.record) == 2 and live.probes == 20_000
    replayed = recomputed(Record(live.record))[1]
    assert (replayed.theta, replayed.phase_stderr) == pytest.approx((live.theta, live.phase_stderr), rel=1e-6)


def test_a_seeded_dry_run_at_full_speed_does_not_go_by_the_clock(tmp_path, sleep_for_an_hour):
    slept, plain = (dry_run(tmp_path, **TRACKED) for _ in range(2))
    at_probes(slept, [5000], sleep_for_an_hour)
    assert executed(slept).result.theta == executed(plain).result.theta and not breaks(slept.result.record)


def test_a_long_block_or_a_slow_fit_is_no_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(gaps, "_LEAST_GAP_S", 1.0)
    procedure = dry_run(tmp_path, PACED)
    at_probes(procedure, [100], lambda: time.sleep(1.3))
    assert not breaks(executed(procedure).result.record)


def test_a_stall_in_every_block_soon_counts_as_the_benchs_habit(sleep_for_an_hour):
    with (watch := gaps.GapWatch()).running():
        found = [sleep_for_an_hour() or round(watch.gap_s(), -2) for _ in range(12)]
    assert found == [3600] * 2 + [0] * 10


@posix_only
@pytest.mark.slow
def test_a_process_that_is_suspended_within_a_block_takes_that_block_again(tmp_path):
    with served(tmp_path, rate=2000) as (_, bench):
        words = ["run", "--bench", bench, "--probes", 4000, "--block-probes", 500, "--out", tmp_path]
        with child(command, words) as (process, pipe):
            wait_for(lambda: probes_in(tmp_path) > 500 or pipe.poll())
            os.kill(process.pid, signal.SIGSTOP)
            time.sleep(3)
            os.kill(process.pid, signal.SIGCONT)
            status, _, err = pipe.recv()
    (row,) = listed(tmp_path)
    assert (status, row.probes, breaks(row.path)) == (0, 4000, 1) and "stood still" in err
