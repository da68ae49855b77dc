"""Terminal output. Names come from users' files, so nothing printed is read as markup."""

import io
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NoReturn

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

out = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def survive_any_encoding() -> None:
    """Print an escape, such as \\u0141, for a character that the terminal's encoding lacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def fail(message: str) -> NoReturn:
    """Print an error and exit with 2."""
    err.print(message, style="red")
    sys.exit(2)


@contextmanager
def until_interrupted() -> Iterator[ExitStack]:
    """Ctrl-C and SIGTERM both end the block quietly, once all that is on the stack has been closed."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        yield stack


def progress_bar() -> Progress:
    """Return a progress display that shows only on a terminal, and goes when it is done."""
    columns = (TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    return Progress(*columns, console=err, transient=True, disable=not err.is_terminal)
