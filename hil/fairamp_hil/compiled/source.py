"""The source of the nodes and the virtual rig, as mypyc is given it.

It is a copy under another package's name, so that plain and compiled nodes can live in one process. Only
declarations change:

- Constants become `Final`, and the viper decorators go.
- Integers have 64 bits. The firmware's fit in 31, and the rig's largest, a time times a clock's pace, does
  so for 100 days.
- Both kinds of node get one base class, so that the rig calls them directly.
- Dataclasses are those of the plain package, since the host hands them in.

The modules in `stand_ins` replace those of their names.
"""

import ast
import re
from pathlib import Path

import fairamp_hil
import fairamp_node

PACKAGE = "fairamp_compiled"

_HIL = Path(fairamp_hil.__file__).parent
_FIRMWARE = Path(fairamp_node.__file__).parent
_STAND_INS = Path(__file__).parent / "stand_ins"
_NODES = "fairamp_hil.nodes"
_CONSTANT = re.compile(r"_?[A-Z][A-Z0-9_]*")
_PREAMBLE = "from typing import Final, cast\nfrom mypy_extensions import i64"


def originals() -> dict[str, Path]:
    """Return the file of each module that is compiled, by the module's plain name."""
    paths = [path for path in _FIRMWARE.rglob("*.py") if "board" not in path.relative_to(_FIRMWARE).parts]
    names = {path: path.relative_to(_FIRMWARE.parent) for path in paths}
    names |= {path: path.relative_to(_HIL.parent) for path in (_HIL / "nodes.py", *_HIL.glob("virtual/*.py"))}
    return {
        ".".join(names[path].with_suffix("").parts): path
        for path in sorted(names, key=names.__getitem__)  # the same wherever the packages lie
        if path.stem.isidentifier()
    }


def compiled_name(module: str) -> str:
    return f"{PACKAGE}.{module.removeprefix('fairamp_')}"


def write_copy(folder: Path) -> list[Path]:
    """Write the package into a folder, and return the files to compile, relative to that."""
    modules = originals()
    written = []
    for module, original in modules.items():
        path = Path(*compiled_name(module).split(".")).with_suffix(".py")
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        for package in path.parents[:-1]:
            (folder / package / "__init__.py").touch()
        if path.stem != "__init__":
            stand_in = _STAND_INS / original.name
            text = stand_in.read_text("utf-8") if stand_in.is_file() else original.read_text("utf-8")
            (folder / path).write_text(_Copy(module, set(modules)).text_of(text), "utf-8")
            written.append(path)
    (folder / PACKAGE / "base.py").write_text(_Copy("", set()).text_of(_base_of(modules[_NODES])), "utf-8")
    return [*written, Path(PACKAGE, "base.py")]


def _base_of(nodes: Path) -> str:
    """Return a class with all that the protocols of either kind of node name."""
    lines = [f"from {PACKAGE}.node.wire.framing import Port as Outbox", "class Node:"]
    for protocol in ast.parse(nodes.read_text("utf-8")).body:
        if isinstance(protocol, ast.ClassDef) and protocol.name in ("Node", "Charger", "Line"):
            for member in protocol.body:
                if isinstance(member, ast.AnnAssign):
                    lines.append(f"    {ast.unparse(member)}")
                elif isinstance(member, ast.FunctionDef) and member.returns:
                    result = ast.unparse(member.returns)
                    method = f"def {member.name}({ast.unparse(member.args)}) -> {result}: raise TypeError"
                    lines.append(f"    {member.name}: {result}" if member.decorator_list else f"    {method}")
    return "\n".join(lines)


def _parsed(text: str) -> list[ast.stmt]:
    return ast.parse(text).body


def _called(function: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function), list(arguments), [])


class _Copy(ast.NodeTransformer):
    def __init__(self, module: str, modules: set[str]) -> None:
        self._module = module
        self._modules = modules
        self._in_rig = module.startswith("fairamp_hil")

    def text_of(self, text: str) -> str:
        body = _parsed(_PREAMBLE)
        if self._in_rig or self._module.endswith(".node"):
            body += _parsed(f"from {PACKAGE}.base import Node as AnyNode")
        for statement in ast.parse(text).body:
            body += [self.visit(each) for each in self._declared(statement)]
        return ast.unparse(ast.fix_missing_locations(ast.Module(body, [])))

    def _declared(self, statement: ast.stmt) -> list[ast.stmt]:
        """Return what takes the place of a statement at the top of a module."""
        match statement:
            case ast.If(test=ast.Name(id="TYPE_CHECKING")):
                return statement.body
            case ast.Assign(targets=[ast.Name(id=name)], value=value) if _CONSTANT.fullmatch(name):
                if isinstance(value, ast.Call) and ast.unparse(value.func) == "const":
                    value = value.args[0]
                return [ast.AnnAssign(ast.Name(name), ast.Name("Final"), value, 1)]
            case ast.Assign(targets=[ast.Tuple(elts=names)], value=ast.Call(func=ast.Name(id="range"))):
                values = zip(names, eval(ast.unparse(statement.value), {}), strict=True)
                return _parsed("\n".join(f"{ast.unparse(name)}: Final = {value}" for name, value in values))
            case ast.ClassDef(name=name, decorator_list=[first]) if "dataclass" in ast.unparse(first):
                return _parsed(f"from {self._module} import {name}")
            case ast.ClassDef(name="Outbox") if self._module == _NODES:
                return _parsed("from fairamp_node.wire.framing import Port\nOutbox = Port")
            case ast.ClassDef(name="Node" | "Charger" | "Line" as name) if self._module == _NODES:
                return _parsed(f"{name} = AnyNode")
            case ast.ClassDef(name="ChargerNode" | "LineNode"):
                statement.bases.append(ast.Name("AnyNode"))
        return [statement]

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST:
        names = {node.module, f"{node.module}.__init__"} - {self._module}
        if not node.level and node.module and names & self._modules:
            node.module = compiled_name(node.module)
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.decorator_list = [each for each in node.decorator_list if "viper" not in ast.unparse(each)]
        node.returns = node.returns and _narrowed(node.returns)
        return self.generic_visit(node)

    def visit_arg(self, node: ast.arg) -> ast.AST:
        node.annotation = node.annotation and _narrowed(node.annotation)
        return node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        node.annotation = _narrowed(node.annotation)
        if self._in_rig and ast.unparse(node.target) == "self.node":
            node.annotation = ast.Constant("AnyNode | None")
        return self.generic_visit(node)

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        self.generic_visit(node)
        if ast.unparse(node.targets[0]) == "node":
            node.value = self._alive(node.value)
        elif _is_number(node.value):
            node.value = _called("i64", node.value)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        self.generic_visit(node)
        node.value = self._alive(node.value)
        return node

    def _alive(self, value: ast.expr) -> ast.expr:
        """The rig uses a station's node only while there is one. The cast checks that."""
        if self._in_rig and isinstance(value, ast.Attribute) and value.attr == "node":
            return _called("cast", ast.Name("AnyNode"), value)
        return value


def _narrowed(annotation: ast.expr) -> ast.expr:
    return ast.Name("i64") if ast.unparse(annotation) == "int" else annotation


def _is_number(value: ast.expr) -> bool:
    """Tell whether a variable that starts from this value would be taken for an integer of any length."""
    match value:
        case ast.Constant(value=constant):
            return type(constant) is int
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return _is_number(operand)
        case ast.Name(id="FOREVER" | "NEVER"):
            return True
        case ast.IfExp(body=body, orelse=orelse):
            return _is_number(body) and _is_number(orelse)
    return False
