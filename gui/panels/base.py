"""What every panel is."""

from pymeasure.display.Qt import QtCore, QtWidgets

from gui.runs.run import Run, Scene


class Panel(QtWidgets.QWidget):
    title: str
    caption: str

    def __init__(self) -> None:
        super().__init__(objectName="page")
        self.setAttribute(QtCore.Qt.WA_StyledBackground)

    def draw(self, scene: Scene) -> None:
        raise NotImplementedError

    def applies_to(self, run: Run) -> bool:
        """A panel that the first view leaves out gets its tab once such a run is selected."""
        return False
