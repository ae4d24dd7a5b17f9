"""Each chart, described once. `figure` draws one with matplotlib, and `gui.panels` with pyqtgraph."""
