import io
import os
import platform
import re
import select
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import labsense
from labsense.cli.prompts import wait_for_enter
from tests.drawn import SIGMAS

ROOT = Path(__file__).parents[1]


def python(*arguments, cwd):
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"}
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=cwd,
        env=environment,
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def loaded_by(code, cwd):
    names = python("-c", f"{code}\nimport sys; print(*sys.modules)", cwd=cwd).splitlines()[-1]
    return {name.partition(".")[0] for name in names.split()}


def test_the_interface_loads_no_qt_and_no_visa(tmp_path):
    loaded = loaded_by("from labsense import *; plan(); study(100, trials=10)", tmp_path)
    assert "scipy" in loaded
    assert not loaded & {"PyQt5", "pyqtgraph", "pyvisa", "pymeasure", "drivers", "gui", "procedures"}


def test_help_loads_no_numpy(tmp_path):
    assert "numpy" not in loaded_by("from labsense.cli.main import main; main(['--help'])", tmp_path)


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in labsense.__all__ if not re.search(rf"`{name}\b", page)] == []


def test_version(cli):
    assert cli("--version").out == f"labsense {labsense.__version__}\n"


@pytest.mark.parametrize("flags", [("--version", "--verbose"), ("--verbose", "--version")])
def test_the_verbose_version_lists_every_dependency(cli, flags):
    out = cli(*flags).out
    assert out.startswith(f"labsense {labsense.__version__}\n") and "\nQt starts\n" in out
    assert platform.python_version() in out and platform.platform() in out
    for name in {each.name for each in requirements()}:
        assert f"\n{name} {version(name)}" in out
    assert cli("--verbose", "plan").status == 2


def requirements(*extras):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    more = [each for extra in extras for each in project["optional-dependencies"][extra]]
    return [Requirement(each) for each in (*project["dependencies"], *more)]


@pytest.mark.parametrize("system", ["linux", "win32"])
@pytest.mark.parametrize("minor", range(11, 15))
def test_each_dependency_has_one_tested_version_that_the_project_allows(system, minor):
    where = {"sys_platform": system, "python_version": f"3.{minor}", "python_full_version": f"3.{minor}.0"}

    def applies(requirement):
        return not requirement.marker or requirement.marker.evaluate(where)

    lines = (ROOT / "labsense" / "constraints.txt").read_text(encoding="utf-8").splitlines()
    pins = list(filter(applies, map(Requirement, lines[1:])))
    for wanted in filter(applies, requirements("test", "lint", "picoquant")):
        (pin,) = [str(each.specifier) for each in pins if each.name == wanted.name]
        assert pin.removeprefix("==") in wanted.specifier, wanted


def test_a_users_own_modules_do_not_stand_in_for_ours(tmp_path):
    for name in ("gui", "procedures", "drivers", "simulated_instruments"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    assert "finished" in python("-m", "labsense", "run", "--probes", "500", cwd=tmp_path)


def test_the_planning_example(tmp_path):
    out = python(ROOT / "examples" / "plan_an_experiment.py", cwd=tmp_path)
    assert re.search(r"0\.5 +0\.143 +1\.24 +1\.99 +1\.93", out)


def test_the_study_example(tmp_path):
    out = python(ROOT / "examples" / "compare_strategies.py", cwd=tmp_path)
    found = [float(value) for value in re.findall(r"MSE = ([\d.]+)", out)]
    assert found == pytest.approx([75.37, 76, 79], abs=SIGMAS * 0.8)


def test_the_analysis_example(tmp_path):
    out = python(ROOT / "examples" / "analyze_counts.py", cwd=tmp_path)
    theta, error = map(float, re.search(r"θ = ([\d.]+) ± ([\d.]+)", out).groups())
    assert abs(theta - 0.3) < SIGMAS * error < 0.08


@pytest.mark.parametrize(
    ("arguments", "status"),
    [(["tes", "none.csv"], 2), (["run", "--wrong"], 2), (["run", "--probes", "-1"], 2)],
)
def test_a_failure_still_prints_one_json_object(cli, arguments, status):
    outcome = cli(*arguments, "--json")
    assert (outcome.status, outcome.json["status"]) == (status, "failed")
    assert outcome.json["message"]


def test_a_legacy_code_page_gets_letters_spelt_out(tmp_path):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    out = subprocess.check_output([sys.executable, "-m", "labsense", "plan"], cwd=tmp_path, env=environment)
    assert b"That is for theta = 0.5" in out
    assert b"?" not in out


@pytest.fixture
def legacy_cli(cli, monkeypatch):
    """Both streams are one pipe in cp1252, as on Windows."""

    def run(*arguments):
        with monkeypatch.context() as patch:
            pipe = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
            patch.setattr(sys, "stdout", pipe)
            patch.setattr(sys, "stderr", pipe)
            status = cli(*arguments).status
        return status, pipe.buffer.getvalue().decode("cp1252")

    return run


def test_a_new_file_gets_a_name_that_a_legacy_code_page_can_print(legacy_cli):
    out = legacy_cli("run", "--probes", "200", "--sample", "θ é 试样")[1]
    record = Path(re.search(r"  record +(.*\.sqlite)", out)[1])
    assert record.is_file() and "theta-é" in record.name


def test_a_path_that_a_legacy_code_page_lacks_is_printed_as_a_uri_that_commands_take(cli, legacy_cli):
    folder = Path("my θ 数据 é")
    record = Path(cli("run", "--probes", "200", "--sample", "ω", "--out", folder, "--json").json["record"])
    uri = record.absolute().as_uri()
    assert uri in legacy_cli("list", folder)[1].split()
    status, out = legacy_cli("analyze", uri)
    assert status == 0 and uri in out.split() and "theta = " in out
    assert (folder / "a b.csv").absolute().as_uri() in legacy_cli("export", uri, "--out", folder / "a b.csv")[
        1
    ]
    (broken := folder / "not one.sqlite").write_text("text")
    assert broken.absolute().as_uri() in legacy_cli("report", broken)[1]
    assert uri in labsense.analyze_record(record)._table().text("cp1252")


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_an_enter_typed_before_a_prompt_does_not_answer_it(monkeypatch):
    keyboard, terminal = os.openpty()
    os.write(keyboard, b"\n")
    with os.fdopen(terminal) as stdin:
        select.select([stdin], [], [], 20)
        monkeypatch.setattr(sys, "stdin", stdin)
        unread = []

        def answer():
            unread.extend(select.select([stdin], [], [], 0)[0])
            os.write(keyboard, b"\n")

        assert wait_for_enter(answer, lambda: False)
    os.close(keyboard)
    assert unread == []
