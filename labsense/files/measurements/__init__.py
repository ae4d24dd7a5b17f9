"""Photon counts and homodyne samples that were taken without labsense."""

from labsense.files.measurements.counts import read_counts
from labsense.files.measurements.layouts import Layout
from labsense.files.measurements.quadratures import read_quadratures
from labsense.files.measurements.tallies import Counts

__all__ = ["Counts", "Layout", "read_counts", "read_quadratures"]
