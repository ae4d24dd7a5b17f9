"""A calibration's short visits to the fringe, each with a phase of its own, tied together as a random walk.

A run filters the phase forwards, since it must aim at the fringe. A calibration has all its data at hand, and
fits some twenty quantities with the phase, so it integrates the path out by Laplace's method instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebvander
from scipy.linalg import eigh
from scipy.ndimage import uniform_filter1d

from labsense.common.arrays import Floats
from labsense.estimation.phase import motion
from labsense.estimation.phase.fringe import CosineSeries
from labsense.estimation.terms import Constraint, Linearised, Shape, Term
from labsense.physics.blocks import Block
from labsense.physics.fisher import invert
from labsense.physics.optics import Optics
from labsense.physics.prediction import predict, with_slopes, with_values
from labsense.physics.readouts import readout_of
from labsense.physics.setting import Setting, feels_the_phase

_LEAST_CHANCE = 1e-8
# A walk this slow stands for a steady phase, whose prior would be infinitely sharp.
_STEADY = 0.01
_SCALES = (0.5, 0.6, 0.7, 0.85, 1.0, 1.2, 1.45, 1.7, 2.0)
_OFFSETS = np.linspace(-np.pi, np.pi, 32, endpoint=False)
_NEIGHBOURS = 7
_FIRST_WALK, _FIRST_SCATTER = 3.0, 0.1
# A shifter with a position sensor has no scatter, which is as likely as all the other sizes together.
_SCATTERS, _SCATTER_PRIOR = np.array([0, 0.03, 0.05, 0.08, 0.12, 0.18, 0.27]), np.array([6, 1, 1, 1, 1, 1, 1])
# Visits at like phases are tested together: alone they are too short to show a slight misfit.
_TESTED_POOLS = 5


@dataclass(frozen=True)
class Visits(Term):
    """A visit's offset is the actual phase at a setting of 0, at the time of that visit.

    The last of a model's names are these offsets, each called "phase".
    """

    setting: Setting
    phases: Floats  # as commanded
    counts: Floats  # (visits, cells)
    # Visits in an unbroken row share a burst. Between bursts switches move, and the phase may jump.
    bursts: Floats
    series: CosineSeries
    walk: float = _FIRST_WALK  # rad rms in a million probes
    scatter: float = _FIRST_SCATTER  # rad rms by which the shifter misses each command

    @classmethod
    def among(cls, blocks: Sequence[Block], optics: Optics) -> "Visits | None":
        places = [index for index, block in enumerate(blocks) if feels_the_phase(block.setting)]
        if not places:
            return None
        visits = [blocks[index] for index in places]
        signal, omega = np.mean([(each.setting.signal_photons, each.setting.omega) for each in visits], 0)
        setting = replace(visits[0].setting, signal_photons=float(signal), omega=float(omega), phase=0.0)
        series, _ = CosineSeries.long_enough(lambda at: (predict(optics.but(phase=at), setting), np.ones(1)))
        return cls(
            setting,
            np.array([each.setting.phase for each in visits]),
            np.array([each.statistics.ravel() for each in visits]),
            np.cumsum(np.diff(places, prepend=places[0]) > 1).astype(float),
            series,
        )

    @cached_property
    def probes(self) -> Floats:
        return self.counts.sum(axis=1)

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        """The matrix D that turns offsets into steps within bursts, and their covariance C at a walk of 1."""
        millions, joined = self.probes / 1e6, np.diff(self.bursts) == 0
        # An offset is a mean over its visit, so neighbouring steps share a part of the walk.
        shared = np.diag(millions[1:-1] / 6, 1)
        covariance = np.diag((millions[1:] + millions[:-1]) / 3) + shared + shared.T
        return np.diff(np.eye(millions.size), axis=0)[joined], covariance[np.ix_(joined, joined)]

    @property
    def smear(self) -> float:
        return float(motion.blur(self.walk**2 / 1e6, self.probes.mean()))

    def chances(self, optics: Optics, offsets: Floats) -> Floats:
        blurred = optics.but(phase_jitter=np.sqrt(optics.phase_jitter**2 + self.smear))
        return _at(self._tables(blurred), offsets + optics.phase_scale * self.phases)

    def first_guess(self, optics: Optics) -> tuple[float, Floats]:
        """The phase scale and the offsets, from a scan: the fringe is periodic, and a climb is local."""
        tables, best = self._tables(optics), (-np.inf, 1.0, self.phases)
        for scale in _SCALES:
            chances = _at(tables, _OFFSETS[:, None] + scale * self.phases)
            logs = np.einsum("ovc,vc->ov", np.log(chances), self.counts)
            logs -= np.einsum(
                "vc,vc->v", np.log(_at(tables, np.full(self.phases.size, np.pi / 2))), self.counts
            )
            bursts = np.split(logs, np.flatnonzero(np.diff(self.bursts)) + 1, axis=1)
            local = np.hstack([uniform_filter1d(each, _NEIGHBOURS, axis=1) for each in bursts])
            if (height := local.max(axis=0).sum()) > best[0]:
                best = height, scale, np.unwrap(_OFFSETS[local.argmax(axis=0)])
        return best[1:]

    def shape(self, optics: Optics, names: Sequence[str], values: Floats, held: int) -> Shape:
        """At one point, with nothing held."""
        chances, moving, turning = self._with_slopes(optics, names, values[0])
        # Where the tables are only as good as their interpolation, the floor holds and nothing moves.
        felt = chances > _LEAST_CHANCE
        surprise = felt * (self.counts / chances - self.probes[:, None])
        weights = felt * (self.probes[:, None] + self.counts / chances) / (2 * chances)
        flat = moving.reshape(len(moving), -1)
        mixed = np.einsum("kvc,vc->kv", moving, weights * turning)
        curvature = np.block(
            [[(flat * weights.ravel()) @ flat.T, mixed], [mixed.T, np.diag((weights * turning**2).sum(1))]]
        )
        gradient = np.concatenate([flat @ surprise.ravel(), (turning * surprise).sum(axis=1)])
        log = np.sum(self.counts * np.log(chances) - self.probes[:, None] * chances)
        return Shape(np.array([log]), gradient[None], curvature[None])

    def linearised(self, optics: Optics, names: Sequence[str], point: Floats) -> Linearised:
        chances, moving, _ = self._with_slopes(optics, names, point)
        offsets, scale = point[len(moving) :], with_values(optics, names, point).phase_scale
        order = np.argsort(np.cos(offsets + scale * self.phases))
        members = np.array(
            [np.isin(np.arange(order.size), each) for each in np.array_split(order, _TESTED_POOLS)]
        )
        shares = members * self.probes / (members @ self.probes)[:, None]
        slopes = np.pad(shares @ moving, [(0, offsets.size), (0, 0), (0, 0)])
        return Linearised(readout_of(self.setting), members @ self.counts, shares @ chances, slopes)

    def prior(self, others: int) -> Constraint:
        """That of the offsets, which follow so many other values: steps have walk² C + scatter² D Dᵀ."""
        steps, walked = self._steps
        covariance = max(self.walk, _STEADY) ** 2 * walked + self.scatter**2 * steps @ steps.T
        root = np.pad(np.linalg.solve(np.linalg.cholesky(covariance), steps), [(0, 0), (others, 0)])
        return Constraint(np.zeros(root.shape[1]), root)

    def with_likeliest_motion(self, offsets: Floats, gradient: Floats, curvature: Floats) -> "Visits":
        """With the posterior's median walk and scatter, from the local shape of the model without `prior`.

        The counts alone give the steps with a normal error, to which the prior adds its own covariance.
        """
        (steps, walked), size, errors = self._steps, offsets.size, invert(curvature)
        seen, noise = (
            steps @ (offsets + (errors @ gradient)[-size:]),
            steps @ errors[-size:, -size:] @ steps.T,
        )
        evidence = np.zeros((_SCATTERS.size, motion.WALKS.size))
        for row, scatter in enumerate(_SCATTERS):
            eigenvalues, vectors = eigh(noise + scatter**2 * steps @ steps.T, walked)
            variances = np.maximum(eigenvalues, 0) + np.maximum(motion.WALKS, _STEADY)[:, None] ** 2
            evidence[row] = -np.sum(np.log(variances) + (seen @ vectors) ** 2 / variances, axis=1) / 2
        evidence[:, ~motion.PLAIN_WALKS] = -np.inf
        weights = np.outer(_SCATTER_PRIOR, motion.PRIOR) * np.exp(evidence - evidence.max())
        middle = np.searchsorted(np.cumsum(weights.sum(axis=1)), weights.sum() / 2)
        return replace(self, walk=motion.median_walk(weights.sum(axis=0)), scatter=float(_SCATTERS[middle]))

    def _with_slopes(
        self, optics: Optics, names: Sequence[str], point: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Each visit's chances, their slopes in the optics, and their slope in the visit's own offset."""
        size = len(names) - self.phases.size
        names, values, offsets = names[:size], point[:size], point[size:]
        blurred = values + self.smear * np.equal(names, "phase_jitter")
        tables, slopes = with_slopes(self._tables, optics, names, blurred[None])
        phases = offsets + with_values(optics, names, values).phase_scale * self.phases
        series = chebder(tables)
        turning = -np.sin(phases)[:, None] * (chebvander(np.cos(phases), len(series) - 1) @ series)
        moving = chebvander(np.cos(phases), len(tables) - 1) @ slopes
        moving[np.equal(names, "phase_scale")] = self.phases[:, None] * turning
        return _at(tables, phases), moving, turning

    def _tables(self, optics: Optics) -> Floats:
        """The series of each cell's chance, [term, cell]."""
        return self.series.coefficients(predict(optics.but(phase=self.series.phases), self.setting), axis=-2)


def _at(tables: Floats, phases: Floats) -> Floats:
    return np.maximum(chebvander(np.cos(phases), len(tables) - 1) @ tables, _LEAST_CHANCE)
