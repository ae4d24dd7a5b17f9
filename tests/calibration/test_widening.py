import numpy as np
import pytest

from labsense.calibration import fit
from labsense.physics.blocks import Block
from labsense.physics.optics import Optics
from labsense.physics.probes import Detection, Probe
from labsense.physics.readouts.count_table import count_table
from labsense.physics.setting import Setting


def blocks_whose_source_misses_by(share):
    """Noiseless counts at five levels, which are in turn too bright and too dim."""
    blocks = []
    for number, photons in enumerate(np.geomspace(0.02, 0.3, 5)):
        setting = Setting(Probe.TWIN_BEAM, Detection.BOTH, float(photons), sample_in=False)
        truth = Optics(eta_idler=0.8, source_scale=1 + share * (-1) ** number)
        blocks.append(Block(setting, 1e6 * count_table(truth, setting)))
    return blocks


@pytest.mark.parametrize(("share", "is_poor"), [(0.0, False), (0.03, True)])
def test_a_poor_fit_alone_widens_the_errors_by_the_birge_ratio(monkeypatch, share, is_poor):
    blocks = blocks_whose_source_misses_by(share)
    found = fit.fit_bench(Optics(eta_idler=0.8), blocks)
    monkeypatch.setattr(fit, "POOR_FIT", 0.0)
    unwidened = fit.fit_bench(Optics(eta_idler=0.8), blocks)
    ratio = np.sqrt(found.misfit.chi_square / found.misfit.freedom)
    assert (ratio > 2) == is_poor
    assert found.uncertainty.sigmas == pytest.approx(unwidened.uncertainty.sigmas * (ratio if is_poor else 1))
