import io
import math
from dataclasses import replace

import pytest

from labsense.calibration.file import load_calibration
from labsense.calibration.session import CalibrationSession
from labsense.calibration.steps import Planner, Step
from labsense.cli.dry_run import DryRun
from labsense.errors import InputError, InstrumentError
from labsense.records.reader import Record
from procedures import CalibrationProcedure
from tests.drivers.helpers import TWIN, bench_named
from tests.procedures.helpers import SIGMAS, bench_file, dry_run, executed, served, watched

SWITCH = {"address": "simulated", "path_slot": 1, "sample_slot": 2}
TRUTH = {"omega_scale": 1.1, "theta": 0.3}


def calibrating(folder, bench, truth=None):
    procedure = watched(CalibrationProcedure(bench=bench, probes="2e5", out=str(folder / "calibration.json")))
    if truth is not None:
        procedure.access = DryRun(truth, 1)
    return procedure


def assert_finds_the_squeezing(procedure):
    found = load_calibration(procedure.path).quantities["omega_scale"]
    assert abs(found.value - 1.1) < SIGMAS * found.uncertainty < 0.1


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


def test_hands_are_asked_for_in_the_dark_within_a_step_too(tmp_path, monkeypatch):
    step = Step("In and out", ((TWIN, 100), (replace(TWIN, sample_in=False), 100)))
    monkeypatch.setattr(Planner, "steps", lambda _: [step])
    lit = []
    with served(tmp_path) as (sim, bench):
        procedure = calibrating(tmp_path, bench)
        procedure.ask_operator = lambda _: lit.append(sim.open_shutters)
        procedure.execute()
    assert lit == [set()] and procedure.outcome.probes == 100


def test_the_filters_are_learnt_in_the_dark_and_their_light_counts_as_dose(tmp_path, monkeypatch):
    # With no squeezer it takes twin beams, which pass the sample, to light the detectors.
    procedure = calibrating(tmp_path, bench_file(tmp_path, "ideal", squeezer=None), {})
    learn, lit = CalibrationSession.tell_traces, []
    monkeypatch.setattr("labsense.calibration.session.trace_count", lambda _: 8000)
    monkeypatch.setattr(
        CalibrationSession,
        "tell_traces",
        lambda *given: lit.append(procedure.access.served.open_shutters) or learn(*given),
    )
    procedure.should_stop = lambda: len(procedure.updates) > 1
    record = Record(executed(procedure).outcome.record)
    traces = next(record.blocks()).block
    assert lit == [set()] and record.block_count == 2
    assert record.sessions[-1].dose_photons >= traces.setting.signal_photons * traces.probes > 0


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
