"""The measurement in PyMeasure's own window. Press Queue for a dry run, or name a bench file first."""

from pymeasure.display.Qt import QtWidgets
from pymeasure.display.windows import ManagedWindow

from procedures import TransmittanceProcedure

application = QtWidgets.QApplication.instance() or QtWidgets.QApplication([])
window = ManagedWindow(
    procedure_class=TransmittanceProcedure,
    inputs=list(TransmittanceProcedure().parameter_objects()),
    displays=["bench", "receiver", "sample"],
    x_axis="Probes",
    y_axis="Theta",
    inputs_in_scrollarea=True,
)
window.directory = "runs"
window.manager.port = None  # With a port, PyMeasure would publish the run on every network interface.
window.show()

if __name__ == "__main__":
    application.exec()
