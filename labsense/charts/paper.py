"""The paper's figures that follow from its formulas alone."""

import numpy as np

from labsense.charts import inks
from labsense.charts.chart import Chart, Plot
from labsense.charts.inks import Dashes, Ink, wash
from labsense.charts.marks import band, line, notes, points
from labsense.charts.scales import Scale
from labsense.physics import bounds
from labsense.physics.receivers import Receiver
from labsense.studies.paper import BACKGROUND, SIGNAL, THETA

_COLOURS = {str(receiver): receiver.design.colour for receiver in Receiver}
_CROSS = Ink(inks.INK, symbol="cross")
_FOCK_DASHES: dict[int, Dashes] = {1: "--", 30: "-.", 200: ":"}
_SIGNAL_DASHES: dict[float, Dashes] = {0.1: "--", 0.01: "-", 0.001: ":"}


def existence_chart() -> Chart:
    signals, colour, plots = np.geomspace(1e-4, 100, 200), _COLOURS["coherent"], []
    across, up = Scale("Signal photons a probe, nS", (1e-4, 100), log=True), Scale("Transmittance θ", (0, 1))
    for background in (0.01, 1, 100):
        edge = [bounds.existence_threshold(signal, background) for signal in signals]
        marks = [
            band("no such ω", wash(colour, 0.35), signals, 0, edge).unkeyed(),
            line("threshold", Ink(colour), signals, edge).unkeyed(),
            notes(inks.INK, [1e-3, 7], [0.9, 0.27], ["ω exists", "no such ω"]),
            *[points("the paper's point", _CROSS, SIGNAL, THETA)] * (background == BACKGROUND),
        ]
        plots.append(Plot(across, up, marks, f"nB = {background:g}"))
    title = "Where squeezing and photon counting attain the quantum bound"
    return Chart("existence", title, plots, (8.5, 3.3), columns=3, title=title)


def information_chart() -> Chart:
    backgrounds, plots = np.geomspace(1e-3, 100, 31), []
    across = Scale("Background photons a probe, nB", (1e-3, 100), log=True)
    up = Scale("Fisher information a photon", (1e-3, 6), log=True)
    fock = []
    for photons, dashes in _FOCK_DASHES.items():
        each = [bounds.fock_information(THETA, photons, nb) / photons for nb in backgrounds]
        fock.append(line(f"Fock, m = {photons}", Ink(_COLOURS["fock"], 2, dashes), backgrounds, each))
    for signal in (0.001, 0.01, 0.1, 1, 10, 100):
        gains = np.array([bounds.optimal_gain(THETA, signal, nb) for nb in backgrounds])
        heralded = np.array([bounds.heralded_information(THETA, signal, nb) for nb in backgrounds])
        limit = bounds.upper_bound(THETA, signal, backgrounds) / signal
        marks = [line("bound for any state", Ink("#bfbfbf", 6), backgrounds, limit)]
        for receiver, name, information in (
            ("squeezer", "twin beams, best receiver", bounds.twin_beam_bound(THETA, signal, backgrounds)),
            ("opa", "twin beams, OPA", bounds.opa_information(THETA, signal, backgrounds, gains)),
            ("heralded", "twin beams, heralded", heralded),
            ("coherent", "coherent", bounds.coherent_bound(THETA, signal, backgrounds)),
        ):
            marks.append(line(name, Ink(_COLOURS[receiver]), backgrounds, information / signal))
        plots.append(Plot(across, up, [*marks, *fock], f"nS = {signal:g}"))
    title = f"Fisher information for each photon sent, at θ = {THETA}"
    return Chart("information", title, plots, (8.5, 8.9), columns=2, title=title)


def squeezing_chart() -> Chart:
    marks = []
    for signal, dashes in _SIGNAL_DASHES.items():
        edge = bounds.existence_threshold(signal, BACKGROUND)
        thetas = edge + np.geomspace(1e-9, 1 - edge, 400)
        decibels = bounds.squeezing_db(bounds.optimal_omega(thetas, signal, BACKGROUND))
        name = f"nS = {signal:g}, for θ above {edge:.4f}"
        marks.append(line(name, Ink(_COLOURS["squeezer"], 2, dashes), thetas, decibels))
    marked = bounds.squeezing_db(bounds.optimal_omega(THETA, SIGNAL, BACKGROUND))
    marks.append(points(f"the paper's point: {marked:.2f} dB", _CROSS, THETA, marked))
    plot = Plot(Scale("Transmittance θ", (-0.01, 1)), Scale("Squeezing (dB)", (0, 15)), marks)
    title = f"The receiver's optimal squeezing, at nB = {BACKGROUND:g}"
    return Chart("squeezing", title, [plot], (6, 4), title=title)
