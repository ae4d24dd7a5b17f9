"""The paper's point, and its study of how the receivers converge there."""

from labsense.bench import load_bench
from labsense.options.parameters import Parameters
from labsense.physics.receivers import Receiver
from labsense.studies.curves import Study, StudyCase

THETA, SIGNAL, BACKGROUND = 0.5, 0.01, 1.0
_CONVERGENCE = (
    (Receiver.COHERENT, "two-stage"),
    (Receiver.OPA, "two-stage"),
    (Receiver.OPA, "oracle"),
    (Receiver.SQUEEZER, "two-stage"),
    (Receiver.SQUEEZER, "oracle"),
    (Receiver.SQUEEZER, "adaptive"),
)
_LARGEST_PROBES = 65_536


def convergence_study(full: bool, seed: int | None) -> Study:
    bench = load_bench("ideal")
    curves = [
        StudyCase.checked(bench, Parameters(receiver=receiver, fit_background=False), strategy, THETA)
        for receiver, strategy in _CONVERGENCE
    ]
    return Study(curves, log_spaced(96 if full else 17), 50_000 if full else 10_000, seed)


def log_spaced(count: int) -> list[int]:
    """Distinct whole numbers from 1 to 65,536, evenly spaced in the logarithm wherever they can be."""
    values = [1]
    for left in range(count - 1, 0, -1):
        values.append(max(round(values[-1] * (_LARGEST_PROBES / values[-1]) ** (1 / left)), values[-1] + 1))
    return values
