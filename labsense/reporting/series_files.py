"""One table and one plot of several runs."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from labsense.charts.several import sweep_chart
from labsense.reporting.csv_files import FOR_EXCEL, write_csv
from labsense.reporting.figure_files import save_plot
from labsense.reporting.figure_style import FigureStyle
from labsense.reporting.new_files import free_for_all, new_files
from labsense.sweeps.series import Row, swept_value


def entry(row: Row) -> dict[str, Any]:
    """A row of the table."""
    result = row.result
    low, high = (None, None) if result.theta is None else result.interval
    swept = {name: swept_value(name, text) for name, text in row.swept.items()}
    return swept | {
        "theta": result.theta,
        "error": result.error,
        "stderr": result.stderr,
        "systematic": result.systematic,
        "low": low,
        "high": high,
        "predicted_gain": result.advantage,
        "total_probes": result.probes,
        "receiver": result.receiver,
        "sample": row.sample,
        "status": result.status,
        "alarms": " ".join(result.alarms),
        "simulated": int(result.simulated),
        "record": result.record and result.record.name,
    }


def sweep_table_in(folder: Path) -> Path:
    return folder / f"sweep_{datetime.now():%Y-%m-%d_%H%M%S}.csv"


def write_series(rows: Sequence[Row], wanted: Path, figures: FigureStyle | None = None) -> list[Path]:
    """Returns the table, its plot, and then any figure for a paper with its numbers."""
    entries = [entry(row) for row in rows]
    columns = {name: np.array([each[name] for each in entries], dtype=object) for name in entries[0]}
    with new_files() as reserve:
        table = write_csv(reserve(free_for_all(wanted, (".csv", ".png"))), [columns], FOR_EXCEL)
    return [table, *save_plot(sweep_chart(rows), table.with_suffix(".png"), figures)]
