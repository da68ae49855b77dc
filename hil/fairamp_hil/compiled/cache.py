"""Builds in the user's cache folder, each named for all that went into it."""

import hashlib
import os
import shutil
import subprocess
import sys
import sysconfig
import time
from importlib import metadata
from pathlib import Path

import platformdirs
from filelock import FileLock

from fairamp_hil.compiled.source import originals

_KEPT = 8  # builds, the most recently used
_RETRY_S = 24 * 3600  # after a build has failed
_LONGEST_S = 900


class NotCompiled(Exception):
    """Why there is no build, in a few words."""


def folder() -> Path:
    """Return where the build of the present source is, or would be."""
    try:
        tools = [metadata.version(name) for name in ("mypy", "librt")]
    except metadata.PackageNotFoundError:
        raise NotCompiled("mypyc is not installed") from None
    digest = hashlib.sha256(repr((sys.version, sysconfig.get_config_var("EXT_SUFFIX"), tools)).encode())
    for path in (*originals().values(), *sorted(Path(__file__).parent.rglob("*.py"))):
        digest.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return platformdirs.user_cache_path("fairamp", appauthor=False) / "compiled" / digest.hexdigest()[:24]


def check_buildable(target: Path) -> None:
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "").split()
    if compiler and not shutil.which(compiler[0]):  # On Windows, only setuptools can tell.
        raise NotCompiled("there is no C compiler")
    if not Path(sysconfig.get_path("include"), "Python.h").is_file():
        raise NotCompiled("Python's C headers are not installed")
    log = target.with_suffix(".log")
    if log.is_file() and time.time() - log.stat().st_mtime < _RETRY_S:
        raise NotCompiled(f"the build failed: see {log}")


def build(target: Path) -> None:
    """Build, or wait for the process that is doing so."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(target.parent / "lock"):
        if target.is_dir():
            return
        check_buildable(target)
        _tidy(target.parent)
        command = [sys.executable, "-m", "fairamp_hil.compiled.build", str(target)]
        path = os.pathsep.join(os.path.abspath(each) for each in sys.path)  # noqa: PTH100
        done = subprocess.run(
            command,
            capture_output=True,
            timeout=_LONGEST_S,
            env={**os.environ, "PYTHONPATH": path},
            check=False,
        )
        if done.returncode:
            target.with_suffix(".log").write_bytes(done.stdout + done.stderr)
            check_buildable(target)
        if folder() != target:
            shutil.rmtree(target)
            raise NotCompiled("the source changed during the build")


def _tidy(cache: Path) -> None:
    entries = [path for path in cache.iterdir() if path.name != "lock"]
    for path in sorted(entries, key=lambda path: path.stat().st_mtime)[:-_KEPT]:
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()
