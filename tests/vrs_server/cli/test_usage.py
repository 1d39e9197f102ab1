"""Help and usage errors, which break where the versions of typer and click do not go together."""

import re
import shlex
import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

from vrs_server.cli import app


def commands_of(group):
    for command in group.commands.values():
        yield from commands_of(command) if hasattr(command, "commands") else [command]


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("users add", "Missing argument NAME"),
        ("sevre", "No such command: sevre; did you mean serve?"),
        ("users add ana secret", "too many arguments"),
        ("replay", "Missing argument INPUT"),
        ("replay x --intervall 5", "did you mean --interval"),
        ("replay x --interval 1,5", "give a whole number from 1 to 3600"),
        ("replay x --speed fast", "'fast' is not a number; give a number of at least 0.01"),
        ("replay x --max-distance-km nan", "from 1 to 1000"),
        ("replay x --max-distance-km 1,000", "ambiguous; write 1000 or"),
        ("replay x --mode best", "give auto or forecast"),
        ("replay x --date 10/01/2024", "like 2026-03-25, with the year first"),
        ("replay x --out", "--out must be followed by FILE"),
        ("replay x --llh -1.45 -48.4 --out a.rnx", "--llh takes 3 values, LAT LON H"),
        ("replay x --llh 1 27 00 S 48 24 00 W 10", "but 'S' follows them"),
        ("replay x --utm 22 S 789322 9839564 10", "but '10' follows them"),
        ("vtec map x --out a.png --time noon", "--time: 'noon' is no date"),
        ("--log-format xml status", "give text or json"),
    ],
)
def test_a_mistake_gets_our_own_message(words, text):
    result = CliRunner().invoke(app, words.split(), catch_exceptions=False)
    assert (result.exit_code, text in result.output) == (2, True), result.output
    assert not re.search("Input should|Value error|Invalid value", result.output)


def test_options_take_decimal_commas_and_either_case():
    replay = typer.main.get_command(app).commands["replay"]
    words = ["x", "--elevation-mask-deg", "7,5", "--format", "MSM4", "--interval", "30,0"]
    given = replay.make_context("replay", words).params
    assert (given["elevation_mask_deg"], given["form"], given["interval"]) == (7.5, "msm4", 30)


def test_every_command_has_plain_help_and_examples_that_parse():
    for command in commands_of(typer.main.get_command(app)):
        page = command.get_help(command.context_class(command))
        assert not re.search(r"[<>│]|list\[", page), page
        assert command.epilog, command.name
        for example in command.epilog.splitlines():
            assert f"  vrs-server {example}\n" in page
            words = shlex.split(example)
            command.make_context(command.name, words[words.index(command.name) + 1 :])


def test_help_groups_the_options():
    page = CliRunner().invoke(app, ["replay", "--llh", "x", "y", "z", "--help"]).output
    assert re.search(r"\nTime:\n  --start TIME .*\nModels and limits:\n  --mode", page, re.DOTALL)


def test_the_list_of_commands_imports_none_of_them():
    code = (
        "import sys; from vrs_server.cli import app; app(['--help'], standalone_mode=False);"
        "print({'numpy', 'numba', 'vrs_server.config'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "troposphere" in done.stdout
    assert done.stdout.endswith("set()\n")
