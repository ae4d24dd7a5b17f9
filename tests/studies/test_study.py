import csv
import math
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from matplotlib.image import imread

import labsense
from labsense.charts.figure import figure_of
from labsense.charts.study import study_chart
from labsense.studies.paper import log_spaced
from tests.drawn import SIGMAS
from tests.drivers.helpers import wait_for

# n·MSE over the receiver's own bound, from an independent study of 40,000 trials, to two decimals.
COLUMNS = [
    ("coherent", "adaptive"), ("opa", "two-stage"),
    ("squeezer", "oracle"), ("squeezer", "two-stage"), ("squeezer", "adaptive"),
]  # fmt: skip
TABLE = {
    1000: (0.63, 0.67, 0.85, 0.90, 0.85),
    3000: (0.93, 0.96, 0.97, 1.03, 1.00),
    16_384: (1.01, 1.02, 0.99, 1.06, 1.00),
    65_536: (1.00, 1.00, 1.00, 1.05, 1.00),
    1_000_000: (1.00, 1.00, 1.01, 1.03, 1.01),
}
BOUNDS = {"coherent": 150, "opa": 138.95, "squeezer": 75.37}


def rows_of(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("column", range(5))
def test_against_an_independent_study(column):
    receiver, strategy = COLUMNS[column]
    for point in labsense.study(TABLE, receiver=receiver, strategy=strategy, trials=20_000, seed=0):
        assert point.bound == pytest.approx(BOUNDS[receiver], rel=1e-3)
        noise = math.hypot(point.scaled_mse_error / point.bound, 0.007, 0.003)
        assert point.scaled_mse / point.bound == pytest.approx(
            TABLE[point.probes][column], abs=SIGMAS * noise
        )


@pytest.mark.slow
@pytest.mark.parametrize(("strategy", "most"), [("two-stage", 1.08), ("adaptive", 1.025)])
def test_the_penalty_at_the_papers_point(strategy, most):
    (point,) = labsense.study(16_384, strategy=strategy, trials=500_000, seed=0)
    print(strategy, point.scaled_mse / 75.37, point.scaled_mse_error / 75.37, point.coverage)
    assert point.scaled_mse / 75.37 <= most
    assert 0.94 <= point.coverage <= 0.96


@pytest.mark.slow
@pytest.mark.parametrize(("theta", "ns"), [(0.02, 0.01), (0.1, 0.01), (0.9, 0.01), (0.5, 0.1)])
def test_adaptive_comes_within_three_percent_of_the_oracle(theta, ns):
    adaptive, oracle = (
        labsense.study(1e6, strategy=each, theta=theta, signal_photons=ns, trials=200_000, seed=0)[
            0
        ].scaled_mse
        for each in ("adaptive", "oracle")
    )
    print(theta, ns, adaptive / oracle)
    assert adaptive / oracle == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("receiver", ["squeezer", "opa", "heralded", "coherent", "fock"])
def test_every_receiver_attains_its_bound_at_a_billion_probes(receiver):
    (point,) = labsense.study(1e9, receiver=receiver, trials=4000, bench="realistic", seed=0)
    assert abs(point.scaled_mse - point.bound) < SIGMAS * point.scaled_mse_error
    assert point.scaled_mse_error / point.scaled_mse == pytest.approx(math.sqrt(2 / 4000), rel=0.2)
    assert abs(point.bias) < SIGMAS * point.bias_error
    assert abs(point.coverage - 0.95) < SIGMAS * math.sqrt(0.95 * 0.05 / 4000)


def test_the_numbers_depend_on_the_seed_and_not_on_the_workers(cli):
    def points(workers, seed):
        options = ("--probes", "300,5000", "--trials", "1e4", "--workers", workers, "--seed", seed, "--json")
        return cli("study", *options).json["points"]

    alone = points(1, 7)
    assert points(3, 7) == alone != points(1, 8)
    with ThreadPoolExecutor(4) as threads:
        assert vars(labsense.study(5000, seed=7, executor=threads)[0]) == alone[1]


def test_the_command_writes_its_points_and_a_plot(cli):
    options = (
        "--receiver",
        "squeezer,coherent",
        "--strategy",
        "all",
        "--probes",
        "1e3",
        "--probes",
        "10,000",
    )
    done = cli("study", *options, "--trials", "200", "--json").json
    rows = rows_of(done["csv"])
    assert [(row["receiver"], row["probes"]) for row in rows[-2:]] == [
        ("coherent", "1000"),
        ("coherent", "10000"),
    ]
    assert [float(row["scaled_mse"]) for row in rows] == [point["scaled_mse"] for point in done["points"]]
    assert (len(rows), {row["seed"] for row in rows}) == (8, {str(done["seed"])})
    assert imread(done["plot"]).std() > 0.05


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends Ctrl-C to a process group")
def test_an_interrupted_study_keeps_its_finished_points(tmp_path):
    sizes = ",".join(f"{n}e6" for n in range(1, 300))
    command = [sys.executable, "-m", "labsense", "study", "--probes", f"10,{sizes}", "--workers", "2"]
    with subprocess.Popen(
        command, cwd=tmp_path, start_new_session=True, stdout=-1, stderr=-1, text=True
    ) as study:
        try:
            wait_for(lambda: any(len(rows_of(path)) > 3 for path in tmp_path.glob("studies/*.csv")))
        finally:
            os.killpg(study.pid, signal.SIGINT)
        out, err = study.communicate()
    (table,) = tmp_path.glob("studies/*.csv")
    assert (study.returncode, "Traceback" in err) == (130, False)
    assert 3 < len(rows_of(table)) == out.count("squeezer") < 300
    assert table.with_suffix(".png").is_file()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--probes", "100,300"], "could be one number or several"),
        (["--probes", "0"], "probes: must be from 1"),
        (["--trials", "1"], "trials: must be from 2"),
        (["--theta", "1.2"], "theta: must be from 0 to 1"),
        (["--strategy", "best"], "strategy: must be one of adaptive, two-stage, oracle"),
        (["--receiver", "opa", "--chop"], "chop: applies to the squeezer"),
        (["--workers", "0"], "workers: must be from 1"),
        (["--seed", "-1"], "seed: must be from 0"),
    ],
)
def test_bad_input_writes_nothing(cli, tmp_path, options, words):
    outcome = cli("study", *options)
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert words in outcome.err


def test_the_full_figure_has_96_values_of_n():
    values = log_spaced(96)
    assert (len(set(values)), values[0], values[-1]) == (96, 1, 65_536)


def test_figures(cli, tmp_path):
    (tmp_path / "figures").mkdir()
    (mine := tmp_path / "figures" / "squeezing.png").write_text("mine")
    files = [Path(name) for name in cli("figures", "--seed", "0", "--json").json["files"]]
    assert [path.stem for path in files] == [
        "existence",
        "information",
        "squeezing-2",
        "convergence",
        "convergence",
    ]
    assert mine.read_text() == "mine"
    assert all(imread(path).std() > 0.05 for path in files if path.suffix == ".png")
    last = [row for row in rows_of(files[3]) if row["probes"] == "65536"]
    assert len(last) == 6
    for row in last:
        ratio = float(row["scaled_mse"]) / BOUNDS[row["receiver"]]
        assert 1 - SIGMAS * 0.0142 < ratio < 1.05 + SIGMAS * 0.0142


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("probes", [65_536, 1])
def test_a_plot_of_one_point_shows_it(probes):
    figure = figure_of(study_chart(labsense.study(probes, trials=20, seed=0), ""))
    figure.draw_without_rendering()
    assert figure.axes[0].get_xlim() == pytest.approx((probes / 3, probes * 3))
