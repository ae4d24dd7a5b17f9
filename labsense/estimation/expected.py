"""The error budget that data at given settings are expected to give."""

from collections.abc import Sequence

from labsense.estimation.estimate import Budget, error_budget
from labsense.estimation.inference import Model
from labsense.estimation.tally import Tally
from labsense.physics.blocks import Block
from labsense.physics.prediction import AMPLITUDE, predict, values_of
from labsense.physics.readouts import readout_of
from labsense.physics.setting import Setting

PROBES = 1_000_000


def expected_budget(
    model: Model, settings: Sequence[Setting], reference: Sequence[Setting] = (), share: float = 0.0
) -> Budget:
    """At the model's own θ, for PROBES on the sample and `share` as many that bypass it."""
    model = model.with_reference() if reference else model
    tally = Tally(
        Block(each, readout_of(each).expected(predict(model.optics, each), round(probes / len(path))))
        for path, probes in ((settings, PROBES), (reference, share * PROBES))
        for each in path
    )
    names = (AMPLITUDE, *model.fitted)
    values = values_of(model.optics, names)
    return error_budget(tally.likelihood(model.optics), names, values, model.uncertainty)
