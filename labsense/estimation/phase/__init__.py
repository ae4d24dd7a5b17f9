"""The pump phase: one law of its motion and of the fringe, for runs and for calibrations."""
