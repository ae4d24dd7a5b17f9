"""What a bench offers: its receivers, the options that act on them, and its defaults."""

from collections.abc import Mapping
from typing import Any

from labsense.bench import Bench
from labsense.calibration.steps import DEFAULT_PROBES
from labsense.errors import InputError
from labsense.options.parameters import OPTIONS
from labsense.physics.readouts import READOUTS
from labsense.physics.receivers import Receiver
from labsense.physics.setting import Setting
from labsense.strategy.safeguards import has_phase


def with_defaults(bench: Bench, given: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Run options, with the bench's own for each that it can set and that is missing, None or empty.

    nB is not among them. A calibration overrules the bench's, so it comes through `Bench.optics`.
    """
    options = dict(given or {})
    for name, option in OPTIONS.items():
        if option.about.by_bench and options.get(name) in (None, ""):
            built = bench.diode_receivers if name == "receiver" else []
            options[name] = getattr(bench.defaults, name) or next(iter(built), option.default)
    return options


def has_own_defaults(bench: Bench) -> bool:
    return bool(bench.diode_receivers or bench.defaults.model_dump(exclude_none=True))


def calibration_probes(bench: Bench) -> int:
    return bench.defaults.calibration_probes or DEFAULT_PROBES


def against_a_laser(bench: Bench, receiver: Receiver | None = None) -> list[Receiver]:
    """What a comparison takes: this receiver or the bench's, and a laser. For a laser, the first other."""
    wanted = receiver, with_defaults(bench)["receiver"], *bench.diode_receivers, OPTIONS["receiver"].default
    return [next(each for each in wanted if each and not each.is_classical), Receiver.COHERENT]


def receivers_of(bench: Bench, *, idler_only: bool = False) -> list[Receiver]:
    """Those for which it has the sources, the pump and the detectors."""

    def is_built(receiver: Receiver) -> bool:
        try:
            detection = bench.detection_for(receiver, idler_only=idler_only)
            bench.check_setting(Setting(receiver.design.probe, detection))
        except InputError:
            return False
        return bench.squeezer is not None or not receiver.is_tuned

    return list(filter(is_built, Receiver))


def has_effect(name: str, receiver: Receiver, bench: Bench) -> bool:
    """Whether this run option does anything for that receiver, on this bench."""
    if not OPTIONS[name].about.applies(receiver):
        return False
    try:
        detection = bench.detection_for(receiver)
    except InputError:  # The run says so itself.
        return True
    return {
        "track_phase": has_phase(receiver, bench),
        "fit_background": READOUTS[detection].shows_background,
        "idler_resolution": detection.counts_idler,
        "return_resolution": detection.counts_return,
    }.get(name, True)
