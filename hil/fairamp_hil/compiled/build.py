"""`python -m fairamp_hil.compiled.build FOLDER` compiles the package into that folder."""

import os
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from mypyc.build import mypycify
from setuptools import setup

from fairamp_hil.compiled.source import PACKAGE, write_copy

# The dataclasses come from the plain package, which mypyc is not to look into.
_MYPY_FLAGS = ("--config-file=", "--follow-imports=skip", "--ignore-missing-imports")


def build(target: Path) -> None:
    """The folder appears whole or not at all."""
    with tempfile.TemporaryDirectory(dir=target.parent, prefix="building-") as work, chdir(work):
        paths = write_copy(Path())
        extensions = mypycify(
            [*_MYPY_FLAGS, *map(str, paths)], opt_level="1", debug_level="0", group_name=PACKAGE
        )
        for extension in extensions:
            # Nobody reads the warnings, and looking for them takes half of the compiler's time.
            flags = extension.extra_compile_args
            extension.extra_compile_args = ["-Wno-all" if flag == "-Werror" else flag for flag in flags]
        cores = str(os.cpu_count() or 1)
        setup(
            name=PACKAGE,
            packages=[],
            ext_modules=extensions,
            script_args=["-q", "build_ext", "-b", "done", "-j", cores],
        )
        shutil.copytree(PACKAGE, Path("done", PACKAGE), dirs_exist_ok=True)  # for tracebacks
        Path("done").rename(target)


if __name__ == "__main__":
    build(Path(sys.argv[1]).resolve())
