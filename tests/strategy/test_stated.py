from pathlib import Path

import pytest

import labsense
from labsense.bench import load_bench
from labsense.calibration.file import load_calibration
from labsense.options.parameters import Parameters
from labsense.strategy.setup import believed_optics, believed_uncertainty
from labsense.strategy.stated import with_modes

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("calibration-?.json")), ids=lambda path: path.stem)
def test_stated_modes_overrule_a_calibration(path):
    bench, calibration = with_modes(load_bench("realistic"), load_calibration(path), 2.5)
    assert believed_optics(calibration.applied_to(bench), Parameters(), calibration).modes == 2.5
    assert believed_uncertainty(bench, Parameters(), calibration).names.count("modes") == 1


def test_five_modes_need_a_fifth_of_the_probes():
    one, five = (labsense.plan(0.5, modes=modes).receivers["squeezer"].probes for modes in (1, 5))
    assert one / five == pytest.approx(5, rel=0.02)
