"""The firmware's source as it is compiled for a board.

A board holds every module's names in its heap, and MicroPython folds a `const` only within its own module.
So constants are replaced by their values here, and what only they or the type checker needed is left out.
Private names become numbers, which all modules share. That is sound while each stays within its module.
"""

import ast
import functools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import fairamp_node

PACKAGE = fairamp_node.__name__
ROOT = Path(fairamp_node.__file__).parent.parent
_VIPER = "micropython.viper"
_NAME_FIELDS = {
    ast.Attribute: "attr",
    ast.Name: "id",
    ast.FunctionDef: "name",
    ast.ClassDef: "name",
    ast.arg: "arg",
}


def path_of(module: str) -> Path | None:
    """Return a firmware module's file, relative to `ROOT`, or None if the name is of anything else."""
    parts = module.split(".")
    candidates = (Path(*parts, "__init__.py"), Path(*parts[:-1], f"{parts[-1]}.py"))
    return next((path for path in candidates if parts[0] == PACKAGE and (ROOT / path).is_file()), None)


def needed_by(modules: Iterable[str]) -> list[Path]:
    """Return the files that importing these modules runs."""
    found: set[Path] = set()
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        path = path_of(module)
        if path and path not in found:
            found.add(path)
            waiting.append(module.rpartition(".")[0])
            for statement in ast.walk(_lean(path)[0]):
                if isinstance(statement, ast.ImportFrom):
                    origin = _origin(path, statement)
                    waiting += [origin, *(f"{origin}.{alias.name}" for alias in statement.names)]
    return sorted(found)


def text_of(path: Path, viper: bool) -> str:
    text = ast.unparse(_lean(path)[0])
    return text if viper else text.replace(f"@{_VIPER}", "")


@functools.cache
def _lean(path: Path) -> tuple[ast.Module, dict[str, int]]:
    """Return a module with its constants folded, and their values."""
    tree = ast.parse((ROOT / path).read_bytes())
    folder = _Folder(path)
    body: list[ast.stmt] = []
    for statement in map(folder.visit, tree.body):
        match statement:
            case ast.If(test=ast.Name(id="TYPE_CHECKING")):
                body += statement.orelse
            case ast.Assign(
                targets=[ast.Name(id=name)], value=ast.Call(func=ast.Name(id="const"), args=[sum_])
            ):
                folder.values[name] = eval(ast.unparse(sum_), {})
            case _:
                body.append(statement)
    used = {name for statement in body for name in _names_at_run_time(statement)}
    for node in ast.walk(ast.Module(body, [])):
        if isinstance(node, ast.ImportFrom):
            node.names = [alias for alias in node.names if (alias.asname or alias.name) in used]
    tree.body = [
        statement for statement in body if not isinstance(statement, ast.ImportFrom) or statement.names
    ]
    _shorten_private_names(tree)
    return tree, folder.values


def _shorten_private_names(tree: ast.Module) -> None:
    short: dict[str, str] = {}
    for node in ast.walk(tree):
        field = _NAME_FIELDS.get(type(node))
        if field and re.match("_[^_]", name := getattr(node, field)):
            setattr(node, field, short.setdefault(name, f"_{len(short)}"))


class _Folder(ast.NodeTransformer):
    def __init__(self, path: Path) -> None:
        self._path = path
        self.values: dict[str, int] = {}  # by name, such as UNIT_MA or frames.UNIT_MA

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST:
        self.values |= _imported_constants(_origin(self._path, node), node.names)
        return node

    def visit_Name(self, node: ast.expr) -> ast.AST:
        value = self.values.get(ast.unparse(node))
        return self.generic_visit(node) if value is None else ast.parse(str(value), mode="eval").body

    visit_Attribute = visit_Name


def _origin(path: Path, statement: ast.ImportFrom) -> str:
    package = path.parts[: -statement.level] if statement.level else ()
    return ".".join([*package, *filter(None, [statement.module])])


def _imported_constants(origin: str, aliases: Iterable[ast.alias]) -> dict[str, int]:
    values: dict[str, int] = {}
    for alias in aliases:
        name = alias.asname or alias.name
        if module := path_of(f"{origin}.{alias.name}"):
            values |= {f"{name}.{key}": value for key, value in _lean(module)[1].items()}
        elif (module := path_of(origin)) and alias.name in _lean(module)[1]:
            values[name] = _lean(module)[1][alias.name]
    return values


def _names_at_run_time(node: ast.AST) -> Iterator[str]:
    """MicroPython evaluates neither an annotation nor the viper decorator."""
    if isinstance(node, ast.Name):
        yield node.id
    elif not (isinstance(node, ast.Attribute) and ast.unparse(node) == _VIPER):
        annotation = getattr(node, "annotation", None) or getattr(node, "returns", None)
        for child in ast.iter_child_nodes(node):
            if child is not annotation:
                yield from _names_at_run_time(child)
