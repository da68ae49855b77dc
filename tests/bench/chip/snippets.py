"""Count the instructions of a few statements, for tuning."""

import ast
import textwrap
from collections.abc import Sequence

from bench.chip import core

_PRELUDE = "import chip, micropython\nfrom array import array\n"
_FUNCTION = """
def counted({variables}):
    _start, _stop = chip.start, chip.stop
    micropython.heap_lock()
    for _ in (1, 2):
        _start()
{statement}
        _instructions = _stop()
    micropython.heap_unlock()
    return _instructions
print(counted())
"""


def count(statements: Sequence[str], setup: str = "") -> list[int]:
    """Return the instructions of each statement's second run, inside a function and with the heap locked.

    `setup` runs once, as a module. What it assigns to lower-case names becomes the statements' local
    variables. Its functions, classes, imports and upper-case names stay global.
    """
    assignments = (each for each in ast.parse(setup).body if isinstance(each, ast.Assign))
    names = {
        node.id
        for assignment in assignments
        for node in ast.walk(ast.Tuple(assignment.targets))
        if isinstance(node, ast.Name) and node.id.islower()
    }

    def function(statement: str) -> str:
        used = names & {node.id for node in ast.walk(ast.parse(statement)) if isinstance(node, ast.Name)}
        variables = ", ".join(f"{name}={name}" for name in sorted(used))
        return _FUNCTION.format(variables=variables, statement=textwrap.indent(statement, " " * 8))

    lines = core.output_of(_PRELUDE + setup + "".join(map(function, ["pass", *statements]))).splitlines()
    empty, *counts = map(int, lines[-1 - len(statements) :])
    return [instructions - empty for instructions in counts]
