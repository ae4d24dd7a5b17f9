import numpy as np

from labsense.bench import load_bench
from labsense.calibration.fit import fit_bench
from labsense.physics.probes import Detection, Probe
from labsense.physics.setting import Setting
from tests.drawn import SIGMAS, draw_block

PROBES = 10**6


def test_a_laser_that_leaks_past_its_shutter_is_not_taken_for_the_homodynes_offset():
    """A leak of 0.0003 photons is an amplitude of 0.012, which is a sixth of a usual probe's."""
    optics, rng = load_bench("realistic").optics().but(theta=0.5), np.random.default_rng(0)
    vacuum = draw_block(optics, Setting(Probe.NONE, Detection.HOMODYNE, return_blocked=True), PROBES, rng)
    shut = draw_block(optics.but(homodyne_offset=0.012), Setting(Probe.NONE, Detection.HOMODYNE), PROBES, rng)
    fit = fit_bench(optics, [vacuum, shut])
    offset, error = fit.derived(lambda fitted: fitted.homodyne_offset)
    assert abs(offset) < SIGMAS * error and not fit.is_poor
    np.testing.assert_allclose(error, np.sqrt(0.26 / PROBES), rtol=0.02)  # that of the vacuum's mean alone
