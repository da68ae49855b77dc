"""Every viper function of the firmware, and calls to them that CPython has seen, to repeat on MicroPython."""

import ast
import importlib
import json
import sys
from array import array
from contextlib import ExitStack, contextmanager
from typing import NamedTuple
from unittest import mock

from fairamp_hil.flashing import source
from firmware.runtimes.interpreters import FIRMWARE

_CODES = {"ptr8": "B", "ptr16": "H", "ptr32": "i"}
_LARGE = 2000  # items in all arrays of a call

# Reads calls as `encoded` writes them. `call` takes no arguments, since `*arguments` would allocate.
READER = """
import json, micropython
from array import array
class machine:
    ADC = Pin = Timer = None
sys.modules["machine"] = machine

def next_call():
    global function, arguments
    line = sys.stdin.buffer.readline()
    if not line:
        return None
    module, name, given = json.loads(line)
    function = getattr(__import__("fairamp_node." + module, None, None, ("",)), name)
    arguments = []
    for x in given:
        if type(x) is list:
            x = arguments[x[0]] if len(x) == 1 else array(x[0], sys.stdin.buffer.read(x[1]))
        arguments.append(x)
    return eval("lambda: function(%s)" % ",".join("arguments[%d]" % n for n in range(len(given))))
"""


def _find():
    for path in FIRMWARE:
        for node in ast.walk(ast.parse((source.ROOT / path).read_text("utf-8"))):
            if "micropython.viper" in map(ast.unparse, getattr(node, "decorator_list", ())):
                name = ".".join([*path.with_suffix("").parts[1:], node.name])
                yield name, {each.arg: _CODES.get(ast.unparse(each.annotation)) for each in node.args.args}


# By module and name: each parameter's type code, or None for a number.
FUNCTIONS = dict(_find())


class Call(NamedTuple):
    name: str
    arguments: list  # numbers and arrays, where one array may stand twice

    def encoded(self):
        given, data = [], b""
        for index, argument in enumerate(self.arguments):
            first = next(at for at, each in enumerate(self.arguments) if each is argument)
            if not isinstance(argument, array):
                given.append(argument)
            elif first < index:
                given.append([first])
            else:
                given.append([argument.typecode, len(argument) * argument.itemsize])
                data += argument.tobytes()
        return json.dumps([*self.name.rsplit(".", 1), given]).encode() + b"\n" + data


def call_of(name, arguments):
    """Copy the arguments into the arrays that a board has. A number that does not fit one raises."""
    copies = {}
    codes = FUNCTIONS[name].values()
    return Call(
        name,
        [
            copies.setdefault(id(each), array(code, each)) if code else int(each)
            for code, each in zip(codes, arguments, strict=True)
        ],
    )


def function_of(name):
    module, _, function = name.rpartition(".")
    return getattr(importlib.import_module(f"{source.PACKAGE}.{module}"), function)


@contextmanager
def sampling():
    """Give a list that gathers ever fewer of the calls to each function, but for those of the drivers."""
    calls = []
    wrappers = {
        function_of(name): _sampler(name, calls) for name in FUNCTIONS if not name.startswith("board.")
    }
    with ExitStack() as stack:
        for module in [module for name, module in sys.modules.items() if name.startswith(source.PACKAGE)]:
            for key, value in list(vars(module).items()):
                if callable(value) and value in wrappers:
                    stack.enter_context(mock.patch.object(module, key, wrappers[value]))
        yield calls


def _sampler(name, calls):
    function = function_of(name)
    count = due = 0

    def sampled(*arguments):
        nonlocal count, due
        count += 1
        if count > due:
            calls.append(call_of(name, arguments))
            size = sum(len(each) for each in calls[-1].arguments if isinstance(each, array))
            due = count * (4 if size > _LARGE else 1.5)
        return function(*arguments)

    return sampled
