import pytest

import labsense
from labsense.bench import load_bench
from tests.physics.reference import FISHER_KEYS, POINTS


@pytest.mark.parametrize(("theta", "ns", "nb", "omega", "gain", "fisher"), POINTS)
def test_detectors_that_resolve_enough_reach_the_reference(theta, ns, nb, omega, gain, fisher):
    bench = load_bench("counter").but(idler_detector={"resolution": 50}, return_detector={"resolution": 50})
    made = labsense.plan(theta, signal_photons=ns, background_photons=nb, bench=bench)
    assert [made.fisher[key] for key in FISHER_KEYS] == pytest.approx(fisher, rel=2e-3)
    assert made.gain == pytest.approx(gain, rel=1e-3)
    assert made.sld_receiver_exists == (omega is not None)
    if omega:
        assert made.omega == pytest.approx(omega, rel=1e-9)


def test_the_papers_point(cli):
    made = cli("plan", "--json").json
    assert list(made["fisher"]) == [
        "upper_bound",
        "tmsv_qfi",
        "squeezer",
        "opa",
        "heralded",
        "coherent",
        "fock",
        "conjugate",
    ]
    assert (made["omega"], made["squeezing_db"]) == pytest.approx((0.142756, 1.24), rel=1e-4)
    row = made["receivers"]["squeezer"]
    assert row["advantage"] == pytest.approx(150 / 75.37, rel=1e-3)
    assert row["probes"] == pytest.approx(75.37 / 0.998 / 0.01**2, rel=1e-3)
    assert (row["photons"], row["seconds"]) == pytest.approx((row["probes"] * 0.01, row["probes"] / 20_000))
    assert 1.25 * 10 ** (-row["pump_settings"]["pump_attenuation_db"] / 10) == pytest.approx(made["omega"])
    assert (row["resolution_needed"], row["click_share"]) == (2, pytest.approx(0.969, abs=1e-3))
    assert made["break_even_efficiency"] == pytest.approx(0.5, abs=0.01)
    assert (made["recommended"], made["chopping_pays"]) == ("squeezer", False)


@pytest.mark.parametrize(("options", "share"), [(["1"], 0.969), (["1", "--idler-only"], 0.961)])
def test_click_detectors(cli, options, share):
    fisher = cli("plan", "--json", "--resolution", *options).json["fisher"]
    assert fisher["squeezer"] / fisher["tmsv_qfi"] == pytest.approx(share, abs=1e-3)


def test_where_the_papers_receiver_does_not_exist(cli):
    assert "does not exist here: it needs θ above 0.03847" in cli("plan", "--theta", "0,01", "--details").out
    made = labsense.plan(0.01)
    assert made.omega == pytest.approx(0.47, abs=0.005)
    assert made.fisher["squeezer"] / made.fisher["tmsv_qfi"] == pytest.approx(0.990, abs=1e-3)


def test_a_run_at_the_break_even_efficiency_breaks_even():
    efficiency = labsense.plan(0.2, bench="realistic", reference_share=0).break_even_efficiency
    assumed = {"eta_idler": efficiency / 0.95, "reference_share": 0}
    lossy = labsense.plan(0.2, bench="realistic", assume=assumed)
    assert lossy.receivers["chopped"].advantage_in_run == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize(("factor", "pays"), [(0.5, False), (1.5, True)])
def test_chopping_pays_once_omega_is_uncertain_enough(factor, pays):
    sigma = factor * labsense.plan().chopping_pays_above
    made = labsense.plan(bench=load_bench("ideal").but(uncertainty={"omega_scale": sigma}))
    assert made.chopping_pays == pays
    assert made.recommended == "chopped" and "as a run is by default" in made.recommendation
    assert any("--no-chop would save probes" in note for note in made.notes) != pays
    assert any("receiver squeezing limits the squeezer" in note for note in made.notes)


def test_a_runs_gain_pays_for_fitting_the_background():
    made = labsense.plan()
    fock, by_photons = (
        made.receivers["fock"],
        made.receivers["coherent"].photons / made.receivers["fock"].photons,
    )
    assert fock.advantage_in_run == pytest.approx(by_photons, rel=1e-3) and by_photons < 0.9 * fock.advantage


def test_a_lossy_idler_makes_the_laser_the_choice():
    assert labsense.plan(bench=load_bench("ideal").but(paths={"eta_idler": 0.4})).recommended == "coherent"


def test_a_precision_that_no_receiver_reaches():
    made = labsense.plan(bench="realistic", precision=1e-3, reference_share=0)
    assert {row.probes for row in made.receivers.values()} == {None}
    assert made.recommendation.startswith("No receiver reaches") and "rules out an error of" in made.verdict


def test_missing_parts_are_named():
    made = labsense.plan(bench=load_bench("ideal").but(squeezer=None))
    assert (made.omega, made.gain, made.fisher["opa"]) == (None, None, None)
    assert "no [squeezer]" in made.receivers["opa"].unavailable


def test_fock_photons(cli):
    made = cli("plan", "--json", "--fock-photons", "3", "--nb", "0.3").json
    assert made["fisher"]["fock"] == pytest.approx(5.006146, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "field"),
    [
        (["--theta", "0"], "theta"),
        (["--theta", "1", "--nb", "0"], "theta"),
        (["--precision", "x"], "precision"),
    ],
)
def test_bad_input(cli, options, field):
    outcome = cli("plan", "--json", *options)
    assert (outcome.status, outcome.json["status"]) == (2, "failed")
    assert outcome.err.startswith(f"labsense: {field}: ")


@pytest.mark.parametrize("nb", [0, 1e-12, 1e-6])
@pytest.mark.parametrize(("theta", "ns"), [(0.5, 0.01), (0.1, 0.001), (0.9, 0.3), (0.99, 3)])
def test_nothing_beats_the_quantum_bound_in_the_dark(theta, ns, nb):
    made = labsense.plan(theta, signal_photons=ns, background_photons=nb)
    for name in ("squeezer", "chopped", "heralded", "opa"):
        row = made.receivers[name]
        assert max(row.fisher, row.fisher_in_run) <= 1.002 * made.fisher["tmsv_qfi"], name
    assert made.fisher["squeezer"] > 0.5 * made.fisher["tmsv_qfi"]


def test_the_table_fits_a_narrow_terminal(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    rows = [line for line in cli("plan", "--details").out.splitlines() if line.startswith("Gain over")]
    assert [len(row.split()[5:]) for row in rows] == [3, 3]
