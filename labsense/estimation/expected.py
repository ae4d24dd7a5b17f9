"""What a model expects of data that are yet to be taken."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from labsense.estimation.budget import Budget, error_budget
from labsense.estimation.model import Model
from labsense.estimation.tally import Tally
from labsense.physics.blocks import Block
from labsense.physics.fisher import fisher_information
from labsense.physics.optics import Optics
from labsense.physics.prediction import predict
from labsense.physics.probes import Detection, Probe
from labsense.physics.readouts import readout_of
from labsense.physics.setting import Setting

PROBES = 1_000_000


class Planned(NamedTuple):
    """So many probes at a setting. Where the phase will be tracked, its mean cosine stands in for it."""

    setting: Setting
    probes: float
    cosine: float | None = None


def evenly(settings: Sequence[Setting], probes: float = PROBES) -> list[Planned]:
    return [Planned(setting, probes / len(settings)) for setting in settings]


def expecting(model: Model, design: Iterable[Planned]) -> Model:
    """The model with data that equal its own expectation, which is known as the Asimov data set."""
    tally = Tally()
    for setting, probes, cosine in design:
        optics = (
            model.optics if cosine is None else model.optics.but(phase=np.arccos(cosine), phase_scale=0.0)
        )
        tally.add(
            Block(setting, readout_of(setting).expected(predict(optics, setting), round(probes))), cosine
        )
    return model.given(tally.terms())


def expected_budget(model: Model, design: Sequence[Planned]) -> Budget:
    """At the model's own θ."""
    model = expecting(model, design).with_reference()
    return error_budget(model, model.believed)


def fringe_information(model: Model) -> float:
    """The Fisher information about the cosine of the pump phase, in the data whose phase is tracked."""
    tracked = (
        replace(data, cosines=np.zeros_like(data.cosines), cosine_errors=np.ones_like(data.cosines))
        for data in model.data
        if data.cosines is not None
    )
    plain = Model(model.optics).given(tracked)
    return sum(part.cosine_information() for part in plain.linearised(plain.believed))


def laser_variance(optics: Optics, photons: float) -> float:
    """The Cramér–Rao bound of one coherent probe on this bench, with everything but θ known.

    It puts exactly these photons on the sample, and the twin beams' flaws do not touch it.
    """
    laser = Setting(Probe.COHERENT, Detection.HOMODYNE, photons)
    return float(1 / fisher_information(optics.but(probe_scale=1.0, empty_beam=1.0), [laser]))
