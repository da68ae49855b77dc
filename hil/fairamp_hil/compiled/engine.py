"""Choose between compiled and plain nodes."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from types import FunctionType

from fairamp_hil.compiled import cache
from fairamp_hil.compiled.source import PACKAGE, compiled_name, originals
from fairamp_hil.errors import RigError
from fairamp_hil.nodes import Runtime
from fairamp_hil.virtual.faults import Injector
from fairamp_hil.virtual.idle import SkippingRig
from fairamp_hil.virtual.rig import Rig

SWITCH = "FAIRAMP_COMPILE"


@dataclass(frozen=True)
class Engine:
    """The classes of a virtual run. Those of one engine do not mix with another's."""

    rig: type[Rig]
    skipping_rig: type[SkippingRig]
    injector: type[Injector]
    runtime: type[Runtime]
    compiled: bool = False
    why_not: str = ""

    def __str__(self) -> str:
        return "compiled" if self.compiled else f"not compiled ({self.why_not})"


PLAIN = Engine(Rig, SkippingRig, Injector, Runtime, why_not="not asked for")


def choose_engine(worth_a_build: bool, building: Callable[[], None] = lambda: None) -> Engine:
    """Return compiled nodes if a build of the present source is at hand, or is worth making and can be made.

    `building` is called before the wait for a compiler.
    """
    switch = os.environ.get(SWITCH) or "auto"
    if switch not in ("auto", "always", "never"):
        raise RigError(f'{SWITCH} is "{switch}". Set it to auto, always or never.')
    try:
        if switch == "never":
            raise cache.NotCompiled(f"{SWITCH} is never")
        if patched := next(_patches(), None):
            raise cache.NotCompiled(f"{patched} is patched")
        target = cache.folder()
        if not target.is_dir():
            cache.check_buildable(target)
            if not worth_a_build and switch == "auto":
                raise cache.NotCompiled("the run is too short to wait for a build")
            building()
            cache.build(target)
        return _load(target)
    except Exception as error:  # Whatever keeps a build from being made or loaded, plain nodes do the same.
        return replace(PLAIN, why_not=str(error))


def is_patched() -> bool:
    return any(_patches())


def _load(target: Path) -> Engine:
    with suppress(OSError):
        target.touch()  # The builds that have been used last are kept.
    sys.path.insert(0, str(target))
    try:
        if Path(import_module(PACKAGE).__path__[0]).parent != target:
            raise cache.NotCompiled("the source has changed since this process loaded a build")
        modules = {name: import_module(compiled_name(name)) for name in _modules()}
    finally:
        sys.path.remove(str(target))
    for name, module in modules.items():
        for key, value in vars(import_module(name)).items():
            if type(value) is int and getattr(module, key, value) != value:
                raise cache.NotCompiled(f"{name}.{key} is patched")
    classes = [
        getattr(modules[each.__module__], each.__name__) for each in (Rig, SkippingRig, Injector, Runtime)
    ]
    return Engine(classes[0], classes[1], classes[2], classes[3], compiled=True)


def _modules() -> list[str]:
    return [name for name in originals() if not name.endswith("__init__")]


def _patches() -> Iterator[str]:
    """Yield each function or class that this process has replaced. A build would ignore that."""
    names = _modules()
    files = {import_module(name).__file__ for name in names}
    for name in names:
        module = import_module(name)
        for key, value in vars(module).items():
            if _is_foreign(value, key, files):
                yield f"{name}.{key}"
            elif (
                isinstance(value, type)
                and value.__module__ == name
                and not hasattr(value, "__dataclass_fields__")
            ):
                members = () if getattr(value, "_is_protocol", False) else vars(value).items()
                yield from (
                    f"{value.__name__}.{member}"
                    for member, method in members
                    if callable(method)
                    and not member.startswith("__annotate")
                    and not _is_own(method, member, files)
                )


def _is_own(function: object, name: str, files: set[str | None]) -> bool:
    function = function.__func__ if isinstance(function, staticmethod) else function
    return (
        isinstance(function, FunctionType)
        and function.__code__.co_filename in files
        and function.__name__ == name
    )


def _is_foreign(value: object, name: str, files: set[str | None]) -> bool:
    """All that a module names is ours or the standard library's, and under its own name."""
    if not callable(value) or name.startswith("__"):
        return False
    home = getattr(value, "__module__", None) or ""
    if home.partition(".")[0] in sys.stdlib_module_names and home not in ("unittest.mock", "functools"):
        return False
    if isinstance(value, type):
        return value.__name__ != name or not home.startswith(("fairamp_node.", "fairamp_hil."))
    return not _is_own(value, name, files)
