"""The command on a console that is not UTF-8."""

import os
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from fairamp.cli import build_app


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_name_that_the_console_cannot_show_is_escaped(samples, tmp_path, encoding):
    command = [sys.executable, "-m", "fairamp", "plan", "--feeder", samples / "polish-name.toml"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": encoding})
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"\u0141\u0105ka" in done.stdout


@pytest.mark.parametrize("command", ["", *(x.callback.__name__ for x in build_app().registered_commands)])
def test_the_help_suits_any_console_and_shows_no_type_beside_a_flag(command):
    shown = CliRunner(charset="cp1252").invoke(build_app(), [*command.split(), "--help"])
    assert shown.exit_code == 0
    assert "--help" in shown.output
    assert "<bool>" not in shown.output
