"""Whether a calibration's data fit its model."""

import numpy as np

from labsense.calibration.fringe import Visits
from labsense.common.arrays import Floats
from labsense.estimation.likelihood import Likelihood
from labsense.estimation.misfit import Misfit
from labsense.physics.prediction import predict
from labsense.physics.readouts import Readout, readout_of

# Visits at like phases are tested together: alone they are too short to show a slight misfit.
_FRINGE_BINS = 5


def goodness_of_fit(steady: Likelihood, fringe: tuple[Visits, Floats, float] | None, fitted: int) -> Misfit:
    """The deviance at the fit. `fringe` holds the visits, their offsets and the walk."""
    tested: list[tuple[Readout, Floats, Floats]] = []
    for group in steady.groups:
        statistics = group.statistics[0]
        predicted = predict(steady.optics, group.setting)
        predicted = np.broadcast_to(predicted, (1, len(statistics), predicted.shape[-1]))[0]
        tested += [(readout_of(group.setting), *each) for each in zip(statistics, predicted, strict=True)]
    if fringe:
        visits, offsets, walk = fringe
        expected = visits.probes[:, None] * visits.chances(steady.optics, offsets, walk)
        order = np.argsort(np.cos(offsets + steady.optics.phase_scale * visits.phases))
        for like in np.array_split(order, _FRINGE_BINS):
            mean = expected[like].sum(0) / visits.probes[like].sum()
            tested.append((readout_of(visits.setting), visits.counts[like].sum(0), mean))
    found = [readout.residuals(data, mean, np.zeros((0, mean.size))) for readout, data, mean in tested]
    every = np.concatenate([each[0] for each in found])
    return Misfit(float(every @ every), every.size - sum(each[2] for each in found) - fitted)
