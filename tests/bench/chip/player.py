"""Runs on the core: builds a node for each boot of a tape, plays its calls, and prints what it found."""
# ruff: noqa: I001, RUF005  (`chip` is built in, and MicroPython cannot unpack into a tuple or a list.)

import gc
import sys

import chip
import given


def heap_bytes():
    gc.collect()
    return gc.mem_alloc()


def boot(arguments, empty_bytes):
    fields = given.fields()
    gc.collect()
    chip.start()
    config = Config(fields)
    configured = chip.stop()
    chip.start()
    node = Node(config, *arguments)
    built = chip.stop()
    fields = None
    print(("boot", configured, built, heap_bytes() - empty_bytes))
    chip.play(tuple([node] + [getattr(node, name) for name in given.PORTS]), given.NAMES, given.WATCHED)


def function_names():
    """Return the name of each of the firmware's functions and methods, by its address."""
    names = {}
    for module_name, module in sorted(sys.modules.items()):
        prefix = module_name.partition(".")[2]
        for name, value in module.__dict__.items() if prefix else ():
            if not isinstance(value, type):
                names.setdefault(id(value), name)  # Viper functions do not know their modules.
            elif getattr(value, "__module__", "") == module_name:
                for method, function in value.__dict__.items():
                    names[id(function)] = name + "." + method
    return names


def play():
    global Config, Node
    Config = Node = None
    empty_bytes = heap_bytes()
    Config = __import__("fairamp_node.config", None, None, ("",)).Config
    Node = getattr(__import__(given.MODULE, None, None, ("",)), given.CLASS)
    for arguments in given.BOOTS:
        boot(arguments, empty_bytes)
    rows = chip.profile()
    names = function_names() if rows else {}
    for row in rows:
        print(("function", names.get(row[0], "(a property or nested function)")) + row[1:])


play()
