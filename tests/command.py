"""The `fairamp` command, run in this process."""

import sys
from unittest import mock

from fairamp.cli import main


def exit_status(*arguments):
    with mock.patch.object(sys, "argv", ["fairamp", *map(str, arguments)]):
        try:
            main()
        except SystemExit as end:
            return end.code or 0
    return 0


def fairamp_run(*arguments):
    return exit_status("run", *arguments)
