"""A plan's conclusions, in words. A function with nothing to say returns empty text."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from labsense.options.parameters import Parameters
from labsense.physics.bounds import squeezing_db
from labsense.physics.optics import QUANTITIES
from labsense.physics.receivers import Receiver
from labsense.planning.rows import PlanRow


def _rows_by_effort() -> Iterator[tuple[str, str]]:
    for receiver in sorted(Receiver, key=lambda each: each.design.effort):
        yield str(receiver), receiver.design.words
        if receiver is Receiver.SQUEEZER:  # a plan has one chopped row, of the paper's receiver
            yield "chopped", f"{receiver.design.words} with --chop"


# The simplest to build comes first, and a harder one must save this share of the photons.
_BY_EFFORT = dict(_rows_by_effort())
_WORTH_IT = 0.03
_WORTH_SAYING = 0.1
_FEW_PHOTONS = 30


def is_better(row: PlanRow, other: PlanRow) -> bool:
    """Whether it reaches the precision with fewer photons, or comes closer where neither reaches it."""
    if row.systematic is None or other.systematic is None:
        return row.systematic is not None
    if row.photons is None or other.photons is None:
        return row.photons is not None or (other.photons is None and row.systematic < other.systematic)
    return row.photons < (1 - _WORTH_IT) * other.photons


def recommend(rows: Mapping[str, PlanRow], precision: float, as_run: Parameters) -> tuple[str | None, str]:
    """`as_run` holds the safeguards that a run of the squeezer receiver would choose."""
    words = _BY_EFFORT
    if as_run.chop:
        rows = {name: row for name, row in rows.items() if name != "squeezer"}
        how = "chopped and tracked" if as_run.track_phase else "chopped"
        words = words | {"chopped": f"{Receiver.SQUEEZER.design.words}, {how} as a run is by default"}
    name = _best(rows)
    if name is None:
        return None, "This bench can run no receiver at these settings."
    best, laser = rows[name], rows["coherent"].photons
    if best.photons is None:
        text = (
            f"No receiver reaches an error of {precision:g} with this calibration. The closest is "
            f"{words[name]}, with a systematic error of {best.systematic:.2g}."
        )
    else:
        text = f"Use {words[name]}: an error of {precision:g} takes {_rounded(best.photons)} photons"
        text += f", where a laser takes {_rounded(laser)}." if laser and name != "coherent" else "."
        if best.photons < _FEW_PHOTONS:
            text += " For so few the Fisher information is a rough guide: check with labsense study."
    exact = {
        each: replace(row, systematic=0.0, photons=row.photons_per_probe / (row.fisher_in_run * precision**2))
        for each, row in rows.items()
        if row.fisher_in_run and row.photons_per_probe
    }
    if (ideal := _best(exact)) and is_better(exact[ideal], best):
        needs = _rounded(exact[ideal].photons or 0)
        text += f" With a perfect calibration, {_BY_EFFORT[ideal]} would take {needs} photons."
    return name, text


def _best(rows: Mapping[str, PlanRow]) -> str | None:
    name, best = None, PlanRow()
    for candidate in _BY_EFFORT:
        if candidate in rows and is_better(rows[candidate], best):
            name, best = candidate, rows[candidate]
    return name


def _rounded(photons: float) -> str:
    return f"{float(f'{photons:.3g}'):,.12g}"


def about_omega(squeezer: PlanRow, ideal_omega: float, threshold: float) -> str:
    if squeezer.omega is None or math.isclose(squeezer.omega, ideal_omega):
        return ""
    best = f"The best allowed ω on this bench is {squeezer.omega:.4f}."
    if math.isnan(ideal_omega):
        return f"The paper's receiver does not exist here: it needs θ above {threshold:.4g}. {best}"
    return (
        f"The paper's ω, for no losses and any photon number, is {ideal_omega:.4f} "
        f"({squeezing_db(ideal_omega):.2f} dB). {best}"
    )


def about_losses(squeezer: PlanRow, break_even: float | None, efficiency: float) -> str:
    if squeezer.fisher is None:
        return ""
    if break_even is None:
        return "The squeezer receiver would not beat a laser here even with a lossless idler path."
    return (
        f"The squeezer's advantage is gone at an idler efficiency of {break_even:.0%}, path and detector "
        f"together. This bench has {efficiency:.0%}."
    )


def about_overlap(break_even: float | None, overlap: float) -> str:
    if not break_even:
        return ""
    return f"Its advantage is gone at a mode overlap of {break_even:.2f}. This bench has {overlap:.2f}."


def about_flaws(costs: Mapping[str, float]) -> str:
    if not costs:
        return ""
    (first, most), *others = ((QUANTITIES[name].words, cost) for name, cost in costs.items())
    text = f"Mend the {first} first: that would save {most:.0%} of the squeezer's probes."
    return f"{text} Then: {', '.join(f'{words} {cost:.0%}' for words, cost in others)}." if others else text


def about_safeguards(costs: Mapping[str, float]) -> str:
    words = {"track_phase": "Tracking the phase takes", "reference": "The reference's own noise takes"}
    return " ".join(f"{words[name]} {cost:.0%} of the squeezer's probes." for name, cost in costs.items())


def about_chopping(chopped: PlanRow, pays: bool, pays_above: float | None, is_default: bool) -> str:
    if chopped.fisher is None:
        return ""
    if is_default and not pays:
        return "A run chops on this bench. --no-chop would save probes, but trust that ω does not drift."
    verdict = "Chopping pays on this bench." if pays else "Chopping does not pay on this bench."
    if not pays_above:
        return verdict
    return f"{verdict} At this precision it does once ω is uncertain by more than {100 * pays_above:.2g}%."


def about_gains_in_a_run(rows: Mapping[str, PlanRow]) -> str:
    gains = [
        f"{name} {row.advantage * row.fisher_in_run / row.fisher:.3g}"
        for name, row in rows.items()
        if row.fisher
        and row.fisher_in_run
        and row.advantage
        and row.fisher_in_run < (1 - _WORTH_SAYING) * row.fisher
    ]
    if not gains:
        return ""
    return (
        "The gains above are for a known nB, phase and loss. A run must find them, and needs the probes "
        f"shown. Its gain is then: {', '.join(gains)}."
    )


def about_calibration(name: str, row: PlanRow) -> str:
    if not row.systematic_by_cause:
        return ""
    cause, size = next(iter(row.systematic_by_cause.items()))
    return (
        f"The calibration of the {cause} limits {_BY_EFFORT[name]}: it gives {size:.2g} "
        f"of a systematic error of {row.systematic:.2g}."
    )
