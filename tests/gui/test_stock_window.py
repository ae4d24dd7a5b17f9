"""The procedures in PyMeasure's own `ManagedWindow`, with every parameter as an input."""

import logging
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from pymeasure.display.windows import ManagedWindow

from labsense.calibration.file import load_calibration
from labsense.records.reader import Record
from procedures import CalibrationProcedure, ComparisonProcedure, TransmittanceProcedure
from tests.drawn import SIGMAS

EXAMPLE = Path(__file__).parents[2] / "examples" / "managed_window.py"
PROCEDURES = [TransmittanceProcedure, ComparisonProcedure, CalibrationProcedure]


@pytest.fixture(autouse=True)
def tidy(qtbot, tmp_path, monkeypatch):
    """A discarded window leaves its log handler and level behind."""
    monkeypatch.chdir(tmp_path)
    root = logging.getLogger()
    before, level = list(root.handlers), root.level
    yield
    root.handlers[:] = [each for each in root.handlers if each in before]
    root.setLevel(level)


def stock_window(qtbot, procedure):
    names, (x, *_, y) = list(procedure().parameter_objects()), procedure.DATA_COLUMNS
    window = ManagedWindow(procedure, inputs=names, displays=names, x_axis=x, y_axis=y)
    window.directory, window.manager.port = "views", None
    qtbot.addWidget(window)
    return window


def queue(qtbot, window, ending="finished", **typed):
    for name, text in typed.items():
        getattr(window.inputs, name).setText(text)
    ended = []
    for signal in ("finished", "failed"):
        getattr(window.manager, signal).connect(lambda run, signal=signal: ended.append((signal, run)))
    window.queue_button.click()
    try:
        qtbot.waitUntil(lambda: bool(ended), timeout=400_000)
    finally:
        if window.manager.is_running():  # or it would fail the tests that follow
            with qtbot.waitSignal(window.manager.abort_returned, timeout=60_000):
                window.manager.abort()
    qtbot.wait(1)  # for the last lines of the log, while there is a window to show them
    assert ended[0][0] == ending
    return ended[0][1]


def test_the_example_measures_on_the_default_bench(qtbot, caplog):
    window = runpy.run_path(str(EXAMPLE))["window"]
    qtbot.addWidget(window)
    run = queue(qtbot, window, probes="4e3", signal_photons="0,25")
    result = run.procedure.result
    assert result.simulated and result.probes == 4000 and abs(result.theta - 0.5) < SIGMAS * result.error
    assert run.results.data["Theta"].iloc[-1] == pytest.approx(result.theta)
    assert Record(result.record).header.parameters.signal_photons == 0.25 and "SIMULATED" in caplog.text


def test_it_measures_on_a_bench_file(qtbot, serve):
    served, path = serve({"theta": 0.2})
    run = queue(qtbot, stock_window(qtbot, TransmittanceProcedure), bench=path, probes="500")
    assert served.probes_done >= run.procedure.result.probes == 500 and not served.open_shutters


def test_a_procedure_that_made_a_dry_run_then_uses_a_bench_files_instruments(serve):
    served, path = serve()
    procedure = TransmittanceProcedure(bench="counter", probes=200, background_photons=2)
    procedure.execute()
    assert Record(procedure.result.record).header.simulation["truth"] == {"nb": 2}
    procedure.set_parameters({"bench": path, "background_photons": 1})
    procedure.execute()
    assert served.probes_done >= 200 and not Record(procedure.result.record).header.simulation


def test_it_compares(qtbot):
    run = queue(qtbot, stock_window(qtbot, ComparisonProcedure), probes="300", repeats="3")
    assert run.procedure.result.status == "finished" and run.results.data["Repeat"].nunique() == 3


def test_it_calibrates(qtbot):
    window = stock_window(qtbot, CalibrationProcedure)
    run = queue(qtbot, window, bench="counter", probes="4e5", out="found.json")
    assert load_calibration(Path("found.json")) == run.procedure.result
    assert run.results.data["Probes"].is_monotonic_increasing and run.results.data["Omega"].max() > 0


@pytest.mark.parametrize("procedure", PROCEDURES)
def test_the_inputs_give_back_what_they_were_given(qtbot, procedure):
    window = stock_window(qtbot, procedure)
    assert window.make_procedure().parameter_values() == procedure().parameter_values()
    changed = procedure(signal_photons=0.0123456789012, probes=5_000_000_000, bench="a θ.toml")
    if hasattr(changed, "chop"):
        changed.chop = False
    window.set_parameters(changed.parameter_objects())
    assert window.make_procedure().parameter_values() == changed.parameter_values()


@pytest.mark.parametrize(
    ("procedure", "name"),
    [
        (TransmittanceProcedure, "signal_photons"),
        (TransmittanceProcedure, "fock_photons"),
        (ComparisonProcedure, "receiver"),
        (ComparisonProcedure, "repeats"),
        (CalibrationProcedure, "probes"),
    ],
)
def test_a_mistyped_value_fails_its_run_and_not_the_window(qtbot, caplog, procedure, name):
    queue(qtbot, stock_window(qtbot, procedure), "failed", **{name: "many"})
    assert f"InputError: {name}: " in caplog.text and not Path("runs").exists()


# After 0.16 a parameter is a descriptor, which keeps its value under the name that its class gave it.
AS_DESCRIPTORS = """
from pymeasure.experiment import Parameter

Parameter.key = ""
Parameter.__set_name__ = lambda self, owner, name: setattr(self, "key", name)
Parameter.__get__ = lambda self, of, owner: self if of is None else vars(of).get(f"={self.key}")
Parameter.__set__ = lambda self, of, value: vars(of).update({f"={self.key}": value})

from procedures import TransmittanceProcedure

found = TransmittanceProcedure(probes=300, signal_photons=0.25).prepare().setup.parameters
print(found.probes, found.signal_photons, found.receiver)
"""


def test_each_parameter_keeps_its_own_value_as_a_descriptor():
    out = subprocess.check_output([sys.executable, "-c", AS_DESCRIPTORS], text=True)
    assert out.split() == ["300", "0.25", "squeezer"]
