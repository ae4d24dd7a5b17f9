"""The plan's verdict, its assumptions and its maps."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import labsense
from labsense.bench import load_bench
from labsense.calibration.steps import DEFAULT_PROBES
from labsense.errors import InputError
from labsense.planning.standard import standard_calibration
from labsense.strategy.forecast import forecast
from tests.drawn import setup_for
from tests.lit import LitBench


@cache
def calibration_of(bench):
    return LitBench(load_bench(bench), {}, 1).calibrate()


@cache
def rough_plan():
    return labsense.plan(bench="rough", calibration=calibration_of("rough"))


def test_the_papers_bench_beats_a_laser_and_says_that_it_is_not_real(cli):
    out = " ".join(cli("plan").out.split())
    assert out.startswith("This bench beats a laser with the default options: the gain of the squeezer")
    assert "is 1.99, and an error of 0.01 takes at least 37.7 s." in out  # 75.4 / 0.01² probes at 20 kHz
    assert "exactly known" in out and "Squeezing ω" not in out


def test_rough_beats_a_laser_only_with_more_reference():
    made = rough_plan()
    first, second = made.verdict.split(". With ")
    assert first.startswith("This bench does not beat a laser") and second.startswith(
        "--reference-share 10 it"
    )
    row = made.receivers[made.best]
    assert (
        made.best == "chopped"
        and 0.85 < row.advantage_in_run < 1 < 1.3 < made.receivers["squeezer"].advantage
    )
    assert (
        row.laser_photons < row.photons
        and made.break_even_overlap > calibration_of("rough").values["overlap"]
    )


def test_no_figure_for_people_implies_more_than_the_verdict(cli, tmp_path):
    file = calibration_of("rough").save(tmp_path / "calibration.json")
    out = cli("plan", "--bench", "rough", "--calibration", file, "--details").out
    gain = float(re.search(r"receiver is (\d\.\d\d)", " ".join(out.split()))[1])

    def cells(label):
        (line,) = (line for line in out.splitlines() if line.startswith(label))
        return np.array([float(each) if each != "-" else np.nan for each in line[len(label) :].split()])

    assert np.nanmax(cells("Gain over a laser's bound")) == gain
    assert np.nanmax(cells("  by a laser at its bound") / cells("Photons sent")) <= gain
    photons = re.search(r"takes ([\d,]+) photons, where a laser takes ([\d,]+)", " ".join(out.split()))
    ours, lasers = (float(each.replace(",", "")) for each in photons.groups())
    assert lasers / ours <= gain and "Fisher" not in out
    assert f"{rough_plan().receivers['squeezer'].advantage:.3g}" not in repr(rough_plan())


def test_the_best_changes_are_ranked_and_each_is_the_plan_that_assumes_it():
    made = rough_plan()
    photons = [each.photons for each in made.changes]
    assert (
        len(photons) == 3 and photons == sorted(photons) and photons[-1] < made.receivers["chopped"].photons
    )
    (lock,) = (each for each in made.changes if "phase_lock" in each.assume)
    locked = labsense.plan(bench="rough", calibration=calibration_of("rough"), assume=lock.assume)
    assert locked.receivers["chopped"].photons == lock.photons and "track_phase" not in locked.safeguard_costs


def test_a_bench_with_no_calibration_gets_a_standard_one_and_is_told_to_buy_a_switch():
    made = labsense.plan(bench="realistic", assume={"switch": "no"})
    assert "assumes a standard one" in made.assumptions[0] and made.receivers["chopped"].seconds > 0
    assert {"switch": 1, "reference_share": 3} in [each.assume for each in made.changes]


def test_the_standard_calibration_is_what_calibrating_gives():
    bench = load_bench("realistic")
    standard = standard_calibration(bench, bench.optics(), 0.01, DEFAULT_PROBES)
    expected, real = (
        forecast(setup_for("realistic", each, reference=False)).systematic
        for each in (standard, calibration_of("realistic"))
    )
    assert expected == pytest.approx(real, rel=0.15)


def test_an_assumption_is_the_same_as_a_bench_file_that_says_so(cli):
    assumed = cli(
        "plan", "--json", "--assume", "eta_idler=0,8", "--assume", "nb=0.3", "--assume", "modes=2"
    ).json
    bench = load_bench("ideal").but(paths={"eta_idler": 0.8}, light={"modes": 2.0})
    built = labsense.plan(bench=bench, background_photons=0.3)
    assert assumed["receivers"] == json.loads(json.dumps(built.as_dict()["receivers"]))


def test_a_walking_phase_and_a_faster_clock_can_be_assumed():
    made = labsense.plan(assume={"phase_walk": 3, "probe_rate_hz": 1e6})
    row = made.receivers["squeezer"]
    assert row.seconds == pytest.approx(row.probes / 1e6) and 1.2 < row.advantage_in_run < 1.6


def test_a_curve_crosses_one_at_the_break_even_efficiency(cli):
    made = cli("plan", "--json", "--over", "eta_idler=linspace(0.4, 1, 7)", "--figures", "svg").json
    values, gains = made["over"]["values"]["eta_idler"], made["over"]["advantage_in_run"]
    assert np.interp(1, gains, values) == pytest.approx(made["break_even_efficiency"], abs=0.005)
    assert gains[-1] == made["receivers"]["squeezer"]["advantage_in_run"]
    assert Path(made["plot"]).read_bytes().startswith(b"\x89PNG")
    assert "break-even" in Path(made["figures"][1]).read_text(encoding="utf-8-sig")


def test_a_map_gives_the_papers_law_and_its_break_even_line(tmp_path):
    made = labsense.plan(signal_photons=1e-3, over={"theta": [0.3, 0.9], "nb": [3, 0.3, 1]})
    theta, background = np.meshgrid(*made.over.values.values(), indexing="ij")
    assert made.over.advantage_in_run == pytest.approx(
        (2 * background + 1) / (background + 1 - theta), rel=0.02
    )
    lossy = labsense.plan(over={"eta_idler": [0.3, 0.7], "overlap": [0.9, 1]})
    ((mark,),) = (plot.marks for plot in lossy._chart().plots)
    assert np.all(
        (mark.numbers["x"] > 0.4) & (mark.numbers["x"] < 1)
    )  # from 0.46 to 0.7, in steps of the grid
    assert lossy.draw(tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--assume", "overlapp=0.9"], "did you mean 'overlap'"),
        (["--assume", "overlap"], "write KEY=VALUE"),
        (["--assume", "overlap=1.2"], "assume overlap: must be from"),
        (["--assume", "switch=2"], "must be yes or no"),
        (["--assume", "overlap=1", "--assume", "overlap=0.9"], "given twice"),
        (["--over", "overlap=0.9"], "at least two"),
        (["--over", "overlap=0.9 1", "--over", "nb=1 2", "--over", "ns=1 2"], "one key for a curve or two"),
        (["--figures", "pdf"], "applies to --over"),
        (["--reference-share", "31"], "from 0 to 30"),
        (["--reference-share", "3"], "no [switch]"),
    ],
)
def test_bad_input_is_named(cli, options, said):
    outcome = cli("plan", *options)
    assert outcome.status == 2 and said in " ".join(outcome.err.split())


def test_a_plan_with_no_map_cannot_be_drawn(tmp_path):
    with pytest.raises(InputError, match="no curve or map"):
        labsense.plan().draw(tmp_path / "map.png")
