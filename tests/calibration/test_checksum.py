"""A calibration file that was changed after it was written, and what a script then hears of the alarm."""

import json
from pathlib import Path

import numpy as np
import pytest

from labsense.calibration.file import load_calibration, parse_calibration
from labsense.errors import InputError
from labsense.records.reader import Record
from tests.records.test_released_formats import FIXTURES

SOUND = FIXTURES / "calibration-3.json"
TEXT = SOUND.read_text(encoding="utf-8")
CHANGED = "changed after it was written"
RUN = ("--bench", "counter", "--probes", 200, "--seed", 0, "--json")


@pytest.fixture
def changed(tmp_path):
    tables = json.loads(TEXT)
    tables["quantities"]["eta_return"]["value"] -= 0.01
    (path := tmp_path / "changed.json").write_text(json.dumps(tables))
    return path


def says_changed(alarms):
    return any(CHANGED in each for each in alarms)


def test_no_flipped_bit_changes_a_calibration_silently():
    sound, raw, rng, alarmed = load_calibration(SOUND), TEXT.encode(), np.random.default_rng(0), 0
    version = raw.index(b'"format_version": 3') + len('"format_version": ')
    for place, bit in [(version, 0), (version, 1), *rng.integers(0, (len(raw), 4), (150, 2))]:
        flipped = bytearray(raw)
        flipped[place] ^= 1 << bit
        try:
            found = parse_calibration(json.loads(flipped))
        except (InputError, ValueError):
            continue
        alarmed += says_changed(found.alarms)
        assert says_changed(found.alarms) or found == sound
    assert alarmed > 2


def test_deleting_the_checksum_does_not_silence_it():
    tables = {key: value for key, value in json.loads(TEXT).items() if key != "checksum"}
    assert says_changed(parse_calibration(tables).alarms)


def test_what_a_json_tool_does_is_no_change_and_neither_is_an_overruled_value(tmp_path):
    tables = json.loads(TEXT, parse_float=lambda text: int(x) if (x := float(text)).is_integer() else x)
    (path := tmp_path / "tool.json").write_text(json.dumps(tables, sort_keys=True, indent="\t"), "utf-16")
    assert load_calibration(path).alarms == ()
    assert parse_calibration(load_calibration(path).overruled("modes", 2.0).tables()).alarms == ()


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_format_has_no_checksum_and_no_alarm(version):
    old = load_calibration(FIXTURES / f"calibration-{version}.json")
    assert old.alarms == parse_calibration(old.tables()).alarms == ()


@pytest.mark.parametrize(
    "command",
    [("run",), ("compare", "--repeats", 2), ("sweep", "--over", "ns=0.01 0.02")],
    ids=lambda c: c[0],
)
def test_every_measurement_on_it_is_alarmed_and_can_fail_a_script(cli, changed, command):
    failed = cli(*command, *RUN, "--calibration", changed, "--fail-on-alarm")
    result = failed.json.get("runs", [failed.json])[-1]
    assert (failed.status, failed.json["status"]) == (1, "finished") and says_changed(result["alarms"])
    assert len(Record(result["record"]).header.calibration.alarms) == 1
    for later in ("analyze", "resume"):
        plain, strict = (cli(later, result["record"], "--json", *flag) for flag in ((), ("--fail-on-alarm",)))
        assert (plain.status, strict.status) == (0, 1) and says_changed(strict.json["alarms"])
    assert cli(*command, *RUN, "--calibration", changed).status == 0
    assert cli(*command, *RUN, "--fail-on-alarm").status == 0


def test_a_data_file_and_a_plan_say_so_too(cli, changed):
    np.save("x.npy", np.random.default_rng(0).normal(0.07, 0.85, 1000))
    words = ("analyze", "x.npy", "--receiver", "coherent", "--fail-on-alarm", "--json", "--calibration")
    failed = cli(*words, changed)
    assert failed.status == 1 and says_changed(failed.json["alarms"]) and failed.json["theta"] is not None
    assert cli(*words, SOUND, "--modes", 2).status == 0
    assert CHANGED in cli("plan", "--bench", "counter", "--calibration", changed, "--json").out


@pytest.mark.slow
def test_a_resumed_calibration_with_an_alarm_is_written_and_can_fail_a_script(cli, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("labsense.calibration.verdict.alarms", lambda *_: ["Its check failed."])
    words = ("calibrate", "--bench", "counter", "--probes", "1e5", "--fail-on-alarm", "--json")
    with monkeypatch.context() as patch:
        patch.setattr("os.fsync", full)
        unwritten = cli(*words).json["record"]
    for found in (cli(*words), cli("resume", unwritten, "--fail-on-alarm", "--json")):
        assert found.status == 1 and load_calibration(Path(found.json["file"])).alarms == (
            "Its check failed.",
        )
