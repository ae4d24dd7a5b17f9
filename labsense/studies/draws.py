"""The data of many trials at one setting of the receiver, each trial at its own ω."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from labsense.common.arrays import Floats, Integers
from labsense.estimation.terms import Data
from labsense.physics.optics import Optics
from labsense.physics.prediction import predict
from labsense.physics.readouts import readout_of
from labsense.physics.setting import Setting


class Law:
    """What the true bench gives at one setting. Counts are drawn and kept with the likeliest cell first."""

    def __init__(self, truth: Optics, setting: Setting) -> None:
        self.setting, self._readout = setting, readout_of(setting)
        self._prediction = predict(truth, setting)
        self._is_counted = self._readout.histogram(self._prediction) is not None
        self.cells = np.argsort(-self._prediction) if self._is_counted else np.arange(3)
        if self._is_counted:
            self._chances = self._prediction[self.cells] / self._prediction.sum()

    def draw(self, probes: int, trials: int, rng: np.random.Generator) -> Floats:
        """One column for each of `cells`, up to the last that any trial has reached."""
        if not self._is_counted:
            return self._readout.draw(self._prediction, probes, trials, rng)
        counts = rng.multinomial(probes, self._chances, size=trials)
        return counts[:, : np.bitwise_or.reduce(counts, axis=0).nonzero()[0][-1] + 1].astype(float)


class Draw:
    def __init__(
        self, law_at: Callable[[float], Law], omegas: Floats, probes: int, rng: np.random.Generator
    ) -> None:
        self._omegas = omegas
        self._parts: dict[float, tuple[Integers, Law, Floats]] = {}
        for omega, trials in _by_value(omegas):
            law = law_at(omega)
            self._parts[omega] = trials, law, law.draw(probes, trials.size, rng)
        self.laws = [law for _, law, _ in self._parts.values()]
        self.setting = law.setting

    def added_to(self, totals: Floats | None, weights_of: Callable[[Law], Floats]) -> Floats:
        """Each trial's statistics times the weights, which have a row for each of the law's cells.

        They are added to `totals` in place, where there are any yet.
        """
        is_first = totals is None
        for trials, law, drawn in self._parts.values():
            product: Floats = drawn @ weights_of(law)[: drawn.shape[1]]
            if len(self._parts) == 1:
                return product if totals is None else np.add(totals, product, out=totals)
            if totals is None:
                totals = np.empty((self._omegas.size, product.shape[1]))
            if not is_first:
                product += totals.take(trials, axis=0)
            totals[trials] = product
        assert totals is not None
        return totals

    def data(self, trials: Integers) -> Data:
        """These trials' data, as a live fit takes it."""
        omegas = self._omegas[trials]
        statistics = np.zeros((trials.size, 1, self.laws[0].cells.size))
        for omega, places in _by_value(omegas):
            members, law, drawn = self._parts[omega]
            rows = drawn[members.searchsorted(trials[places])]
            statistics[places[:, None], 0, law.cells[: drawn.shape[1]]] = rows
        numbers: dict[str, Any] = {
            "signal_photons": np.full((trials.size, 1), self.setting.signal_photons),
            "omega": omegas[:, None],
            "phase": np.full((trials.size, 1), self.setting.phase),
        }
        return Data(replace(self.setting, **numbers), statistics)


def _by_value(values: Floats) -> Iterator[tuple[float, Integers]]:
    """Each distinct value, from the lowest, with its places in order."""
    order = values.argsort(kind="stable")
    ordered = values[order]
    edges = [0, *((ordered[1:] != ordered[:-1]).nonzero()[0] + 1).tolist(), values.size]
    for start, end in pairwise(edges):
        yield float(ordered[start]), order[start:end]
