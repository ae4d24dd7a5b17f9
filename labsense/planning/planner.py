"""Every receiver side by side, for a guess of θ on one bench."""

import math
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from labsense.bench import Bench, load_bench
from labsense.calibration.file import Calibration, load_calibration
from labsense.common.display import ShortTable, ShownAsTable
from labsense.common.numbers import require_range
from labsense.errors import InputError
from labsense.estimation.uncertainty import Uncertainty
from labsense.options.parameters import DEFAULT_SIGNAL, Parameters, documents_options
from labsense.physics.bounds import (
    existence_threshold,
    optimal_omega,
    squeezing_db,
    twin_beam_bound,
    upper_bound,
)
from labsense.physics.receivers import Receiver
from labsense.planning import advice
from labsense.planning.rows import PlanRow, break_even, flaw_costs, plan_row, safeguard_costs
from labsense.strategy.forecast import forecast, must_end_in_an_alarm
from labsense.strategy.safeguards import with_safeguards
from labsense.strategy.setup import Setup, believed_optics, with_fock_photons
from labsense.strategy.stated import with_modes
from labsense.strategy.tuning import paper_omega

_LEAST_THETA = 1e-6
_OMEGA_ERROR = 0.01
_COLUMNS = ("advantage", "systematic", "probes", "photons", "seconds", "omega")


@dataclass(frozen=True, kw_only=True, repr=False)
class Plan(ShownAsTable):
    """Every receiver side by side, as `plan` finds them. It displays as a table.

    The names are the keys of `labsense plan --json`, which `as_dict()` gives.

    Attributes
    ----------
    theta, signal_photons, background_photons, precision : float
        What the plan was made for.
    omega, squeezing_db : float or None
        The paper's ω on a lossless bench that allows it, or else the best allowed; and that in dB.
    sld_receiver_exists : bool
        Whether the paper's ω exists, on a lossless bench with no limits.
    gain : float or None
        The OPA's best G.
    fisher : dict
        Information a probe: the bounds "upper_bound" and "tmsv_qfi", and what each receiver attains.
    receivers : dict of str to PlanRow
        A row for each receiver, and for "chopped", the squeezer receiver with its phase chopped.
    break_even_efficiency : float or None
        The idler's efficiency, path and detector together, at which the squeezer only matches a laser.
    break_even_overlap : float or None
        The mode overlap at which it does.
    flaw_costs : dict of str to float
        For each flaw, the share of the squeezer's probes that mending it would save. Mend the first first.
    safeguard_costs : dict of str to float
        The share of its probes that "track_phase" and "reference" each take, where a run would use them.
    chopping_pays : bool
        Whether chopping reaches the precision with fewer photons.
    chopping_pays_above : float or None
        The relative uncertainty of ω from which it does.
    recommended : str or None
        The key of `receivers` that needs the fewest photons, or a simpler one within 3%.
    recommendation : str
        That advice in words.
    notes : tuple of str
        What else there is to know.

    Examples
    --------
    >>> made = labsense.plan(0.5)
    >>> round(made.omega, 4), made.sld_receiver_exists
    (0.1428, True)
    """

    theta: float
    signal_photons: float
    background_photons: float
    precision: float
    omega: float | None
    squeezing_db: float | None
    sld_receiver_exists: bool
    gain: float | None
    fisher: Mapping[str, float | None]
    receivers: Mapping[str, PlanRow]
    break_even_efficiency: float | None
    break_even_overlap: float | None
    flaw_costs: Mapping[str, float]
    safeguard_costs: Mapping[str, float]
    chopping_pays: bool
    chopping_pays_above: float | None
    recommended: str | None
    recommendation: str
    notes: tuple[str, ...]

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def _table(self) -> ShortTable:
        title = f"θ = {self.theta:g}, nS = {self.signal_photons:g}, nB = {self.background_photons:.4g}"
        rows = [
            (name, *("-" if (value := getattr(row, key)) is None else f"{value:.3g}" for key in _COLUMNS))
            for name, row in self.receivers.items()
            if not row.unavailable
        ]
        absent = [f"No {name}: {row.unavailable}." for name, row in self.receivers.items() if row.unavailable]
        title += f", for an error of {self.precision:g}"
        return ShortTable(title, rows, ("receiver", *_COLUMNS), (*absent, self.recommendation))


@documents_options
def plan(
    theta: float = 0.5,
    *,
    signal_photons: float = DEFAULT_SIGNAL,
    background_photons: float | None = None,
    precision: float = 0.01,
    idler_only: bool = False,
    idler_resolution: int | None = None,
    return_resolution: int | None = None,
    fock_photons: int | None = None,
    modes: float | None = None,
    bench: Bench | str | os.PathLike[str] = "ideal",
    calibration: Calibration | str | os.PathLike[str] | None = None,
) -> Plan:
    """What each receiver attains on a bench, and what it takes to bring θ's error down to `precision`.

    Parameters
    ----------
    theta : float, default 0.5
        A guess of the transmittance.
    precision : float, default 0.01
        The wanted standard error of θ, statistical and systematic together.
    {options: signal_photons, background_photons, idler_only, idler_resolution, return_resolution}
    fock_photons : int, optional
        Photons in each Fock probe. Default: the bench's.
    modes : float, optional
        Like modes in a gate. nS, nB and ω are those of one. Default: as calibrated, or the bench's.
    bench : str or path, default 'ideal'
        A bench file, or the name of a built-in bench. No instrument is touched.
    calibration : str or path, optional
        A file from `labsense calibrate`, which corrects the bench's figures and sets the systematic error.

    Returns
    -------
    Plan
        A row for each receiver, and a recommendation.

    Examples
    --------
    >>> print(labsense.plan(0.3, precision=0.02))
    θ = 0.3, nS = 0.01, nB = 1, for an error of 0.02
      receiver  advantage  systematic    probes  ...
      squeezer       1.76           0  1.28e+05  ...
    Use ...
    """
    require_range("theta", theta, _LEAST_THETA, 1)
    asked = Parameters(
        precision=precision,
        signal_photons=signal_photons,
        background_photons=background_photons,
        idler_resolution=idler_resolution,
        return_resolution=return_resolution,
    )
    described = with_fock_photons(load_bench(bench), fock_photons)
    measured = None if calibration is None else load_calibration(calibration)
    described, measured = with_modes(described, measured, modes)
    optics = believed_optics(measured.applied_to(described) if measured else described, asked, measured)
    background = float(optics.background_photons)
    if theta == 1 and background == 0:
        raise InputError("theta: must be below 1 when nb is 0, since the information diverges at 1")
    wanted = {"squeezer": replace(asked, idler_only=idler_only, chop=False)}
    wanted["chopped"] = replace(wanted["squeezer"], chop=True)
    wanted |= {str(each): replace(asked, receiver=each) for each in Receiver if each is not Receiver.SQUEEZER}
    setups, rows = {}, {}
    for name, parameters in wanted.items():
        try:
            setups[name] = Setup(described, parameters, measured)
        except InputError as error:
            rows[name] = PlanRow(unavailable=str(error).removesuffix(f" (receiver {parameters.receiver})"))
        else:
            rows[name] = plan_row(setups[name], theta, precision)

    squeezer = setups.get("squeezer")
    limit, twin_beams = (
        float(optics.modes * of(theta, signal_photons, background)) for of in (upper_bound, twin_beam_bound)
    )
    ideal_omega = float(optimal_omega(theta, signal_photons, background))
    omega = (_papers_omega(squeezer, theta) or rows["squeezer"].omega) if squeezer else None
    path, overlap = (
        break_even(squeezer, theta, name) if squeezer else None for name in ("eta_idler", "overlap")
    )
    efficiency = path and path * float(optics.det_idler)
    as_run = with_safeguards(asked, described, measured)
    in_use = setups.get("chopped" if as_run.chop else "squeezer")
    flaws = flaw_costs(in_use, theta) if in_use else {}
    safeguards = safeguard_costs(in_use, _without_each_safeguard(in_use, described), theta) if in_use else {}
    pays_above = _chopping_pays_above(squeezer, theta, rows["chopped"], precision) if squeezer else None
    pays = advice.is_better(rows["chopped"], rows["squeezer"])
    doomed = {name: PlanRow() for name, setup in setups.items() if must_end_in_an_alarm(setup, theta)}
    recommended, recommendation = advice.recommend(rows | doomed, precision, as_run)
    if measured and measured.alarms:
        recommendation = (
            f"Calibrate again: every run on this calibration raises its alarm. {measured.alarms[0]}"
        )
    notes = [
        advice.about_omega(rows["squeezer"], ideal_omega, existence_threshold(signal_photons, background)),
        advice.about_losses(rows["squeezer"], efficiency, float(optics.eta_idler * optics.det_idler)),
        advice.about_overlap(overlap, float(optics.overlap)),
        advice.about_flaws(flaws),
        advice.about_safeguards(safeguards),
        advice.about_chopping(rows["chopped"], pays, pays_above, bool(as_run.chop)),
        advice.about_gains_in_a_run(rows),
        *(advice.about_calibration(name, rows[name]) for name in rows if name in ("squeezer", recommended)),
        *(measured.concerns(described) if measured else ()),
    ]
    return Plan(
        theta=theta,
        signal_photons=signal_photons,
        background_photons=background,
        precision=precision,
        omega=omega,
        squeezing_db=omega and float(squeezing_db(omega)),
        sld_receiver_exists=not math.isnan(ideal_omega),
        gain=rows["opa"].gain,
        fisher={"upper_bound": limit, "tmsv_qfi": twin_beams}
        | {str(each): rows[each].fisher for each in Receiver},
        receivers=rows,
        break_even_efficiency=efficiency,
        break_even_overlap=overlap,
        flaw_costs=flaws,
        safeguard_costs=safeguards,
        chopping_pays=pays,
        chopping_pays_above=pays_above,
        recommended=recommended,
        recommendation=recommendation,
        notes=tuple(note for note in notes if note),
    )


def _papers_omega(setup: Setup, theta: float) -> float | None:
    commanded = paper_omega(setup.optics.but(theta=theta), setup.settings, setup.omega_range)
    return commanded and float(setup.optics.actual_omega(commanded))


def _without_each_safeguard(setup: Setup, bench: Bench) -> dict[str, Setup]:
    used = [name for name in ("track_phase", "reference") if getattr(setup.parameters, name)]
    changes: dict[str, dict[str, Any]] = {name: {name: False} for name in used}
    return {
        name: Setup(bench, replace(setup.parameters, **off), setup.calibration)
        for name, off in changes.items()
    }


def _chopping_pays_above(setup: Setup, theta: float, chopped: PlanRow, precision: float) -> float | None:
    """The uncertainty of ω that alone costs the plain run as many probes as chopping does."""
    plain = forecast(setup, theta, Uncertainty.independent({"omega_scale": _OMEGA_ERROR}))
    if not chopped.fisher_in_run or not plain.systematic:
        return None
    room = precision * math.sqrt(max(1 - chopped.fisher_in_run / plain.information, 0))
    return _OMEGA_ERROR * room / plain.systematic
