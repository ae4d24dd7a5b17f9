"""A bypass that loses 10% more than the path through the holder, whose ratio is therefore 1 / 0.9."""

import pytest

from labsense.calibration.file import load_calibration
from labsense.options.parameters import Parameters
from labsense.strategy.setup import Setup
from tests.drivers.helpers import bench_named
from tests.lit import LitBench
from tests.procedures.helpers import SIGMAS, bench_file, executed, resumed, served
from tests.procedures.test_calibrating import SWITCH, calibrating
from tests.records.test_released_formats import FIXTURES

SWITCHED = bench_named("counter", switch=SWITCH)
NO_LASER = {"coherent_source": None, "homodyne": None, "squeezer": None}


def assert_finds(calibration, ratio, within):
    found = calibration.quantities["empty_holder"]
    assert abs(found.value - ratio) < SIGMAS * found.uncertainty < within


@pytest.fixture(scope="module")
def lossy():
    lit = LitBench(SWITCHED, {"bypass_loss": 0.2, "theta": 0.7, "nb": 0.1}, 0)
    return lit, lit.calibrate(400_000, empty_holder=True, signal_photons=0.3, background_photons=0.1)


@pytest.mark.parametrize(
    "options",
    [{"receiver": "coherent"}, {"receiver": "fock"}, {"track_phase": True, "reference": True}],
    ids=["coherent", "fock", "tracked"],
)
def test_a_lossy_bypass_is_not_taken_for_a_clearer_sample(lossy, options):
    lit, calibration = lossy
    assert_finds(calibration, 1 / 0.8, 0.06)
    result = lit.run(calibration, probes=100_000, signal_photons=0.3, **options)
    assert abs(result.theta - 0.7) < SIGMAS * result.error < (0.7 / 0.8 - 0.7) / 2 and not result.alarms
    ratio = calibration.quantities["empty_holder"]
    expected = result.theta * ratio.uncertainty / ratio.value
    assert result.systematic_by_cause["holder against bypass"] == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("lacking", [NO_LASER, NO_LASER | {"twin_beam_source": None}], ids=["twins", "fock"])
def test_a_bench_with_no_laser_counts_photons_by_each_path(lacking):
    bench = bench_named("counter", switch={"address": "simulated", "sample_slot": 2}, **lacking)
    lit = LitBench(bench, {"bypass_loss": 0.2, "nb": 0.2, "reference_background": 0.7}, 0)
    assert_finds(lit.take_steps(1_000_000, empty_holder=True).calibration(), 1 / 0.8, 0.15)


def test_a_sample_that_was_left_in_its_holder_is_noticed():
    lit = LitBench(SWITCHED, {}, 0)
    session = lit.take_steps(100_000, empty_holder=True)
    session.tell(session.holder_step, [lit.measure(each, 10_000) for each, _ in session.holder_step.requests])
    assert "really out of its holder" in session.calibration().warnings[-1]


def test_hands_empty_the_holder_in_the_dark_also_after_a_resume_and_its_light_is_no_dose(tmp_path):
    asked = []
    with served(tmp_path, SWITCHED.but(limits={"max_dose_photons": 1000.0}), bypass_loss=0.1) as (sim, bench):

        def obey(instruction):
            asked.append((instruction.split()[0], sim.open_shutters))
            sim.move_sample("Put the sample in" in instruction)
            return True

        first = calibrating(tmp_path, bench)
        first.empty_holder, first.ask_operator = True, obey
        first.should_stop = lambda: sum(each.block.setting.signal_photons > 3 for each in first.updates) > 5
        assert executed(first).outcome.status == "aborted" and "put the sample in" in first.events[-1][1]
        sim.move_sample(True)
        again = resumed(first.outcome.record)
        again.ask_operator = obey
        executed(again)
        assert not sim.switched_while_lit
    assert asked == [("Take", set()), ("Take", set()), ("Put", set())]
    assert_finds(load_calibration(again.path), 1 / 0.9, 0.15)
    assert sum(each.probes for each in again.result.data.readings if "holder" in each.step) == 200_000 / 10


def test_a_dry_run_lends_its_own_hands(cli, tmp_path):
    words = ["--bench", bench_file(tmp_path, switch=SWITCH), "--probes", "1e5", "--sim", "bypass_loss=0.1"]
    found = cli("calibrate", *words, "--empty-holder", "--seed", 0, "--json").json
    assert_finds(load_calibration(found["file"]), 1 / 0.9, 0.15)


def test_a_bench_with_no_sample_switch_needs_none(cli):
    refused = cli("calibrate", "--bench", "counter", "--empty-holder")
    assert refused.status == 2 and "needs none" in refused.err


def test_a_real_bench_says_what_it_trusts_until_the_holder_is_measured(lossy):
    def says_so(bench, calibration, **options):
        return any(
            "--empty-holder" in each for each in Setup(bench, Parameters(**options), calibration).warnings()
        )

    real, unmeasured = SWITCHED.but(simulated=False), load_calibration(FIXTURES / "calibration-2.json")
    assert says_so(real, unmeasured, reference=False) and says_so(real, None, reference=True)
    assert not says_so(real, lossy[1]) and not says_so(real, None, reference=False)
    assert not says_so(SWITCHED, unmeasured) and not says_so(real.but(switch=None), unmeasured)
