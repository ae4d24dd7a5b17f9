"""The procedures under a plain PyMeasure Worker, and the traps in its results and life cycle."""

import math
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
from pymeasure.experiment import Procedure, Results, Worker

from labsense.errors import InputError
from labsense.records.reader import Record
from procedures import TransmittanceProcedure
from tests.drivers.helpers import bench_named, wait_for
from tests.procedures.helpers import at_probes, dry_run, recorded_probes, served, watched

AWKWARD = 'C:\\new\\θ, "é"\n#Data:\n1,2'


@contextmanager
def working(procedure, folder):
    worker = Worker(Results(procedure, str(folder / "view.csv")))
    worker.start()
    try:
        yield worker
        threading.Thread.join(worker, 120)
        assert not worker.is_alive()
    finally:
        worker.stop()


def statuses(worker):
    """Up to the None that a window waits for."""
    messages = iter(lambda: worker.monitor_queue.get(timeout=20), None)
    return [value for topic, value in messages if topic == "status"]


def test_a_plain_worker_runs_it_and_its_view_agrees_with_the_record(tmp_path):
    with served(tmp_path) as (sim, bench):
        values = {"probes": np.int64(400), "signal_photons": 0.0123456789012, "sample": AWKWARD}
        procedure = TransmittanceProcedure(bench=bench, folder=str(tmp_path), **values)
        with working(procedure, tmp_path) as worker:
            assert statuses(worker) == [Procedure.RUNNING, Procedure.FINISHED]
        assert not sim.open_shutters
    record = Record(procedure.result.record)
    view = Results.load(str(tmp_path / "view.csv"), procedure_class=TransmittanceProcedure).data
    for column, name in (("Probes", "total_probes"), ("Theta", "theta"), ("Standard error", "stderr")):
        assert view[column].to_numpy() == pytest.approx(record.history()[name], rel=1e-12)
    assert {name: getattr(record.header.parameters, name) for name in values} == values


def test_a_second_run_into_the_same_view_gets_a_record_of_its_own(tmp_path):
    procedures = [dry_run(tmp_path, probes=probes, receiver="fock") for probes in (10, 20)]
    for procedure in procedures:
        with working(procedure, tmp_path):
            pass
    assert [recorded_probes(procedure.result.record) for procedure in procedures] == [10, 20]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_view_that_cannot_be_written_costs_the_record_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("logging.raiseExceptions", False)
    procedure = dry_run(tmp_path, probes=300)
    results = Results(procedure, str(tmp_path / "view.csv"))
    results.data_filenames = ["/dev/full"]
    worker = Worker(results)
    with suppress(OSError):
        worker.run()
    assert procedure.result.status == "finished" and recorded_probes(procedure.result.record) == 300


def test_a_join_that_times_out_is_an_orderly_abort(tmp_path):
    procedure = dry_run(tmp_path, {"rate": 1})
    with working(procedure, tmp_path) as worker:
        wait_for(lambda: procedure.access.served and procedure.access.served.open_shutters)
        worker.join()
        assert statuses(worker)[-1] == Procedure.ABORTED
    assert (
        Record(procedure.result.record).ending[0] == "aborted" and not procedure.access.served.open_shutters
    )


def test_a_lost_bench_fails_the_worker_without_a_deadlock(tmp_path):
    with served(tmp_path, bench_named("counter", 0.2)) as (sim, bench):
        procedure = watched(TransmittanceProcedure(bench=bench, folder=str(tmp_path)))
        at_probes(procedure, [1], lambda: sim.inject("dropped_connection", "attenuator", times=math.inf))
        with working(procedure, tmp_path) as worker:
            assert statuses(worker)[-1] == Procedure.FAILED
    assert procedure.result.message.startswith("LIGHT MAY STILL BE ON")


def test_a_built_in_bench_gives_a_plain_worker_a_dry_run_that_says_so(tmp_path, caplog):
    procedure = TransmittanceProcedure(folder=str(tmp_path), probes=200)
    with working(procedure, tmp_path) as worker:
        assert statuses(worker)[-1] == Procedure.FINISHED
    assert "SIMULATED" in caplog.text and Record(procedure.result.record).header.bench.simulated


def test_numbers_are_taken_as_people_type_them(tmp_path):
    parameters = (
        dry_run(tmp_path, probes="5e9", signal_photons="0,25", precision=None).prepare().setup.parameters
    )
    assert (parameters.probes, parameters.signal_photons, parameters.precision) == (5_000_000_000, 0.25, None)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"signal_photons": math.nan}, "signal_photons: must be a finite number"),
        ({"probes": 1.5}, "probes: must be a whole number"),
        ({"receiver": "laser"}, "receiver: must be one of squeezer, opa"),
        ({"chop": "perhaps"}, "chop: must be one of True, False"),
        ({"porbes": 10}, "porbes: is not a parameter"),
    ],
)
def test_what_pymeasure_would_let_through_is_refused_by_name(tmp_path, values, words):
    with pytest.raises(InputError, match=words):
        dry_run(tmp_path, **values).execute()
    assert not list(tmp_path.iterdir())
