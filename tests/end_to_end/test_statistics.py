"""Whole runs through VISA, against a simulator that shares no count model with the estimator."""

import math

import numpy as np
import pytest
from scipy import stats

from tests.drawn import FALSE_FAILURE, SIGMAS, assert_share, assert_standard_normal


def run(cli, *options):
    outcome = cli("run", "--json", *options)
    assert outcome.status == 0, outcome.err
    return outcome.json


@pytest.mark.parametrize(("receiver", "error"), [("squeezer", 0.0339), ("coherent", 0.0478)])
def test_the_standard_error_at_the_papers_point(cli, receiver, error):
    result = run(cli, "--probes", "65536", "--receiver", receiver, "--seed", "0")
    theta = result["theta"]
    assert abs(theta - 0.5) < SIGMAS * error
    # The error is reported at the estimate, so carry the expected one there.
    growth = theta / 0.5 * ((2 - theta) / 1.5 if receiver == "squeezer" else 1)
    assert result["stderr"] == pytest.approx(error * math.sqrt(growth), rel=0.025)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        ["--receiver", "opa"],
        ["--receiver", "heralded"],
        ["--receiver", "fock", "--fock-photons", "3"],
        ["--strategy", "two-stage"],
        ["--resolution", "1"],
        ["--resolution", "1,4"],
        ["--resolution", "1", "--idler-only"],
    ],
)
def test_every_receiver_finds_theta(cli, options):
    result = run(cli, "--bench", "counter", "--probes", "2e6", "--sim", "theta=0.3", "--seed", "0", *options)
    assert abs(result["theta"] - 0.3) < SIGMAS * result["stderr"] < 0.06


@pytest.mark.slow
def test_chopping_removes_a_squeezing_error_that_alarms_a_plain_run(cli):
    bench = ("--bench", "counter", "--probes", "4e6", "--sim", "omega_scale=1.05", "--seed", "0")
    chopped, plain = run(cli, *bench, "--chop"), run(cli, *bench)
    assert abs(chopped["theta"] - 0.5) < SIGMAS * chopped["stderr"]
    assert chopped["stderr"] ** 2 * 4e6 < 1.25 * 75
    assert abs(chopped["omega"] - 1.05 * chopped["omega_commanded"]) < SIGMAS * chopped["omega_stderr"]
    assert "squeezing ω is not what was set" in plain["alarms"][0]


@pytest.mark.slow
def test_monitoring_follows_a_drifting_sample(cli):
    drifting = ("--sim", "theta=0.2", "--sim", "theta_drift=0.1", "--seed", "0")
    result = run(cli, "--bench", "counter", "--window", "1e6", "--probes", "5e6", *drifting)
    assert abs(result["theta"] - 0.65) < SIGMAS * result["stderr"] < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("theta", [0.02, 0.2, 0.5, 0.95])
def test_over_many_seeds_estimates_centre_and_scatter_as_reported(cli, theta):
    results = [
        run(cli, "--sim", f"theta={theta}", "--seed", round(1e5 * theta) + each) for each in range(100)
    ]
    estimates, errors = (np.array([result[key] for result in results]) for key in ("theta", "stderr"))
    print(theta, estimates.mean(), estimates.std(), errors.mean())
    # √θ is the normal one. Where it was clipped at 1, put a draw from the clipped tail in its place.
    sigmas = errors / (2 * np.sqrt(estimates))
    pulls, clipped = (np.sqrt(estimates) - math.sqrt(theta)) / sigmas, estimates > 1 - 1e-9
    pulls[clipped] = stats.truncnorm.rvs(pulls[clipped], np.inf, size=clipped.sum(), random_state=0)
    assert_standard_normal(pulls)
    assert stats.kstest(pulls, "norm").pvalue > FALSE_FAILURE
    assert_share([result["interval"][0] <= theta <= result["interval"][1] for result in results], 0.95)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_calibrate_then_run_on_a_realistic_bench(cli, seed):
    rng = np.random.default_rng(seed)
    hidden = {
        "theta": rng.uniform(0.1, 0.9),
        "omega_scale": rng.uniform(0.92, 1.08),
        "phase": rng.uniform(-0.3, 0.3),
        "eta_idler": rng.uniform(0.85, 0.95),
        "eta_return": rng.uniform(0.85, 0.95),
        "nb": rng.uniform(0.8, 1.2),
        "det_idler": rng.uniform(0.91, 0.99),
        "det_return": rng.uniform(0.91, 0.99),
        "dark": rng.uniform(0, 1e-4),
    }
    bench = ["--bench", "realistic", *(f"--sim={key}={value}" for key, value in hidden.items())]
    calibration = cli("calibrate", *bench, "--seed", seed, "--json").json
    for name in ("omega_scale", "phase", "eta_idler", "eta_return", "det_idler", "det_return"):
        assert abs(calibration[name]["value"] - hidden[name]) < 4.7 * calibration[name]["uncertainty"], name
    taken = [*bench, "--calibration", calibration["file"], "--probes", "2e6", "--seed", 100 + seed]
    result, laser = run(cli, *taken), run(cli, *taken, "--receiver", "coherent")
    print(hidden["theta"], [(each["theta"], each["stderr"], each["systematic"]) for each in (result, laser)])
    for each in (result, laser):
        assert abs(each["theta"] - hidden["theta"]) < SIGMAS * math.hypot(each["stderr"], each["systematic"])
    assert (laser["stderr"] / result["stderr"]) ** 2 > 1.3
