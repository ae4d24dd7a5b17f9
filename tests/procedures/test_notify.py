import json
import sys
import time
from pathlib import Path
from unittest.mock import Mock

import pytest

from drivers.station import Station
from labsense.errors import InstrumentError
from procedures import notifier
from tests.drivers.helpers import wait_for

posix_shell = pytest.mark.skipif(sys.platform == "win32", reason="the commands are those of a POSIX shell")

RUN = ("run", "--bench", "counter", "--probes", 20_000, "--seed", 0, "--json")
APPEND = "print(input(), file=open('told', 'a'), flush=True)"
KEEP = f'"{sys.executable}" -S -c "{APPEND}"'


def told(last):
    def read():
        lines = Path("told").read_text().splitlines() if Path("told").exists() else []
        return [json.loads(line, parse_constant=pytest.fail) for line in lines]

    wait_for(lambda: last in [news["event"] for news in read()])
    return read()


def test_the_end_is_told_with_the_result_and_users_text_stays_text(cli):
    sample = "θ $(touch made) `touch made`; touch made"
    result = cli(*RUN, "--sample", sample, "--notify", KEEP + " && echo noise").json
    (news,) = told("end")
    assert (news["kind"], news["sample"], news["result"]) == ("finished", sample, result)
    assert Path(news["file"]).is_absolute() and Path(news["file"]).samefile(result["record"])
    assert not Path("made").exists()


def test_an_alarm_is_told_while_the_run_goes_on(cli, monkeypatch):
    monkeypatch.setenv(notifier.COMMAND_VARIABLE, KEEP)
    result = cli(*RUN, "--probes", 3e5, "--sim", "det_idler=0.2").json
    alarm = next(news for news in told("end") if news["event"] == "alarm")
    assert result["alarms"] and alarm["kind"] == "fit" and "do not trust" in alarm["message"]
    assert alarm["result"]["status"] == "running"


def test_a_failure_is_told_and_its_record_names_no_command_for_a_resume(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Station, "measure", Mock(side_effect=InstrumentError("counter: unplugged")))
        failed = cli(*RUN, "--notify", KEEP).json
    (news,) = told("failure")
    assert (news["kind"], news["message"]) == ("failed", "counter: unplugged")
    assert APPEND.encode() not in Path(failed["record"]).read_bytes()
    Path("told").unlink()
    assert cli("resume", failed["record"], "--notify", KEEP).status == 0
    assert [news["event"] for news in told("end")] == ["end"]


def test_a_calibration_is_told_too(cli, monkeypatch):
    monkeypatch.setenv(notifier.COMMAND_VARIABLE, KEEP)
    assert cli("calibrate", "--bench", "counter", "--probes", 2e5, "--seed", 0).status == 0
    (news,) = told("end")
    assert news["procedure"] == "calibration" and Path(news["file"]).is_file()


@posix_shell
def test_a_command_that_hangs_holds_up_nothing_and_outlives_the_run(cli):
    assert cli(*RUN, "--notify", f"until test -e go; do sleep 0.05; done; {KEEP}").status == 0
    assert not Path("told").exists()
    Path("go").touch()
    assert told("end")


@posix_shell
def test_a_command_that_fails_is_reported_and_one_that_is_missing_is_refused(cli, monkeypatch):
    monkeypatch.setattr(notifier, "_LAST_WAIT_S", 20)
    outcome = cli(*RUN, "--notify", "echo no mail >&2; exit 3")
    assert outcome.status == 0 and "ended with status 3. no mail" in outcome.err
    outcome = cli(*RUN, "--out", "other", "--notify", "./tel-me now")
    assert outcome.status == 2 and "no program './tel-me'" in outcome.err
    assert not Path("other").exists()


@posix_shell
def test_stuck_commands_are_few_and_are_ended_with_their_children(tmp_path, monkeypatch):
    monkeypatch.setattr(notifier, "_LONGEST_S", 0.5)
    monkeypatch.setattr(notifier, "_MOST_AT_ONCE", 2)
    monkeypatch.chdir(tmp_path)
    stuck = notifier.Notifier("(until test -e go; do sleep 0.02; done; touch late) & wait")
    for event in ("alarm", "alarm", "alarm", "end"):
        stuck.tell({"event": event, "message": "x" * 200_000})
    wait_for(lambda: len(stuck.problems) == 4)
    assert sorted("still busy" in problem for problem in stuck.problems) == [False, False, False, True]
    Path("go").touch()
    time.sleep(0.2)
    assert not Path("late").exists()
