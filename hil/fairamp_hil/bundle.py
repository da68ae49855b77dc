"""The files that go onto one board: main.py, its configuration, and only the modules that it imports."""

import ast
import json
import subprocess
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import fairamp_node
from fairamp_hil.errors import RigError
from fairamp_node.board import stored

MAIN = "main.py"
PACKAGE = fairamp_node.__name__
_ROOT = Path(fairamp_node.__file__).parent.parent

Bundle = dict[str, bytes]  # by path on the board


def main_source() -> bytes:
    return (_ROOT / PACKAGE / "board" / MAIN).read_bytes()


def is_ours(main: bytes) -> bool:
    """Return whether a main.py, or the start of one, was written by any version of fairamp."""
    return main.startswith(main_source().splitlines()[0])


def build(fields: Mapping[str, Any], wiring: Mapping[str, Any], architecture: str | None) -> Bundle:
    """Compile for an architecture as `mpy-cross` names it, or with None to bytecode alone."""
    entries = ["loop", fields["role"], *filter(None, [wiring["driver"]])]
    sources = sources_of(f"{PACKAGE}.board.{entry}" for entry in entries)
    body = json.dumps({"node": dict(fields), "board": dict(wiring)}, separators=(",", ":")).encode()
    return {
        **{source.with_suffix(".mpy").as_posix(): compile_module(source, architecture) for source in sources},
        stored.FILE: stored.heading(body) + body,
        MAIN: main_source(),
    }


def write(bundle: Bundle, folder: Path) -> None:
    for name, content in bundle.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def sources_of(modules: Iterable[str]) -> list[Path]:
    """Return the firmware's files that importing these modules runs, relative to the package's parent."""
    found: set[Path] = set()
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        source = _source_of(module)
        if source and source not in found:
            found.add(source)
            waiting += [module.rpartition(".")[0], *_imports(source)]
    return sorted(found)


def compile_module(source: Path, architecture: str | None) -> bytes:
    import mpy_cross

    text = (_ROOT / source).read_text(encoding="utf-8")
    if architecture is None:
        text = text.replace("@micropython.viper", "")
    with tempfile.TemporaryDirectory() as folder:
        plain, compiled = Path(folder, "module.py"), Path(folder, "module.mpy")
        plain.write_text(text, encoding="utf-8")
        flags = ["-s", source.name, *([f"-march={architecture}"] if architecture else [])]
        process = mpy_cross.run(*flags, plain, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        output = process.communicate()[0]
        if process.returncode:
            raise RigError(f"{source}: mpy-cross cannot compile it for {architecture}: {output.strip()}")
        return compiled.read_bytes()


def _source_of(module: str) -> Path | None:
    parts = module.split(".")
    candidates = (Path(*parts, "__init__.py"), Path(*parts[:-1], f"{parts[-1]}.py"))
    return next((path for path in candidates if parts[0] == PACKAGE and (_ROOT / path).is_file()), None)


def _imports(source: Path) -> Iterator[str]:
    """Yield every name that could be a module. Imports below the top level are for the type checker."""
    for statement in ast.parse((_ROOT / source).read_bytes()).body:
        if isinstance(statement, ast.ImportFrom):
            package = source.parts[: -statement.level] if statement.level else ()
            module = ".".join([*package, *filter(None, [statement.module])])
            yield module
            yield from (f"{module}.{alias.name}" for alias in statement.names)
