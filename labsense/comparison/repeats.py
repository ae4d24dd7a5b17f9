"""One receiver's finished measurements, and the alarms that all of them together raise."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from scipy.special import bdtrc

from labsense.estimation.alarms import Alarm, AlarmWatch
from labsense.estimation.estimate import Estimate, estimate
from labsense.estimation.tally import Tally
from labsense.physics.blocks import Block
from labsense.physics.receivers import Receiver
from labsense.runs.measurement import Measurement
from labsense.runs.summary import least_background
from labsense.strategy.setup import Setup

# A sound measurement raises an alarm at most this often, so a long series is bound to hold a few.
_FALSE_ALARMS = 0.02
_TOO_MANY = 1e-3


@dataclass(frozen=True)
class Repeat:
    theta: float
    stderr: float
    systematic: float
    background: float
    background_stderr: float | None
    alarms: tuple[str, ...]  # their kinds
    last_block: int
    time: float  # of that block, in seconds since 1970
    course: tuple[tuple[float, float], ...]  # the photons on the sample so far, and θ, at each checkpoint

    @property
    def photons(self) -> float:
        return self.course[-1][0]


RepeatsByReceiver = Mapping[Receiver, Sequence[Repeat]]


class Repeats:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.done: list[Repeat] = []
        self.alarms: dict[str, Alarm] = {}
        self._pooled, self._watch = Tally(), AlarmWatch(setup.bench.limits.max_tes_photons)
        self._alarmed: Counter[str] = Counter()

    def tell(self, block: Block) -> None:
        self._watch.tell(self.setup.reduce(block))

    def add(
        self, measurement: Measurement, course: list[tuple[float, float]], block: int, time: float
    ) -> None:
        measurement.check(final=True)
        found, inference = measurement.inference.estimate, measurement.inference
        raised = measurement.watch.raised
        assert found is not None
        background = (
            least_background(found),
            found.fitted.get("background_photons", (0, None))[1],
        )
        errors = found.stderr, found.systematic
        self.done.append(Repeat(found.theta, *errors, *background, tuple(raised), block, time, tuple(course)))
        self._pooled.absorb(inference.pooled)
        self._alarmed.update(raised.keys())
        for kind, alarm in raised.items():
            count, among = self._alarmed[kind], len(self.done)
            if bdtrc(count - 1, among, _FALSE_ALARMS) < _TOO_MANY:
                self._raise(kind, f"{count} of its first {among} repeats", alarm)

    def together(self) -> Estimate:
        """One fit of all the repeats' blocks, each with the correction for its own phase."""
        return estimate(self.setup.model.given(self._pooled.terms()).with_reference())

    def check(self, *, final: bool) -> None:
        """Together the repeats show a misfit that is too slight for any one of them."""
        count = len(self.done)
        if not final and count & (count - 1):  # a look at each doubling
            return
        if not self._pooled.probes:  # the repeats end within their first stage
            return
        self._watch.is_due = True
        for alarm in self._watch.check(self.together(), final=final):
            self._raise(alarm.kind, "its repeats together", alarm)

    def _raise(self, kind: str, where: str, alarm: Alarm) -> None:
        receiver = self.setup.parameters.receiver
        own = f"{kind}:{receiver}"
        self.alarms.setdefault(own, Alarm(own, f"{receiver}, in {where}: {alarm.message}"))
