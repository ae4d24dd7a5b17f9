import io
import math

import pytest

from labsense.calibration.file import load_calibration
from labsense.cli.dry_run import DryRun
from labsense.errors import InputError, InstrumentError
from labsense.records.reader import Record
from procedures import CalibrationProcedure
from tests.drivers.helpers import bench_named
from tests.procedures.helpers import SIGMAS, bench_file, dry_run, executed, served, watched

SWITCH = {"address": "simulated", "path_slot": 1, "sample_slot": 2}
TRUTH = {"omega_scale": 1.25, "theta": 0.3}


def calibrating(folder, bench, truth=None):
    procedure = watched(CalibrationProcedure(bench=bench, probes="1e5", out=str(folder / "calibration.json")))
    if truth is not None:
        procedure.access = DryRun(truth, 1)
    return procedure


def assert_finds_the_squeezing(procedure):
    found = load_calibration(procedure.path).quantities["omega_scale"]
    assert abs(found.value - 1.25) < SIGMAS * found.uncertainty < 0.25


def test_an_operator_is_asked_only_in_the_dark_and_is_asked_to_put_the_sample_back(tmp_path):
    asked = []
    with served(tmp_path, **TRUTH) as (sim, bench):

        def obey(instruction):
            asked.append((instruction, sim.open_shutters))
            if "sample" in instruction:
                sim.move_sample("Put the sample in" in instruction)
            if "return beam" in instruction:
                sim.block_return("Block" in instruction)
            return True

        procedure = calibrating(tmp_path, bench)
        procedure.ask_operator = obey
        procedure.execute()
        assert not sim.open_shutters
    assert [instruction.split()[0] for instruction, _ in asked] == ["Block", "Unblock", "Take", "Put"]
    assert not any(lit for _, lit in asked)
    assert_finds_the_squeezing(procedure)


def test_a_switch_needs_no_operator_and_a_run_records_the_calibration_that_it_used(tmp_path):
    bench, lit_between_steps = bench_file(tmp_path, switch=SWITCH), []
    procedure = calibrating(tmp_path, bench, TRUTH)
    procedure.access.arrange = lambda **_: pytest.fail("hands were asked for")
    procedure.on_event = lambda *_: lit_between_steps.append(procedure.access.served.open_shutters)
    (tmp_path / "calibration.json").write_text("an earlier one")
    sim = executed(procedure).access.served
    assert not any(lit_between_steps) and not sim.open_shutters and not sim.switched_while_lit
    assert (tmp_path / "calibration.json").read_text() == "an earlier one"
    assert_finds_the_squeezing(procedure)

    result = executed(
        dry_run(tmp_path, TRUTH, bench=bench, calibration=str(procedure.path), probes=200)
    ).result
    assert Record(result.record).header.calibration == procedure.result
    assert result.systematic > 0 and not any("calibrat" in warning for warning in result.warnings)


def test_without_a_switch_or_an_operator_nothing_moves(tmp_path):
    with served(tmp_path) as (sim, bench), pytest.raises(InputError, match="needs an operator"):
        calibrating(tmp_path, bench).execute()
    assert sim.probes_done == 0


def test_an_abort_ends_in_the_dark_with_no_file_and_a_reminder(tmp_path):
    procedure = calibrating(tmp_path, "counter", {})
    procedure.should_stop = lambda: bool(procedure.access.served.open_shutters)
    executed(procedure)
    assert procedure.result is None and list(tmp_path.iterdir()) == [procedure.outcome.record]
    assert not procedure.access.served.open_shutters
    assert procedure.outcome.status == "aborted" and procedure.events[-1][0] == "operator"
    assert "put the sample in the beam" in procedure.events[-1][1]


def test_an_operator_who_leaves_cancels_it(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(""))
    with served(tmp_path) as (sim, bench):
        run = cli("calibrate", "--bench", bench)
    assert run.status == 2 and "needs an operator" in run.err and "Block the return beam" in run.err
    assert sim.probes_done == 0 and not list(tmp_path.glob("*.json"))


def test_a_lasting_fault_ends_it_in_the_dark_with_no_file(tmp_path):
    with served(tmp_path, bench_named("counter", 0.2, switch=SWITCH)) as (sim, bench):
        sim.inject("malformed_block", "counter", at=20_000, times=math.inf)
        with pytest.raises(InstrumentError, match=r"counter at .*malformed block"):
            calibrating(tmp_path, bench).execute()
        assert not sim.open_shutters and not list(tmp_path.glob("*.json"))


@pytest.mark.slow
def test_the_interlock_only_delays_the_learning_of_the_pulse_filters(tmp_path):
    procedure = calibrating(tmp_path, "realistic", {"fault": "warm_cryostat", "fault_at": 1})
    assert executed(procedure).result.pulse_filters.keys() == {"idler", "return"}
    assert [kind for kind, _ in procedure.events[:2]] == ["step", "interlock"]
