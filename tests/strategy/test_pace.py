from types import SimpleNamespace

import pytest

from labsense.runs.pace import Pace
from tests.procedures.helpers import dry_run, executed


def test_the_time_left_is_right_while_the_blocks_are_still_small(tmp_path, monkeypatch):
    """A clock of 20 kHz, and half a second of dead time for each block."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    tell, times = Pace.tell, []

    def timed(pace, probes):
        clock.now += 0.5 + probes / 20_000
        times.append(clock.now)
        tell(pace, probes)

    monkeypatch.setattr("labsense.runs.pace.time", clock)
    monkeypatch.setattr(Pace, "tell", timed)
    updates = executed(dry_run(tmp_path, probes=20_000, block_probes=1000, receiver="heralded")).updates
    assert len(updates) > 30
    for update, now in zip(updates[1:], times[1:], strict=True):
        # A block at either end may be cut short.
        assert update.seconds_left == pytest.approx(times[-1] - now, abs=2 * 0.5)


def test_a_reference_block_takes_time_and_counts_for_no_probes(monkeypatch):
    clock, pace = SimpleNamespace(now=0.0, monotonic=lambda: clock.now), Pace(1000)
    monkeypatch.setattr("labsense.runs.pace.time", clock)
    for probes in (1000, 0, 1000, 0, 1000):
        clock.now += 1
        pace.tell(probes)
    assert pace.seconds_for(10_000, 1000) == pytest.approx(20)
