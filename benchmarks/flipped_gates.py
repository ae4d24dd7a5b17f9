"""The gate rate that photodiodes' traces keep up with. The simulator runs in this process, and is counted."""

import io
import json
import math
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace

from row import Row, at_least, duration

from drivers.station import Station
from labsense.bench import load_bench
from labsense.cli.main import main
from labsense.physics.probes import Detection
from simulated_instruments.bench import SimulatedBench
from simulated_instruments.truth import Truth

BENCH = load_bench("broadband")
_BASELINE = f"{BENCH.probe_rate_hz:,.0f}: the gate rate of `broadband`"
_BLOCKS, _RUN_GATES = 100, 50_000
_RUN = "run --bench broadband --receiver conjugate --ns 1e-4 --nb 1000 --json"


def rows() -> Iterator[Row]:
    setting, truth = BENCH.usual_setting(Detection.BALANCED), Truth.from_options(BENCH, {})
    with SimulatedBench(BENCH, truth, 0) as served, Station(served.bench) as station:
        for gates in (BENCH.block_probes, 250):
            station.measure(setting, gates)
            clock_s, processor_s = time.perf_counter(), time.process_time()
            for block in range(_BLOCKS):
                station.measure(replace(setting, phase=block % 2 * math.pi), gates)
            rate = _BLOCKS * gates / (time.perf_counter() - clock_s)
            each = duration((time.process_time() - processor_s) / _BLOCKS)
            yield Row(
                f"Reading and demodulating photodiodes' traces in blocks of {gates:,}, with the simulator",
                f"{rate:,.0f} gates a second; {each} of processor time a block",
                _BASELINE,
                *at_least(rate / BENCH.probe_rate_hz, 3),
            )


def run_rows() -> Iterator[Row]:
    """From the command to its result. The references' gates count, since the clock gives those too."""
    with tempfile.TemporaryDirectory(dir=os.curdir) as folder:
        clock_s, processor_s = time.perf_counter(), time.process_time()
        with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()) as said:
            main([*_RUN.split(), "--probes", str(_RUN_GATES), "--out", folder])
        clock_s, processor_s = time.perf_counter() - clock_s, time.process_time() - processor_s
    if (result := json.loads(printed.getvalue() or "{}")).get("status") != "finished":
        raise AssertionError(f"the run did not finish: {said.getvalue()}")
    work = "A recorded run from those traces, with the simulator"
    gates = result["probes"] + result["reference_probes"]
    figure = f"{gates / clock_s:,.0f} gates a second; "
    figure += f"{gates / processor_s:,.0f} for each second of processor time"
    yield Row(work, figure, _BASELINE, *at_least(gates / clock_s / BENCH.probe_rate_hz, 3))
