import numpy as np

from gui.runs.history import CAPACITY, History
from labsense.records.schema import POINT_COLUMNS
from labsense.runs.result import Point

BLOCKS, SPIKE = 10_000, 7_777


def test_a_long_run_keeps_its_ends_its_spikes_and_detail_on_both_kinds_of_axis():
    probes = 100.0 * np.arange(1, BLOCKS + 1)
    theta = np.random.default_rng(0).uniform(0.4, 0.6, BLOCKS)
    theta[SPIKE] = 0.9
    live = History()
    for count, value in zip(probes, theta, strict=True):
        live.add(Point(count, *[value] * (len(POINT_COLUMNS) - 1)))
    stored = History(dict.fromkeys(POINT_COLUMNS, theta) | {"total_probes": probes})

    for history in (live, stored):
        kept = history.columns()
        assert len(history) <= CAPACITY
        assert {probes[0], probes[SPIKE], probes[-1]} < set(kept["total_probes"])
        assert list(kept["theta"]) == list(theta[np.searchsorted(probes, kept["total_probes"])])
        assert (
            0 < np.diff(kept["total_probes"]).min() <= np.diff(kept["total_probes"]).max() < probes[-1] / 20
        )
        assert np.diff(np.log(kept["total_probes"])).max() <= np.log(2) + 1e-9
