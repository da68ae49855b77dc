"""The `fairamp` command. It only parses, calls and prints. Each subcommand has a module."""

import typer

from fairamp.cli import board, flash, paper, plan, run, sweep
from fairamp.cli.console import fail, survive_any_encoding
from fairamp.errors import InputError
from fairamp_hil.errors import RigError


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Share a feeder's spare current fairly among car chargers.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for command in (run.run, plan.plan, flash.flash, board.board, paper.paper, sweep.sweep):
        app.command()(command)
    return app


def main() -> None:
    """Run the command line. Bad input and a failed rig exit with 2."""
    survive_any_encoding()
    try:
        build_app()(prog_name="fairamp")
    except (InputError, RigError) as error:
        fail(str(error))
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
