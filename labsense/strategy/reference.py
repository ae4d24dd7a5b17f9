"""The blocks that bypass the sample. They add no dose, so they can be bright and few."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from labsense.estimation.expected import PROBES, evenly, expected_budget
from labsense.estimation.model import Model
from labsense.physics.fisher import fisher_information
from labsense.physics.setting import Setting

BRIGHTNESS = (1, 10, 30, 100)  # the nS that are tried, over the run's
_LARGEST_SHARE, _SMALLEST_SHARE = 0.3, 0.05


@dataclass(frozen=True)
class Reference:
    settings: tuple[Setting, ...]
    share: float  # its probes over those on the sample


def best_reference(
    model: Model, on_sample: Sequence[Setting], candidates: Iterable[tuple[Setting, ...]], probes: float
) -> Reference:
    """The one that leaves the least error after so many probes. Bright light leans on the source's law."""

    def relative_information(settings: Sequence[Setting]) -> float:
        # With the sample out, the empty beam takes θ's place.
        inside = [replace(each, sample_in=True) for each in settings]
        theta = float(model.optics.theta) if settings[0].sample_in else 0.99
        return float(fisher_information(model.optics.but(theta=theta), inside, model.names[1:])) * theta**2

    def whole_variance(reference: Reference) -> float:
        budget = expected_budget(
            model, evenly(on_sample) + evenly(reference.settings, reference.share * PROBES)
        )
        return budget.sigma**2 * PROBES / probes + float(budget.shifts @ budget.shifts)

    # The share that saves the most time is the root of the ratio. Twice that spares the sample.
    wanted = 4 * relative_information(on_sample)
    return min(
        (
            Reference(
                each,
                min(max(math.sqrt(wanted / relative_information(each)), _SMALLEST_SHARE), _LARGEST_SHARE),
            )
            for each in candidates
        ),
        key=whole_variance,
    )
