"""`labsense analyze FILE`, on shots from the simulator."""

import math

import numpy as np
import pytest

from labsense.physics.probes import Detection, Probe
from labsense.physics.setting import Setting
from tests.drivers.helpers import running
from tests.procedures.helpers import SIGMAS, bench_file

PROBES, THETA = 20_000, 0.3
SQUEEZED = Setting(Probe.TWIN_BEAM, Detection.BOTH, 0.5, 0.4)
RECEIVERS = {
    "squeezer": (SQUEEZED, ("--ns", 0.5, "--omega", 0.4)),
    "opa": (
        Setting(Probe.TWIN_BEAM, Detection.IDLER, 0.5, 0.4, math.pi),
        ("--ns", 0.5, "--gain", math.cosh(0.4) ** 2),
    ),
    "heralded": (Setting(Probe.TWIN_BEAM, Detection.BOTH, 0.5), ("--ns", 0.5, "--receiver", "heralded")),
    "coherent": (Setting(Probe.COHERENT, Detection.HOMODYNE, 0.5), ("--ns", 0.5, "--receiver", "coherent")),
    "fock": (Setting(Probe.FOCK, Detection.RETURN, 1), ("--receiver", "fock", "--fix-nb")),
}


def shots(setting, **truth):
    with running("counter", theta=THETA, **truth) as (_, station, _):
        raw = station.measure(setting, PROBES, "shots").raw
    return np.column_stack([raw[name] for name in sorted(raw)])


def analyzed(cli, rows, *options):
    np.savetxt("shots.csv", rows, fmt="%.17g", delimiter=";")
    run = cli("analyze", "shots.csv", "--json", *options)
    assert run.status == 0, run.err
    return run.json


def assert_true(found):
    assert abs(found["theta"] - THETA) < SIGMAS * found["stderr"] < 0.15 and found["probes"] == PROBES


@pytest.mark.parametrize("receiver", RECEIVERS)
def test_each_receivers_shots_give_the_true_theta(cli, receiver):
    setting, options = RECEIVERS[receiver]
    found = analyzed(cli, shots(setting), *options)
    assert_true(found)
    assert (found["receiver"], found["record"], found["status"]) == (receiver, None, "finished")


def test_many_modes_are_the_sum_of_as_many_single_ones(cli):
    with running("counter", theta=THETA, nb=0.3) as (_, station, _):
        raws = [station.measure(SQUEEZED, PROBES, "shots").raw for _ in range(3)]
    rows = sum(np.column_stack([raw[name] for name in sorted(raw)]) for raw in raws)
    options = (*RECEIVERS["squeezer"][1], "--resolution", 9)
    found = analyzed(cli, rows, *options, "--modes", 3)
    assert_true(found)
    assert abs(found["background_photons"] - 0.3) < SIGMAS * found["background_stderr"]
    assert not found["alarms"] and analyzed(cli, rows, *options)["alarms"]


def test_a_laser_sends_the_photons_of_all_modes(cli):
    rows = shots(RECEIVERS["coherent"][0])
    assert_true(analyzed(cli, rows, "--receiver", "coherent", "--ns", 0.1, "--modes", 5))
    assert cli("analyze", "shots.csv", "--receiver", "coherent", "--modes", 0.5).status == 2


def test_a_histogram_gives_the_same_as_its_shots(cli):
    rows, options = shots(SQUEEZED), RECEIVERS["squeezer"][1]
    histogram = np.column_stack(np.unique(rows, axis=0, return_counts=True))
    assert analyzed(cli, histogram, *options, "--layout", "histogram") == analyzed(cli, rows, *options)


def test_click_detectors_are_the_same_as_a_resolution_of_one(cli):
    rows, options = shots(SQUEEZED), RECEIVERS["squeezer"][1]
    found = analyzed(cli, np.minimum(rows, 1), *options)
    assert_true(found)
    assert found == analyzed(cli, rows, *options, "--resolution", 1)


def test_homodyne_samples_may_be_in_any_unit(cli):
    setting, options = RECEIVERS["coherent"]
    rows = shots(setting)
    scaled = analyzed(cli, 2 * rows, *options, "--vacuum-variance", 1)
    assert scaled["theta"] == pytest.approx(analyzed(cli, rows, *options)["theta"], rel=1e-9)
    assert analyzed(cli, 2 * rows, *options, "--fix-nb")["alarms"]


def test_a_bench_file_gives_the_losses(cli, tmp_path):
    setting, options = RECEIVERS["heralded"]
    bench = bench_file(tmp_path, paths={"eta_return": 0.5}, uncertainty={"eta_return": 0.01})
    found = analyzed(cli, shots(setting, eta_return=0.5), *options, "--bench", bench)
    assert_true(found)
    assert found["systematic"] == pytest.approx(0.02 * found["theta"], rel=0.01)


@pytest.mark.parametrize("options", [("--omega", 0.14), ("--receiver", "heralded", "--ns", 0.5)], ids=str)
def test_another_experiments_counts_are_rejected(cli, real_data, options):
    run = cli("analyze", real_data / "borealis_counts.csv", *options)
    assert "ALARM: The data do not fit the model" in run.out and "20,000" in run.out


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ((), "omega: give the value"),
        (("--receiver", "opa"), "gain: give the value"),
        (("--omega", 0.1, "--gain", 1.1), "give one of them"),
        (("--gain", 0.9), "gain: must be above 1"),
        (("--omega", -1), "omega: must be from 0"),
        (("--receiver", "heralded", "--omega", 0.1), "omega: applies to"),
        (("--omega", 0.1, "--fock-photons", 2), "fock-photons: applies to"),
        (("--omega", 0.1, "--vacuum-variance", 1), "vacuum-variance: applies to"),
        (("--omega", 0.1, "--layout", "matrix"), "layout: must be"),
    ],
    ids=str,
)
def test_options_that_do_not_describe_the_data_are_refused(cli, tmp_path, options, words):
    (tmp_path / "counts.csv").write_text("idler,return\n0,1\n0,2\n")
    run = cli("analyze", "counts.csv", *options)
    assert (run.status, run.out) == (2, "") and words in run.err


@pytest.mark.parametrize(("vacuum", "doubted"), [(0.25, False), (0.5, True), (0.125, True)])
def test_homodyne_samples_in_other_units_contradict_a_stated_nb(cli, vacuum, doubted):
    np.savetxt("q.txt", np.random.default_rng(0).normal(0.0707, 0.75**0.5, 50_000) * (4 * vacuum) ** 0.5)
    result = cli("analyze", "q.txt", "--receiver", "coherent", "--nb", "1", "--json").json
    assert any("check --vacuum-variance" in warning for warning in result["warnings"]) == doubted
    assert "variance is taken as 0.25" in result["message"]


def test_an_export_is_not_taken_for_data_at_one_setting(cli):
    record = cli("run", "--probes", "2000", "--keep", "shots", "--json").json["record"]
    for name in ("x.csv", "x.h5"):
        cli("export", record, "--out", name)
    for name in ("x.csv", "x_counts.csv", "x_shots.csv", "x.h5", "x.h5/counts"):
        run = cli("analyze", name, "--omega", "0.14", "--layout", "histogram")
        assert run.status == 2 and "analyse its record" in run.err


def test_a_missing_file_is_named_before_missing_options(cli):
    assert cli("analyze", "nope.csv").err.startswith("labsense: nope.csv: ")
