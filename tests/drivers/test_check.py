"""`labsense check`: blocks of full size, and what the light shows."""

import re
from pathlib import Path

import numpy as np
import pytest

from drivers.checks import check_bench
from drivers.checks.light import light_findings
from labsense.bench import load_bench
from labsense.bench.built_in import BUILT_IN
from labsense.bench.files import bench_toml
from labsense.storage.stops import Permit
from procedures import TransmittanceProcedure
from tests.drivers.helpers import bench_named, simulated
from tests.procedures.helpers import executed, served, watched

NO_FILTER = dict.fromkeys(("weights", "thresholds", "confusion"))
CLICKS = {"idler_detector": {"resolution": 1}, "return_detector": {"resolution": 1}}
SWITCH = {"switch": {"address": load_bench("counter").counter.address, "path_slot": 1, "sample_slot": 2}}
TWINS_ONLY = {"coherent_source": None, "fock_source": None, "homodyne": None}
SWAPPED = {"idler_detector": {"channel": 2}, "return_detector": {"channel": 1}}


def failures(bench, miswired=None, **truth):
    with simulated(bench, **truth) as sim:
        found = list(light_findings(sim.bench.but(**miswired or {}), Permit(), lambda: False))
        assert not sim.open_shutters and not sim.switched_while_lit
    assert all(each.advice for each in found if each.status == "failed")
    return {each.subject: each.detail for each in found if each.status == "failed"}


@pytest.mark.parametrize(
    "name", [name if name == "counter" else pytest.param(name, marks=pytest.mark.slow) for name in BUILT_IN]
)
def test_every_built_in_bench_is_ready(cli, name):
    outcome = cli("check", "--bench", name, "--open-shutters", "--json")
    assert outcome.status == 0 and outcome.err.endswith(f"{name} (simulated): ready\n")
    assert [each["status"] for each in outcome.json["findings"] if each["step"] == "light"] == ["ok"] * (
        3 if name == "broadband" else 4
    )


def test_a_fault_in_the_light_is_exit_1_by_name(cli):
    outcome = cli("check", "--bench", "counter", "--open-shutters", "--sim", "det_idler=0")
    assert outcome.status == 1 and re.search(r"failed +idler_detector +light +it is dead", outcome.out)


@pytest.mark.parametrize(
    "changes", [{}, pytest.param(SWITCH | CLICKS, marks=pytest.mark.slow)], ids=["plain", "clicks"]
)
@pytest.mark.parametrize(
    ("truth", "named"),
    [
        ({}, {}),
        ({"theta": 0.1}, {}),
        ({"theta": 1, "nb": 0}, {}),
        ({"nb": 5}, {}),
        ({"det_idler": 0}, {"idler_detector": "dead"}),
        ({"det_return": 0}, {"return_detector": "dead"}),
        ({"det_idler": 0, "det_return": 0}, {"idler_detector": "dead", "return_detector": "dead"}),
        ({"homodyne_efficiency": 0}, {"homodyne": "dead"}),
        ({"source_scale": 0.01}, {"twin_beam_source": "the source is dark"}),
        ({"probe_scale": 0.01, "theta": 0.8}, {"coherent_source": "the source is dark"}),
        ({"fock_efficiency": 0}, {"fock_source": "the source is dark"}),
        ({"omega_scale": 0.01}, {"squeezer": "its pump is dark"}),
        ({"eta_idler": 0}, {"twin_beam_source": "path to idler_detector is dark"}),
        ({"eta_return": 0}, {"paths": "return path is dark"}),
        ({"source_scale": 0.5}, {"twin_beam_source": "brighter or dimmer"}),
    ],
    ids=str,
)
def test_the_part_at_fault_is_named_and_no_other(changes, truth, named):
    found = failures(bench_named("counter", **changes), **truth)
    assert found.keys() == named.keys(), found
    assert all(cause in found[subject] for subject, cause in named.items()), found


@pytest.mark.parametrize(
    ("changes", "background"), [({}, 1), ({}, 0), (CLICKS, 1), (TWINS_ONLY, 1), (TWINS_ONLY | SWITCH, 0)]
)
def test_swapped_detectors_are_named(changes, background):
    found = failures(bench_named("counter", **changes), SWAPPED, nb=background)
    assert list(found) == ["detectors"] and "swapped" in found["detectors"]


def test_lights_on_each_others_channels_are_named():
    found = failures("counter", {"coherent_source": {"channel": 3}, "twin_beam_source": {"channel": 1}})
    assert {"coherent_source", "twin_beam_source"} <= found.keys() and "squeezer" not in found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "miswired", "named"),
    [({"det_return": 0}, {}, ["return_detector"]), ({}, {"idler": 3, "return": 1}, ["detectors"])],
)
def test_it_needs_no_pulse_filter(truth, miswired, named):
    bench = bench_named("realistic", idler_detector=NO_FILTER, return_detector=NO_FILTER)
    channels = {f"{name}_detector": {"channel": channel} for name, channel in miswired.items()}
    assert list(failures(bench, channels, **truth)) == named


def test_the_light_stays_within_the_limits():
    bench = bench_named("counter", limits={"max_tes_photons": 0.2, "max_omega": 0.3}, fock_source=None)
    assert not failures(bench, theta=1)


def test_the_plain_check_takes_full_blocks_and_moves_nothing():
    with simulated(bench_named("realistic", block_probes=3000)) as sim:
        found = {(each.subject, each.step): each for each in check_bench(sim.bench)}
        assert sim.probes_done >= 160_000 + 2 * 3000
        sent = sim.instruments["attenuator"].log + sim.instruments["switch"].log
    assert not any(re.search(r"STAT 1|CHAN1 A", command) for command in sent)
    assert found["detectors", "calibration"].detail.startswith("160,000 probes at")
    assert all(found[name, "full block"].detail.startswith("3,000") for name in ("detectors", "homodyne"))


def test_a_fault_that_only_a_full_block_meets_fails_the_check():
    with simulated(bench_named("counter", block_probes=10_000)) as sim:
        sim.inject("malformed_block", "counter", at=5000, times=np.inf)
        (found,) = (each for each in check_bench(sim.bench, True) if each.status == "failed")
    assert (found.subject, found.step) == ("detectors", "full block")


def test_plans_and_the_time_left_use_the_measured_rate(cli, tmp_path):
    # The clock gives 20,000 probes a second, of which these instruments take at most 5,000.
    with served(tmp_path, bench_named("counter", block_probes=1000), rate=5000) as (sim, bench):
        before = cli("plan", "--bench", bench, "--json").json["receivers"]["squeezer"]
        printed = re.search(
            r"1,000 probes at ([\d,]+) a second, ([\d.]+)% dead", cli("check", "--bench", bench).out
        )
        rate, dead = float(printed[1].replace(",", "")), float(printed[2]) / 100
        assert rate <= 5000 and dead == pytest.approx(1 - rate / 20_000, abs=0.006)
        after = cli("plan", "--bench", bench, "--json").json["receivers"]["squeezer"]
        assert before["seconds"] == pytest.approx(before["probes"] / 20_000)
        assert after["probes"] / after["seconds"] == pytest.approx(rate, abs=0.5)

        run = watched(TransmittanceProcedure(bench=bench, probes=1500, folder=str(tmp_path)))
        first = executed(run).updates[0]
        assert first.probes_left / first.seconds_left == pytest.approx(rate, abs=0.5)

        Path(bench).write_text(bench_toml(sim.bench.but(block_probes=2000)), encoding="utf-8")
        assert (
            cli("plan", "--bench", bench, "--json").json["receivers"]["squeezer"]["measured_rate_hz"] is None
        )
