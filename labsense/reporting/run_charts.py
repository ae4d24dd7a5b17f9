"""Which charts a run's report holds."""

import numpy as np

from labsense.charts import clock, fit, progress
from labsense.charts.chart import Chart
from labsense.charts.course import Course, RunView
from labsense.records.reader import Record
from labsense.records.recorded import Shown
from labsense.records.schema import MONITORS
from labsense.reporting import tables
from labsense.runs.summary import Details

_MOST_POINTS = 1500


def run_charts(shown: Shown) -> list[Chart | None]:
    record, setup, result, details = shown.record, shown.job.setups[0], shown.result, shown.details
    course = Course(_MOST_POINTS)
    course.take_record(record)
    if result.theta is None or not course:
        return []
    run = RunView(setup, result, course, details, [event.probes for event in record.events])
    return [
        progress.estimate_chart([run]),
        clock.theta_by_time_chart(run) if setup.parameters.window else None,
        progress.error_chart([run]),
        fit.likelihood_chart(run),
        *(_beside_the_model(record, details) if details else []),
        progress.tuning_chart([run]) if setup.parameters.receiver.is_tuned else None,
        clock.phase_chart(run),
        *(clock.monitor_chart(run, monitor) for monitor in MONITORS),
    ]


def _beside_the_model(record: Record, details: Details) -> list[Chart | None]:
    if details.residuals is not None:
        is_joint = min(details.residuals.shape) > 1
        return [fit.counts_chart(details), fit.residuals_chart(details.residuals) if is_joint else None]
    if details.homodyne_moments:
        pieces, every = list(tables.blocks(record)), 1 + record.block_count // _MOST_POINTS
        blocks = {name: np.concatenate([piece[name] for piece in pieces])[::every] for name in pieces[0]}
        return [fit.block_means_chart(blocks, *details.homodyne_moments)]
    return []
