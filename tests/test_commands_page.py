"""docs/commands.md against the commands themselves, in both directions."""

import re
from collections import defaultdict
from pathlib import Path

import pytest
from typer.main import get_command

from labsense.cli.app import build_app

PAGE = (Path(__file__).parents[1] / "docs" / "commands.md").read_text(encoding="utf-8")
COMMANDS = get_command(build_app()).commands
SHARED = "shared"


def real_options(command):
    return {
        flag: option
        for option in COMMANDS[command].params
        for flag in (*option.opts, *option.secondary_opts)
        if flag.startswith("--") and not option.hidden
    }


def flags_in(text):
    return set(re.findall(r"`(--[a-z-]+)", text))


def table_rows():
    """Each row's cells, with the commands that it is about: by its first cell, or by its table's."""
    for table in re.findall(r"(?:^\|.*\n)+", PAGE, re.MULTILINE):
        header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
        for row in rows:
            if header[0] == "Command":
                yield tuple(re.findall(r"`([a-z]+)[ `]", row[0])), row
            elif header[0].startswith("Option"):
                yield tuple(re.findall(r"`([a-z]+)`", header[0])) or (SHARED,), row


def test_the_page_lists_the_commands_that_there_are():
    assert {name for names, _ in table_rows() for name in names} == {*COMMANDS, SHARED}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_option_is_among_the_shared_ones_or_the_commands_own(cli, command):
    listed = defaultdict(set)
    for names, row in table_rows():
        for name in names:
            listed[name] |= flags_in(" ".join(row))
    assert real_options(command).keys() - listed[SHARED] - listed[command] - {"--json"} == set()
    assert cli(command, "--help").status == 0


def test_every_option_on_the_page_exists_where_the_page_puts_it():
    everywhere = {flag for command in COMMANDS for flag in real_options(command)}
    assert flags_in(PAGE) - everywhere - {"--help", "--version", "--verbose"} == set()
    for names, row in table_rows():
        if names != (SHARED,):
            assert flags_in(" ".join(row)) - {flag for name in names for flag in real_options(name)} == set()


def test_the_shared_options_defaults_are_those_of_run():
    real, compared = real_options("run"), 0
    for names, row in table_rows():
        flag = re.match(r"`([^ `]+)", row[0])[1]
        if names == (SHARED,) and flag in real:
            by_bench = re.search(r"\[default: (the bench's, or .*)\]", real[flag].help)
            if isinstance(default := by_bench[1] if by_bench else real[flag].default, str) and default:
                assert row[-1].replace("`", "") == default, flag
                compared += 1
    assert compared >= 4
