"""A file of each released format, made on the simulated bench. These files are never made again."""

import json
import shutil
from pathlib import Path

import pytest

from labsense.calibration import file as calibration_file
from labsense.calibration.file import load_calibration
from labsense.records import schema
from labsense.records.reader import Record
from tests.procedures.helpers import SIGMAS

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(params=[1, 2])
def old_record(request, tmp_path):
    return shutil.copy(FIXTURES / f"record-{request.param}.sqlite", tmp_path)


def test_an_old_record_opens_whole_and_gives_its_result(cli, old_record):
    record = Record(old_record)
    parameters, stored = record.header.parameters, record.sessions[-1].result
    assert (parameters.sample, parameters.probes, parameters.chop) == ("Étalon 7", 1200, True)
    assert [session.status for session in record.sessions] == ["aborted", "aborted"]
    assert record.events[0].kind == "retry" and record.header.calibration.bench_name == "realistic"
    blocks = list(record.blocks())
    assert sum(each.block.probes for each in blocks) == stored["probes"] + stored.get("reference_probes", 0)
    for each in blocks:
        assert {len(rows) for rows in record.raw(each.number).values()} == {each.block.probes}
    found = cli("analyze", old_record, "--json").json
    assert found.keys() >= stored.keys() and found["alarms"] == []
    assert all(" is off, so θ trusts " in each for each in found["warnings"])
    for name in ("theta", "stderr", "systematic", "interval", "omega"):
        assert found["recorded"][name] == stored[name]
        # A fresh analysis says so if it differs by more, and the warnings above hold no such word.
        assert found[name] == pytest.approx(stored[name], abs=0.1 * stored["stderr"])
    assert cli("export", old_record, "--out", "old.h5").status == 0


def test_an_old_record_resumes_and_reports(cli, old_record):
    found = cli("resume", old_record, "--json").json
    assert (found["status"], found["probes"]) == ("finished", 1200)
    assert abs(found["theta"] - 0.5) < SIGMAS * found["stderr"]
    page = Path(cli("report", old_record, "--json").json["file"]).read_text(encoding="utf-8")
    assert page.count("Resumed") == 2 and "omega_scale" in page


@pytest.mark.parametrize(("name", "probes"), [("run-1", 3000), ("run-2", 6000), ("comparison-2", 6000)])
def test_what_a_release_left_when_it_was_killed_resumes_to_its_count(cli, tmp_path, name, probes):
    path = shutil.copy(FIXTURES / f"killed-{name}.sqlite", tmp_path)
    before = [each.block.statistics.tolist() for each in Record(path).blocks()]
    assert before and Record(path).ending[0] == "interrupted"
    found = cli("resume", path, "--json").json
    after = [each.block for each in Record(path).blocks()]
    assert (found["status"], found["probes"], sum(each.probes for each in after)) == (
        "finished",
        probes,
        probes,
    )
    assert [each.statistics.tolist() for each in after[: len(before)]] == before
    assert cli("analyze", path, "--json").json["theta"] == pytest.approx(found["theta"])


def test_every_format_has_a_record_here():
    assert {Record(path)._version for path in FIXTURES.glob("*.sqlite")} == {
        *range(1, schema.FORMAT_VERSION + 1)
    }


def test_a_killed_calibration_of_format_3_resumes(cli, tmp_path):
    found = cli("resume", shutil.copy(FIXTURES / "killed-calibration-3.sqlite", tmp_path), "--json").json
    assert found["file"] == str(tmp_path / "today.json")
    assert abs(found["omega_scale"]["value"] - 1.25) < SIGMAS * found["omega_scale"]["uncertainty"] < 0.25


def test_a_killed_sweep_of_format_3_resumes(cli, tmp_path):
    found = cli("resume", shutil.copy(FIXTURES / "killed-sweep-3.sqlite", tmp_path), "--json").json["sweep"]
    assert [(run["background_photons"], run["total_probes"]) for run in found["runs"]] == [
        (1, 1000),
        (2, 1000),
    ]


@pytest.mark.parametrize("version", range(1, calibration_file.FORMAT_VERSION + 1))
def test_an_old_calibration_opens_whole_and_still_suits_its_bench(cli, version):
    path = FIXTURES / f"calibration-{version}.json"
    saved = json.loads(path.read_text(encoding="utf-8"))
    assert (saved.pop("checksum", None) is None) == (version < 3)
    assert load_calibration(path).model_dump(mode="json", exclude_unset=True).items() >= saved.items()
    found = cli("run", "--bench", "realistic", "--calibration", path, "--probes", 150, "--json").json
    assert found["omega_scale"] != 1 and not any("another bench" in each for each in found["warnings"])
