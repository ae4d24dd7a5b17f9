import json
import math
import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from labsense.physics.probes import Detection
from labsense.physics.readouts.homodyne import homodyne_statistics
from labsense.physics.readouts.photon_counts import count_statistics
from labsense.records import schema
from labsense.records.reader import Record
from labsense.runs.result import Result
from tests.drivers.helpers import bench_named
from tests.procedures.helpers import SIGMAS, bench_file, posix_only, served

KEYS = {
    *("theta", "stderr", "systematic", "interval", "probes", "pre_estimate"),
    *("omega", "gain", "fit_p_value", "status", "warnings", "record"),
}
QUICK = ("run", "--bench", "counter", "--seed", 1, "--json")
slow = pytest.mark.slow


def blocks_of(found):
    return [(each.block.setting, each.block.statistics.tolist()) for each in Record(found["record"]).blocks()]


@pytest.mark.parametrize(
    "options",
    [
        (),
        ("--receiver", "opa"),
        ("--receiver", "heralded"),
        ("--receiver", "coherent"),
        ("--receiver", "fock", "--fock-photons", 2),
        ("--strategy", "two-stage"),
        ("--chop",),
        pytest.param(("--idler-only", "--resolution", 1), marks=slow),
        pytest.param(("--window", 1600), marks=slow),
        pytest.param(("--nb", "0,2", "--fix-nb"), marks=slow),
        pytest.param(("--bench", "realistic"), marks=slow),
    ],
    ids=str,
)
def test_a_run_finds_the_truth_and_its_record_gives_the_same_result(cli, options):
    run = cli(*QUICK, "--probes", "2e3", "--ns", 1, "--sim", "theta=0.3", *options)
    found = run.json
    assert run.status == 0 and found.keys() >= KEYS
    assert (found["status"], found["probes"], found["simulated"]) == ("finished", 2000, True)
    assert found["stderr"] < 0.06 and abs(found["theta"] - 0.3) < SIGMAS * found["stderr"]
    assert found["interval"][0] < found["theta"] < found["interval"][1]
    assert (found["gain"] is not None) == ("opa" in options)
    assert cli("analyze", found["record"], "--json").json == found | {"recorded": found}
    assert Record(found["record"]).sessions[0].result | {"record": found["record"]} == found


@slow
@pytest.mark.parametrize(("receiver", "variance"), [("squeezer", 75.37), ("coherent", 150)])
def test_the_default_run_reaches_the_bound_at_the_papers_point(cli, receiver, variance):
    found = cli("run", "--receiver", receiver, "--seed", 1, "--json").json
    assert found["probes"] == 65536
    # The error goes as √θ, and so scatters by half of θ's own relative error.
    expected = math.sqrt(variance / 65536)
    assert found["stderr"] == pytest.approx(expected, rel=SIGMAS * expected)


def test_a_seed_repeats_a_run_exactly_and_an_unseeded_run_records_its_seed(cli):
    options = ("run", "--probes", 400, "--json")
    first = cli(*options).json
    seed = Record(first["record"]).header.simulation["seed"]
    again, other = cli(*options, "--seed", seed).json, cli(*options, "--seed", seed + 1).json
    assert blocks_of(again) == blocks_of(first) != blocks_of(other)
    assert again["record"] != first["record"] and again | {"record": ""} == first | {"record": ""}


def test_the_record_holds_the_runs_whole_description(cli):
    found = cli(*QUICK, "--probes", 300, "--ns", "0.0123456789012345", "--sim", "theta=0.25").json
    record = Record(found["record"])
    (session,) = record.sessions
    assert record.header.parameters.signal_photons == 0.0123456789012345
    assert record.header.simulation == {"seed": 1, "truth": {"theta": "0.25"}}
    assert "N7764A" in session.instruments["attenuator"] and session.software["numpy"] == np.__version__
    times = [session.started.timestamp(), *record.history()["time"], session.ended.timestamp()]
    assert times == sorted(times) and session.dose_photons >= 300 * 0.0123


def test_a_run_stops_at_a_precision(cli):
    found = cli(*QUICK, "--receiver", "fock", "--precision", 0.08).json
    errors = Record(found["record"]).history()["stderr"]
    assert found["status"] == "finished" and errors[-1] <= 0.08 < errors[len(errors) // 2]


def test_a_precision_that_the_calibration_cannot_give_ends_as_a_failure_that_says_so(cli, tmp_path):
    bench = bench_file(tmp_path, uncertainty={"eta_return": 0.2})
    run = cli(*QUICK, "--bench", bench, "--receiver", "coherent", "--ns", 5, "--precision", 0.06)
    assert (run.status, run.json["status"]) == (1, "limited") and "return path" in run.json["message"]
    again = cli("resume", run.json["record"], "--json")
    assert (again.status, again.json) == (1, run.json)


@pytest.mark.parametrize("keep", ["none", "shots", "traces"])
def test_kept_shots_add_up_to_their_blocks(cli, keep):
    record = Record(cli("run", "--probes", 200, "--keep", keep, "--json").json["record"])
    for stored in record.blocks():
        block, raw = stored.block, record.raw(stored.number)
        assert all(len(rows) == block.probes for rows in raw.values())
        if keep == "none":
            assert raw == {}
        elif block.setting.detection is Detection.HOMODYNE:
            assert homodyne_statistics(raw["quadratures"]) == pytest.approx(block.statistics)
        else:
            table = count_statistics(raw["idler_counts"], raw["return_counts"], (10, 10))
            assert np.array_equal(table, block.statistics)
            assert ("idler_traces" in raw, "return_traces" in raw) == (keep == "traces",) * 2


@pytest.mark.parametrize(
    "name",
    ["../../up", "'); DROP TABLE blocks;--", "a\n:OUTP5:STAT 1\n", "CON", "[/b]{0}%s", "é" * 999, "\udcff"],
    ids=range(7),
)
def test_a_sample_name_stays_text(cli, tmp_path, name):
    run = cli(
        "run", "--receiver", "fock", "--bench", "counter", "--probes", 9, "--sample", name, "--notes", name
    )
    (path,) = (each for each in tmp_path.rglob("*") if each.is_file())
    parameters = Record(path).header.parameters
    assert run.status == 0 and path.parent == tmp_path / "runs" and path.name in run.out
    assert parameters.sample == parameters.notes == name


def test_the_readable_result_is_marked_and_shows_an_alarm(cli):
    run = cli(*QUICK[:-1], "--receiver", "heralded", "--probes", 1000, "--sim", "dark_return=2")
    assert run.out.startswith("SIMULATED") and "θ = " in run.out and "95% interval" in run.out
    assert "ALARM: The data do not fit" in run.out and "probes  θ" in run.err


def test_the_predicted_gain_is_withheld_under_an_alarm(cli):
    asked = "run", "--bench", "counter", "--probes", 100_000, "--seed", 1
    assert "predicted gain" in cli(*asked).out
    unfit = cli(*asked, "--sim", "dark_idler=0.02", "--json").json
    assert unfit["alarms"] and 0 < unfit["stderr"] < 0.5 and unfit["advantage"] is None


def test_a_bench_file_cannot_pass_a_simulation_off_as_real(cli, tmp_path):
    found = cli(*QUICK, "--bench", bench_file(tmp_path, simulated=False), "--probes", 20).json
    assert found["simulated"] and "simulated" in Path(found["record"]).name


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--probes", 0), "probes: must be from 1 to"),
        (("--probes", "2.5"), "probes: must be a whole number"),
        (("--probes", "1e7"), "limits.max_dose_photons"),
        (("--precision", "nan"), "precision: must be a finite number"),
        (("--ns", -1), "ns: must be above 0"),
        (("--ns", 500), "nS: must be from"),
        (("--nb", 900), "limits.max_tes_photons"),
        (("--receiver", "laser"), "receiver: must be one of squeezer, opa"),
        (("--strategy", "oracle"), "strategy: must be one of"),
        (("--keep", "all"), "keep: must be one of"),
        (("--keep", "traces"), "keep: "),
        (("--receiver", "opa", "--chop"), "chop: applies to the squeezer"),
        (("--resolution", 50), "from 1 to 9 photons"),
        (("--fock-photons", 2), "fock receiver only"),
        (("--receiver", "fock", "--fock-photons", 2), "fock_photons: must be 1"),
        (("--window", 1000, "--precision", 0.1), "window: "),
        (("--calibration", "absent.json"), "absent.json"),
        (("--sim", "theta=0.3"), "labsense simulate"),
        (("--out", "bench0.toml"), "is not a folder"),
    ],
    ids=str,
)
def test_bad_parameters_are_refused_in_one_line_before_any_instrument_moves(cli, tmp_path, options, words):
    with served(tmp_path, bench=bench_with_a_dose_limit()) as (sim, bench):
        # Any run begins by closing this shutter.
        sim.instruments["attenuator"].execute(":OUTP1:STAT 1")
        run = cli("run", "--bench", bench, "--json", *options)
        assert sim.open_shutters == {"coherent_source"}
    assert (run.status, run.json["status"]) == (2, "failed") and words in run.err and run.err.count("\n") == 1
    assert not (tmp_path / "runs").exists()


def bench_with_a_dose_limit():
    return bench_named("counter", limits={"max_dose_photons": 1e4})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--sim", "theta=2"), "from 0 to 1"),
        (("--sim", "thetta=0.2"), "did you mean 'theta'"),
        (("--seed", -1), "seed: must be from 0"),
        (("--bench", "idael"), "neither a file nor"),
        (("--bench", "bench0.toml"), "attenuator.address: replace"),
        (("--bench", "realistic", "--precision", 1e-5), "calibrate"),
    ],
    ids=str,
)
def test_a_run_that_cannot_start_leaves_no_record(cli, tmp_path, options, words):
    unfilled = {name: {"address": "FILL-IN"} for name in bench_named("counter").connections}
    bench_file(tmp_path, **unfilled)
    run = cli("run", *options)
    assert run.status == 2 and words in run.err and not (tmp_path / "runs").exists()


@slow
@posix_only
def test_a_terminal_gets_a_bar_while_standard_output_stays_one_object(tmp_path):
    import pty

    terminal, far_end = pty.openpty()
    start = "import sys; from labsense.cli.main import main; sys.exit(main())"
    with subprocess.Popen(
        [sys.executable, "-c", start, *map(str, QUICK), "--probes", "3000"],
        cwd=tmp_path, stdout=subprocess.PIPE, stderr=far_end,
        env=os.environ | {"TERM": "xterm", "PYTHONUTF8": "1"},
    ) as process:  # fmt: skip
        os.close(far_end)
        shown = b""
        with suppress(OSError), os.fdopen(terminal, "rb", buffering=0) as screen:
            while more := screen.read(4096):
                shown += more
        assert json.loads(process.stdout.read())["probes"] == 3000
    assert process.returncode == 0 and "━".encode() in shown


def test_the_manual_lists_every_key_of_the_result_and_column_of_the_record():
    page = (Path(__file__).parents[2] / "docs" / "file-formats.md").read_text(encoding="utf-8")
    columns = [name for table in schema.TABLES.values() for name in re.findall(r"(\w+) [A-Z]{4}", table)]
    names = {*Result(receiver="", status="").as_dict(), *filter(str.islower, columns)}
    assert len(names) > 50 and {name for name in names if f"`{name}`" not in page} == set()
