import io
import os
import random
import socket
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from labsense.analysis.record import analyze_record
from labsense.errors import InputError, RecordError
from labsense.records import schema, writer
from labsense.records.reader import Record
from labsense.records.writer import RecordWriter
from labsense.runs.result import Point
from tests.procedures.helpers import child, executed, recorded_probes, resumed

COMMANDS = ("analyze", "resume", "report", "export")


def edit(path, statement, *values):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(statement, values)


def append_first_block_again(appender, record, **changes):
    stored, point = next(record.blocks()), Point(600, *[0.5] * 10)
    appender.add_block(stored.request, replace(stored.block, **changes), point, 0.0)


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("PRAGMA user_version = 99", "record format 99 needs a newer labsense"),
        ("PRAGMA application_id = 0", "an SQLite database, but not a labsense record"),
        ("DROP TABLE events", "damaged"),
        ("DELETE FROM blocks WHERE number = 2", "is missing"),
        ("DELETE FROM header WHERE key = 'bench'", "damaged: it lacks 'bench'"),
        ("UPDATE blocks SET statistics = replace(statistics, '1', '2') WHERE number = 2", "of block 2"),
        ("UPDATE blocks SET setting = replace(setting, '0.0', '0.1') WHERE number = 1", "of block 1"),
        ("""UPDATE blocks SET flagged = '{"clipped":9}' WHERE number = 1""", "of block 1"),
        ("UPDATE header SET value = replace(value, '0.01', '0.02') WHERE key = 'parameters'", "'parameters'"),
        ("UPDATE sessions SET result = replace(result, '\"theta\":0.', '\"theta\":0.0')", "session's result"),
        ("UPDATE sessions SET started = 'yesterday'", "damaged"),
        ("CREATE TRIGGER t AFTER INSERT ON blocks BEGIN DELETE FROM blocks; END", "not a record's"),
    ],
)
def test_every_command_refuses_a_newer_foreign_or_damaged_record_and_leaves_it(cli, record, statement, words):
    edit(record, statement)
    before = record.read_bytes()
    for name in COMMANDS:
        run = cli(name, record)
        assert (run.status, run.out) == (2, "") and run.err.count("\n") == 1
        assert words in run.err and run.err.count(record.name) == 1
    assert record.read_bytes() == before and list(record.parent.iterdir()) == [record]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_text("idler,return\n" + "0,1\n" * 999), "not a labsense record"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "damaged"),
        (lambda path: path.unlink(), "no such file"),
        (lambda path: path.unlink() or path.mkdir(), "is a folder"),
    ],
)
def test_what_is_no_record_at_all_is_named(cli, record, spoil, words):
    spoil(record)
    for name in COMMANDS:
        run = cli(name, record)
        assert run.status == 2 and words in run.err


def test_changed_bytes_give_a_message_or_the_same_theta(record):
    whole, theta, chance, refused = record.read_bytes(), analyze_record(record).theta, random.Random(0), 0
    used = [index for index, byte in enumerate(whole) if byte]
    for _ in range(80):
        spoilt = bytearray(whole)
        spoilt[chance.choice(used)] ^= 1 << chance.randrange(8)
        record.write_bytes(spoilt)
        try:
            assert analyze_record(record).theta == theta
        except InputError:
            refused += 1
    assert refused > 10


def test_the_loss_of_the_last_blocks_is_noticed(record):
    edit(record, "DELETE FROM blocks WHERE number = (SELECT max(number) FROM blocks)")
    with pytest.raises(InputError, match="last blocks are missing"):
        Record(record)


def test_a_record_takes_no_option_that_it_would_ignore(cli, record):
    run = cli("analyze", record, "--nb", 2)
    assert run.status == 2 and "holds its own settings" in run.err


def test_a_renamed_record_is_known_by_its_content(cli, record):
    renamed = record.rename(record.with_suffix(".dat"))
    assert cli("analyze", renamed, "--json").json["status"] == "aborted"


def test_opening_a_record_runs_no_code_and_contacts_nothing(cli, record, tmp_path):
    driver, ran = tmp_path / "driver.py", tmp_path / "ran"
    driver.write_text(f"open({str(ran)!r}, 'w')")
    with socket.create_server(("127.0.0.1", 0)) as instrument:
        address = f"TCPIP::127.0.0.1::{instrument.getsockname()[1]}::SOCKET"
        header = Record(record).header
        tables = {name: {"address": address} for name in header.bench.connections}
        bench = header.bench.but(**tables, drivers={"interlock": {"use": f"{driver}:Thermometer"}})
        with closing(RecordWriter.create(tmp_path, replace(header, bench=bench, simulation=None))) as made:
            made.begin(bench, 0.0)
            append_first_block_again(made, Record(record))
        assert [cli(name, made.path).status for name in COMMANDS] == [0, 2, 0, 0]
        assert "give the bench file with --bench" in cli("resume", made.path).err
        instrument.setblocking(False)
        with pytest.raises(BlockingIOError):
            instrument.accept()
    assert not ran.exists()


def test_raw_data_are_checked_and_never_unpickled(record):
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}]))
    edit(record, "UPDATE raw SET npy = ? WHERE block = 1", pickled.getvalue())
    with pytest.raises(InputError, match="checksum of the raw data of block 1"):
        Record(record).raw(1)
    edit(record, "UPDATE raw SET checksum = ?", schema.checksum(1, "quadratures", 0, pickled.getvalue()))
    with pytest.raises(InputError, match="allow_pickle"):
        Record(record).raw(1)


def test_large_raw_data_come_back_whole(record, monkeypatch):
    monkeypatch.setattr(writer, "_RAW_PART_BYTES", 100)
    traces, before = np.arange(500, dtype=np.float32).reshape(25, 20), Record(record)
    with closing(RecordWriter(record)) as appender:
        appender.begin(before.header.bench, 0.0)
        append_first_block_again(appender, before, raw={"idler_traces": traces})
    assert np.array_equal(Record(record).raw(before.block_count + 1)["idler_traces"], traces)


def test_an_open_record_stays_as_it_was_while_the_run_ends(record):
    first = Record(record)
    with closing(RecordWriter(record)) as appender:
        appender.begin(first.header.bench, 0.0)
        live = Record(record)
        append_first_block_again(appender, first)
        appender.end(analyze_record(record), 0.0)
    assert live.ending == ("running", "") and len(list(live.blocks())) == first.block_count


def test_a_resume_from_another_computer_stops_the_first_writer(record, tmp_path, monkeypatch):
    before = Record(record)
    with closing(RecordWriter(record)) as first:
        first.begin(before.header.bench, 0.0)
        with pytest.raises(InputError, match="still writing"):
            RecordWriter(record)
        monkeypatch.setattr("labsense.storage.locks.SHARED_FOLDER", tmp_path)
        with closing(RecordWriter(record)) as second:
            second.begin(before.header.bench, 0.0)
            with pytest.raises(RecordError, match="another labsense has resumed"):
                append_first_block_again(first, before)
    assert Record(record).block_count == before.block_count


def die_in_mid_write(pipe, path):
    appender, record = RecordWriter(path), Record(path)
    appender.begin(record.header.bench, 0.0)
    appender._update_session = lambda *_, **__: os._exit(9)
    # Too large for SQLite's cache, so part of it reaches the file.
    append_first_block_again(appender, record, raw={"quadratures": np.ones(1_000_000)})


def test_a_block_that_was_half_written_at_a_kill_is_undone(record):
    probes, size = recorded_probes(record), record.stat().st_size
    with child(die_in_mid_write, record) as (process, _):
        process.join()
    assert record.stat().st_size > size + 1_000_000
    assert (Record(record).ending[0], recorded_probes(record)) == ("interrupted", probes)
    assert executed(resumed(record)).result.probes == 600
    assert [session.status for session in Record(record).sessions] == ["aborted", "interrupted", "finished"]


def test_resuming_a_finished_run_only_shows_it(cli, record):
    finished = cli("resume", record, "--json")
    before = record.read_bytes()
    again = cli("resume", record, "--json")
    assert (again.status, again.json) == (0, finished.json) and record.read_bytes() == before
