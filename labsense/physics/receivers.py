"""Each receiver, described once. Callers ask what it can do, never what it is called."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import Self

from labsense.errors import InputError
from labsense.physics.probes import Detection, Probe


@dataclass(frozen=True, kw_only=True)
class Design:
    """Nothing has a default, so a receiver that is described in part fails on import."""

    name: str  # as typed, and as records store it
    words: str  # its name in a sentence
    summary: str  # what it does, for the help
    probe: Probe
    detection: Detection
    on_diodes: Detection | None  # what takes its place on a bench with photodiodes, if anything
    pump_phase: float | None  # radians: 0 de-amplifies, π amplifies. None where it has no pump
    can_chop: bool  # whether it can alternate with the opposite pump phase, and fit ω
    can_count_idler_alone: bool  # instead of both beams
    reports_gain: bool  # whether its setting is given as G = cosh² ω
    effort: float  # how hard it is to build: a plan prefers the lower of two that do as well
    colour: str  # in figures; from the Okabe–Ito palette, which colour-blind readers can tell apart

    def __post_init__(self) -> None:
        pumped, twins = self.pump_phase is not None, self.probe is Probe.TWIN_BEAM
        homodyne, both = self.detection is Detection.HOMODYNE, self.detection is Detection.BOTH
        for broken, rule in (
            (self.name != self.name.lower(), "its name must be in lower case"),
            (self.probe is Probe.NONE, "it must send light"),
            ((pumped or self.detection.counts_idler) and not twins, "only twin beams have an idler"),
            (homodyne != (self.probe is Probe.COHERENT), "homodyne detection goes with coherent probes"),
            ((self.can_chop or self.reports_gain) and not pumped, "chopping and a gain need a pump_phase"),
            (self.can_count_idler_alone and not both, "can_count_idler_alone needs both beams counted"),
        ):
            if broken:
                raise TypeError(f"receiver {self.name}: {rule}")


class Receiver(StrEnum):
    """A receiver's name, with its `design`."""

    design: Design

    SQUEEZER = Design(
        name="squeezer",
        words="the squeezer receiver",
        summary="the optimal one",
        probe=Probe.TWIN_BEAM,
        detection=Detection.BOTH,
        on_diodes=None,
        pump_phase=0.0,
        can_chop=True,
        can_count_idler_alone=True,
        reports_gain=False,
        effort=4,
        colour="#0072B2",
    )
    OPA = Design(
        name="opa",
        words="the OPA receiver",
        summary="amplifies and counts the idler",
        probe=Probe.TWIN_BEAM,
        detection=Detection.IDLER,
        on_diodes=Detection.DIODE,
        pump_phase=math.pi,
        can_chop=False,
        can_count_idler_alone=False,
        reports_gain=True,
        effort=3,
        colour="#009E73",
    )
    HERALDED = Design(
        name="heralded",
        words="the heralded receiver",
        summary="counts both twin beams",
        probe=Probe.TWIN_BEAM,
        detection=Detection.BOTH,
        on_diodes=None,
        pump_phase=None,
        can_chop=False,
        can_count_idler_alone=False,
        reports_gain=False,
        effort=2,
        colour="#CC79A7",
    )
    COHERENT = Design(
        name="coherent",
        words="the coherent probe",
        summary="the classical reference",
        probe=Probe.COHERENT,
        detection=Detection.HOMODYNE,
        on_diodes=Detection.FLIPPED_HOMODYNE,
        pump_phase=None,
        can_chop=False,
        can_count_idler_alone=False,
        reports_gain=False,
        effort=1,
        colour="#D55E00",
    )
    FOCK = Design(
        name="fock",
        words="Fock probes",
        summary="number states",
        probe=Probe.FOCK,
        detection=Detection.RETURN,
        on_diodes=None,
        pump_phase=None,
        can_chop=False,
        can_count_idler_alone=False,
        reports_gain=False,
        effort=5,
        colour="#E69F00",
    )
    CONJUGATE = Design(
        name="conjugate",
        words="the conjugate receiver",
        summary="mixes the idler with the return's phase conjugate, on two photodiodes",
        probe=Probe.TWIN_BEAM,
        detection=Detection.BALANCED,
        on_diodes=Detection.BALANCED,
        pump_phase=0.0,
        can_chop=False,
        can_count_idler_alone=False,
        reports_gain=True,
        effort=3.5,
        colour="#56B4E9",
    )

    def __new__(cls, design: object) -> Self:
        if not isinstance(design, Design):
            raise TypeError(f"receiver {design}: describe it with a Design, as the others are")
        member = str.__new__(cls, design.name)
        member._value_, member.design = design.name, design
        return member

    @classmethod
    def _missing_(cls, value: object) -> Self:
        for member in cls:
            if isinstance(value, str) and value.strip().lower() == member:
                return member
        raise InputError(f"receiver: must be one of {', '.join(cls)}, not {value!r}")

    @property
    def is_tuned(self) -> bool:
        """Whether it has a pump, whose ω a run chooses from a rough θ."""
        return self.design.pump_phase is not None

    @property
    def depends_on_phase(self) -> bool:
        """Whether its counts move with the pump phase, which a run can then track."""
        return self.design.pump_phase is not None

    @property
    def counts_photons(self) -> bool:
        return self.design.detection.counts_idler or self.design.detection.counts_return

    @property
    def sends_fock_states(self) -> bool:
        """Such probes take their photon number from the bench, and not from nS."""
        return self.design.probe is Probe.FOCK

    @property
    def is_classical(self) -> bool:
        """Whether it is the laser against which the others' gain is taken."""
        return self.design.probe is Probe.COHERENT

    def pump_phases(self, *, chopped: bool) -> tuple[float, ...]:
        """The actual phases that it takes in turn; none without a pump."""
        if (phase := self.design.pump_phase) is None:
            return ()
        return (phase, (phase + math.pi) % math.tau) if chopped else (phase,)

    def detection(self, *, idler_only: bool) -> Detection:
        return Detection.IDLER if idler_only and self.design.can_count_idler_alone else self.design.detection


def receivers_that(can: Callable[[Receiver], bool]) -> str:
    """For a message: "the fock receiver", "the squeezer and opa receivers" or "every receiver but fock"."""
    if len(unable := [each for each in Receiver if not can(each)]) == 1:
        return f"every receiver but {unable[0]}"
    *others, last = filter(can, Receiver)
    return f"the {', '.join(others)} and {last} receivers" if others else f"the {last} receiver"
