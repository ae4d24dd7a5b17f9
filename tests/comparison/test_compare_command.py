"""`labsense compare` through simulated instruments, and what the other commands make of its record."""

import csv
from pathlib import Path

import pytest

from labsense.cli.dry_run import DryRun
from labsense.records.reader import Record
from procedures import ComparisonProcedure
from tests.procedures.helpers import bench_file

QUICK = "compare", "--bench", "counter", "--strategy", "two-stage", "--probes", 40_000, "--seed", 1


def test_a_failed_comparison_resumes_and_every_command_reads_its_record(cli):
    failed = cli(*QUICK, "--repeats", 4, "--sim", "fault=stuck_shutter", "--sim", "fault_at=90000", "--json")
    assert (failed.status, failed.json["repeats"], failed.json["advantage_shown"]) == (1, 1, False)
    path = failed.json["record"]
    found = cli("resume", path, "--json").json
    assert (found["status"], found["repeats"], found["probes"]) == ("finished", 4, 320_000)
    assert [each["photons"] for each in found["receivers"].values()] == pytest.approx([400] * 2, rel=1e-2)
    assert cli("analyze", path, "--json").json == found | {"recorded": found}
    assert found["verdict"] in " ".join(cli("resume", path).out.split())
    (listed,) = cli("list", "--json").json["records"]
    assert (listed["receiver"], listed["theta"]) == ("squeezer,coherent", found["theta"])

    (table,) = (name for name in cli("export", path, "--json").json["files"] if name.endswith("_repeats.csv"))
    rows = list(csv.DictReader(Path(table).read_text(encoding="utf-8").splitlines()))
    assert [row["receiver"][0] for row in rows] == list("sccssccs")
    thetas = [float(row["theta"]) for row in rows if row["receiver"] == "coherent"]
    assert sum(thetas) / 4 == pytest.approx(found["receivers"]["coherent"]["theta"])

    page = Path(cli("report", path, "--json").json["file"]).read_text(encoding="utf-8")
    assert "Verdict" in page and page.count("<figure") == 3 and "SIMULATED" in page


def test_the_procedure_uses_one_connection_and_stops_between_blocks(tmp_path):
    procedure = ComparisonProcedure(
        bench="counter", receiver=["coherent", "fock"], probes=1000, folder=tmp_path
    )
    procedure.access, rows = DryRun({}, 1), []
    procedure.emit = lambda topic, row: rows.append(row) if topic == "results" else None
    procedure.should_stop = lambda: len(rows) == 3
    procedure.execute()
    record = Record(procedure.result.record)
    assert [(row["Repeat"], row["Receiver"]) for row in rows] == [(1, "coherent"), (1, "fock"), (2, "fock")]
    assert record.ending[0] == procedure.result.status == "aborted" and len(record.sessions) == 1
    assert procedure.result.probes == record.history()["total_probes"][-1] == 1000 + 2 * 10


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--receiver", "squeezer"), "two or more"),
        (("--receiver", "opa,OPA"), "each once"),
        (("--receiver", "laser,opa"), "must be one of"),
        (("--repeats", 1), "repeats: must be from 2"),
        (("--receiver", "opa,coherent", "--chop"), "chop: applies to"),
        (("--fock-photons", 2), "fock_photons: applies to"),
        (("--precision", 0.1), "--precision"),
    ],
)
def test_bad_input_is_refused_before_anything_is_recorded(cli, arguments, words):
    refused = cli(*QUICK, *arguments)
    assert refused.status == 2 and words in refused.err and not Path("runs").exists()


def test_the_dose_limit_applies_to_all_repeats_together(cli, tmp_path):
    bench = bench_file(tmp_path, limits={"max_dose_photons": 1000.0})
    refused = cli("compare", "--bench", bench, "--probes", 1000, "--repeats", 60)
    assert refused.status == 2 and "would put 1,200 photons" in refused.err
