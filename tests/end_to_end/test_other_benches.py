"""The commands on photodiodes, with a steered laser, and on a bench that has no laser at all."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import labsense
from labsense.calibration.file import load_calibration
from labsense.charts.calibration import calibration_charts
from labsense.records.reader import Record
from labsense.records.recorded import shown_by
from procedures import CalibrationProcedure, ComparisonProcedure
from tests.drivers.helpers import NO_LASER, bench_named
from tests.procedures.helpers import SIGMAS, bench_file, resumed, served, stopped_after, watched

FIXTURES = Path(__file__).parents[1] / "fixtures"
CALIBRATION = FIXTURES / "calibration-broadband-3.json"


def assert_blocks_follow_the_fringe(record):
    details = shown_by(Record(record)).details
    phases, means, errors = details.signals[:, np.isfinite(details.signals[0])]
    fitted = np.interp(phases, *details.fringe, period=2 * np.pi)
    # The found phase's own error moves a block along the fringe, which a tenth of its height allows for.
    assert np.all(np.abs(means - fitted) < SIGMAS * errors + 0.1 * np.ptp(details.fringe[1]))
    assert len(means) >= 4 and np.ptp(means) > 2 * SIGMAS * np.median(errors)
    return details


def test_a_broadband_record_of_format_3_resumes_and_every_command_reads_it(cli, tmp_path):
    path = shutil.copy(FIXTURES / "record-broadband-3.sqlite", tmp_path)
    assert_blocks_follow_the_fringe(path)
    found = cli("resume", path, "--json").json
    assert (found["status"], found["probes"], found["receiver"]) == ("finished", 1200, "conjugate")
    assert abs(found["theta"] - 0.3) < SIGMAS * np.hypot(found["stderr"], found["systematic"]) < 0.2
    _, ratios, errors = assert_blocks_follow_the_fringe(path).noise
    assert min(ratios - errors) < found["noise_over_shot"] < max(ratios + errors)
    assert cli("analyze", path, "--json").json["theta"] == pytest.approx(found["theta"])
    assert cli("list", tmp_path, "--json").json["records"][0]["theta"] == found["theta"]

    assert cli("export", path, "--out", "a.csv").status == cli("export", path, "--out", "a.h5").status == 0
    blocks, shots = pd.read_csv("a.csv"), pd.read_csv("a_shots.csv")
    assert np.allclose(blocks["signal_mean"], shots.groupby("block")["signal"].mean(), rtol=1e-4)
    statistics = np.array([each.block.statistics for each in Record(path).blocks()])
    assert np.allclose(blocks["signal_variance"] * blocks["signal_freedom"], statistics[:, 2])
    with h5py.File("a.h5") as file:
        assert np.allclose(file["blocks/signal_mean"], blocks["signal_mean"])
        assert np.allclose(file["raw/signals/values"], shots["signal"])
    page = Path(cli("report", path, "--json").json["file"]).read_text(encoding="utf-8")
    assert "beside the fitted fringe" in page and "times the shot noise" in page and "vacuum" not in page


def test_a_broadband_calibration_of_format_3_draws_its_fringes_and_its_noise():
    calibration = load_calibration(CALIBRATION)
    charts = {chart.name: chart for chart in calibration_charts(calibration.data)}
    assert not calibration.alarms and {"opa fringe", "coherent fringe", "empty beam"} < charts.keys()
    # By the bench's figures, the empty beam's signal is √2 times the 109,975 photoelectrons at θ = 0.5.
    assert np.ptp(charts["conjugate fringe"].keys["fit"].numbers["y"]) / 2 == pytest.approx(155_500, rel=0.03)
    for receiver in ("opa", "conjugate"):
        drawn = charts["noise"].keys[receiver].numbers["y"].mean()
        assert drawn == pytest.approx(calibration.values[f"{receiver}_noise"], rel=0.05)


def test_a_broadband_comparison_resumes_and_reports(cli):
    asked = {"bench": "broadband", "calibration": str(CALIBRATION), "probes": 600, "repeats": 2}
    record = stopped_after(watched(ComparisonProcedure(**asked)), 700).result.record
    found = cli("resume", record, "--json").json
    assert (found["status"], list(found["receivers"])) == ("finished", ["conjugate", "coherent"])
    assert abs(found["theta"] - 0.5) < SIGMAS * found["theta_error"] < 0.2
    assert cli("analyze", record, "--json").json["theta"] == pytest.approx(found["theta"])
    assert cli("report", record).status == cli("export", record).status == 0


def test_a_broadband_calibration_resumes_where_it_stopped(cli):
    first = stopped_after(watched(CalibrationProcedure(bench="broadband", probes=1e5)), 2500).outcome
    second = stopped_after(resumed(first.record), first.probes + 500)
    assert second.outcome.status == "aborted" and second.updates[0].result.probes > first.probes
    assert "conjugate fringe" in [chart.name for chart in calibration_charts(second.job.data)]


def test_a_short_broadband_run_with_no_reference_has_no_bias():
    (point,) = labsense.study(2000, bench="broadband", trials=16)
    # Finding the phase adds less than a fifth to the variance.
    assert abs(point.bias) < SIGMAS * np.sqrt(1.2 * point.bound / point.probes / point.trials)


def test_a_steered_lasers_report_has_its_fringe(cli, tmp_path):
    bench = bench_file(tmp_path, homodyne={"steered": True})
    typed = "--receiver coherent --track-phase --ns 1 --probes 3000 --sim sample_phase=2 --json"
    found = cli("run", "--bench", bench, *typed.split()).json
    assert abs(found["theta"] - 0.5) < SIGMAS * found["stderr"] < 0.2
    assert assert_blocks_follow_the_fringe(found["record"]).noise is None
    page = Path(cli("report", found["record"], "--json").json["file"]).read_text(encoding="utf-8")
    assert "beside the fitted fringe" in page and cli("export", found["record"]).status == 0


@pytest.mark.slow
def test_a_bench_with_no_laser_goes_from_its_check_to_a_right_theta(cli, tmp_path):
    switch = {"address": "simulated", "path_slot": 1, "sample_slot": 2}
    with served(tmp_path, bench_named("counter", **NO_LASER, switch=switch), theta=0.3) as (_, path):
        bench = "--bench", path, "--ns", 0.1
        assert cli("check", *bench[:2], "--open-shutters").status == 0
        assert cli("calibrate", *bench, "--probes", 2e5, "--out", "c.json").status == 0
        bench += "--calibration", "c.json", "--json"
        assert cli("plan", *bench, "--precision", 0.1).json["best"]
        for guess in ((), ("--guess", 0.9)):
            found = cli("run", *bench, "--probes", 2e4, *guess).json
            assert found["pre_estimate"] is None and found["phase"] is not None
            assert abs(found["theta"] - 0.3) < SIGMAS * np.hypot(found["stderr"], found["systematic"]) < 0.25
    assert cli("report", found["record"]).status == 0
