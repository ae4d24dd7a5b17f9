"""Compares one stretch of a run with the next: nB, ω and the path's loss are followed, and θ must stay."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import chdtrc

from labsense.common.arrays import Floats
from labsense.estimation.model import Model
from labsense.estimation.tally import Tally
from labsense.physics.fisher import invert
from labsense.physics.optics import Optics
from labsense.physics.setting import Setting

# What can change: θ, and then the fitted quantity behind each of LEVELS.
_NAMES = ("theta", "background_photons", "omega_scale", "empty_beam")
_THETA, _BACKGROUND = 0, 1
_CAUSES = (
    "the sample's θ, or the pump's power or phase, is changing",
    "the background light is changing",
    "the receiver's pump power is changing",
    "the loss of the return path, or the alignment, is changing",
)
_MOST_STRETCHES = 12
# A score counts as normal once it rests on this many effective events.
_LEAST_EVENTS = 50
# A quantity is followed once the chance that it is steady is this small, and for as long as it stays
# within this factor of its mean.
_FOLLOWED_BELOW = 3e-3
_WIDEST_LEVEL = 1.3
_STEP = 1e-6
# A pool with so small a mean cosine mixes all phases. Its counts scatter more than their law says.
_SEARCHING_BELOW = 0.2
# Settings with less of the information than this get no steady error of their own.
_LEAST_SHARE = 1e-3

# For like settings: the scores, their covariance and their fourth moments, all for relative changes.
_Stretch = defaultdict[Hashable, Tally]
_Scores = Mapping[Hashable, tuple[Floats, Floats, Floats]]


@dataclass(frozen=True)
class Drift:
    chance: float = 1.0  # of data like these, were all steady that is not followed
    cause: str = ""
    changes: Mapping[str, float] = field(default_factory=dict)  # relative, of what is followed
    levelled: Tally | None = None  # the run at each stretch's own levels, where any is followed


class Stretches:
    """The run cut into a bounded number of consecutive stretches of about equal length."""

    def __init__(self) -> None:
        self._stretches: list[_Stretch] = [defaultdict(Tally)]
        self._length = 256
        self._scored_at: Optics | None = None
        self._scores: list[_Scores] = []  # of the first stretches, which have ended

    @property
    def tallies(self) -> list[Tally]:
        return [tally for stretch in self._stretches for tally in stretch.values()]

    def add(self, tally: Tally, setting: Setting) -> None:
        """These blocks, which were all taken near this setting, stay in one stretch."""
        if _probes(self._stretches[-1]) >= self._length:
            if len(self._stretches) == _MOST_STRETCHES:
                for earlier, later in zip(self._stretches[::2], self._stretches[1::2], strict=True):
                    for like, own in later.items():
                        earlier[like].absorb(own)
                self._stretches, self._scores = self._stretches[::2], []
                self._length = max(2 * self._length, _probes(self._stretches[-1]))
            self._stretches.append(defaultdict(Tally))
        like = setting.detection, setting.sample_in, round(10 * math.log(setting.omega + 1e-9))
        self._stretches[-1][like].absorb(tally)

    def drift(self, optics: Optics, fitted: Sequence[str], scatter: float = 1.0) -> Drift:
        """`optics` is near the best fit. Only what is fitted is followed. `scatter` widens the variances."""
        if optics != self._scored_at:
            self._scored_at, self._scores = optics, []
        self._scores += [_scores(each, optics) for each in self._stretches[len(self._scores) : -1]]
        stretches = _Comparison([*self._scores, _scores(self._stretches[-1], optics)], scatter)
        free = [_THETA, *(index for index, name in enumerate(_NAMES) if name in fitted)]
        chances = dict(zip(free, stretches.chances(free), strict=True))
        if _BACKGROUND not in free:
            chances[_BACKGROUND] = stretches.chances([*free, _BACKGROUND])[-1]
        # The tuner changes ω as time goes on, so much of a slow drift lies between unlike settings.
        overall = dict(zip(free, stretches.chances(free, like_only=False), strict=True))
        followed = [index for index in free[1:] if min(chances[index], overall[index]) < _FOLLOWED_BELOW]
        levels = np.ones((len(self._stretches), len(_NAMES)))
        if followed:
            levels[:, followed] += stretches.changes(free)[:, [free.index(index) for index in followed]]
        bounded = np.clip(levels, 1 / _WIDEST_LEVEL, _WIDEST_LEVEL)
        held = [index for index in followed if (bounded[:, index] == levels[:, index]).all()]
        doubted = {index: chance for index, chance in chances.items() if index not in held}
        blamed = min(doubted, key=doubted.__getitem__)
        # A change that is not allowed for shows in θ too, so θ is blamed last.
        blamed = next((index for index, chance in doubted.items() if index and chance < 1e-6), blamed)
        found = Drift(min(len(doubted) * min(doubted.values()), 1.0), _CAUSES[blamed])
        if not followed:
            return found
        levelled = Tally()
        for stretch, own in zip(self._stretches, bounded, strict=True):
            for tally in stretch.values():
                levelled.absorb(tally, dict(zip(_NAMES, own, strict=True)))
        changes = {_NAMES[index]: float(np.ptp(levels[:, index])) for index in followed}
        return replace(found, changes=changes, levelled=levelled)


class _Comparison:
    def __init__(self, stretches: Sequence[_Scores], scatter: float) -> None:
        self._scatter = scatter
        kinds = list(dict.fromkeys(kind for stretch in stretches for kind in stretch))
        size = len(_NAMES)
        self._scores, fourths = np.zeros((2, len(stretches), len(kinds), size))
        self._information = np.zeros((len(stretches), len(kinds), size, size))
        for row, stretch in enumerate(stretches):
            for kind, parts in stretch.items():
                place = row, kinds.index(kind)
                self._scores[place], self._information[place], fourths[place] = parts
        seconds = self._information.diagonal(axis1=2, axis2=3).sum(axis=1)
        self._is_normal = seconds**2 > _LEAST_EVENTS * fourths.sum(axis=1)

    def chances(self, free: Sequence[int], *, like_only: bool = True) -> Floats:
        """For each quantity, the p-value of its being steady whatever the others do."""
        scores, information = self._scores[..., free], self._information[..., free, :][..., free]
        # With `like_only`, each kind of setting has its own steady error, which is then no drift.
        over = 0 if like_only else (0, 1)
        steady = invert(information.sum(axis=over)) @ scores.sum(axis=over)[..., None]
        changes, variances = _solve(scores - (information @ steady)[..., 0], information)
        # A stretch that cannot tell a quantity from the others has nothing to say about it.
        alone = information.diagonal(axis1=2, axis2=3).sum(axis=1)
        used = self._is_normal[:, free] & (variances * alone < 1e3)
        weights, freedom = used / variances, used.sum(axis=0) - 1
        # The two paths change their settings at other times, so θ is compared with the others left free.
        shares = information[..., _THETA, _THETA] / (alone[:, _THETA, None] + 1e-300)
        thetas, root = _solve(scores, information)[0][:, _THETA], np.sqrt(weights[:, _THETA])
        offsets, _, rank, _ = np.linalg.lstsq(shares * root[:, None], thetas * root, rcond=_LEAST_SHARE)
        changes[:, _THETA], freedom[_THETA] = thetas - shares @ offsets, used[:, _THETA].sum() - rank
        chi_square = (weights * changes**2).sum(axis=0) / self._scatter
        return np.where(freedom > 0, chdtrc(np.maximum(freedom, 1), chi_square), 1.0)

    def changes(self, free: Sequence[int]) -> Floats:
        """[stretch, quantity], about the run's mean, and shrunk towards it as far as they are noise."""
        changes, variances = _solve(self._scores[..., free], self._information[..., free, :][..., free])
        weights = 1 / variances
        changes = changes - np.average(changes, axis=0, weights=weights)
        spread = np.average(changes**2, axis=0, weights=weights)
        # A short stretch would otherwise take a wild level.
        return changes * np.where(variances > spread, spread / variances, 1.0)


def _solve(scores: Floats, information: Floats) -> tuple[Floats, Floats]:
    """Each stretch's changes and their variances."""
    covariance = invert(information.sum(axis=1))
    return (covariance @ scores.sum(axis=1)[..., None])[..., 0], covariance.diagonal(axis1=1, axis2=2)


def _probes(stretch: _Stretch) -> int:
    return sum(tally.probes for tally in stretch.values())


def _scores(stretch: _Stretch, optics: Optics) -> _Scores:
    found = {}
    for like, tally in stretch.items():
        model = Model(optics, ("theta", *_NAMES[1:])).given(tally.terms())
        (data,), point = model.data, model.believed
        part = data.linearised(optics, model.names, point)
        is_used = (
            np.abs(np.ones(len(part.statistics)) if data.cosines is None else data.cosines[0])
            >= _SEARCHING_BELOW
        )
        slopes = part.slopes * (np.maximum(point, [1e-3, 0, 0, 0])[:, None] * is_used)[..., None]
        part = replace(part, slopes=slopes)
        fourths = (
            part.readout.fourth_cumulants(part.prediction, slopes)
            @ part.readout.probes(part.statistics)[:, 0]
        )
        found[like] = part.score(), part.information(), fourths
    return found
