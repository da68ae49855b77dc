"""Record the calls that a rig makes to nodes, whatever their methods are, with all that the nodes put out.

`port/replay.c` reads and writes the same formats. A value is a kind and a 32-bit word, which for bytes is
their number. An operation is its kind and the index of a name. A call goes on with the number of its
arguments and their values, and a store with the index of the node or port and one value.
"""

import inspect
import struct
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

from fairamp_hil.nodes import NodeSpec, Runtime
from fairamp_node.ticks import elapsed

END, CALL, PROFILED_CALL, STORE = range(4)
_INT, _NONE, _FALSE, _TRUE, _BYTES = range(5)
_HEAD = struct.Struct("<Bi")
_PORTS = ("up", "down")
# These change nothing, and have no loop over slots.
_QUESTIONS = ("effort", "idle_parts", "idle_ms", "alarms", "standing")

Value = int | bytes | None


class Call(NamedTuple):
    method: str
    arguments: tuple[Value, ...]
    before: bytes  # the operations since the call before: the rig's stores, and the end of a boot
    outputs: bytes  # the result, then the node's public integers, then each port's pending bytes
    effort: int  # as the node has counted it
    sent: bytes  # what the ports have pending


class Tape:
    """One node's calls, through all its boots."""

    def __init__(self, spec: NodeSpec, node: Any) -> None:
        self.spec = spec
        self.kind = type(node)
        self.ports = tuple(name for name in _PORTS if hasattr(node, name))
        self.watched = tuple(
            name for name in dir(node) if name[0] != "_" and isinstance(getattr(node, name), int)
        )
        self.boots: list[tuple[Value, ...]] = []  # what the node was given besides its configuration
        self.calls: list[Call] = []
        self.names: dict[str, int] = {}
        self.since_call = b""

    def operation(self, kind: int, name: str, number: int, *values: Value) -> bytes:
        index = self.names.setdefault(name, len(self.names))
        return bytes([kind, index, number]) + b"".join(map(_encode, values))

    def time_ms(self, index: int) -> int | None:
        """Return the time of a call since the node's first boot, if its method takes a `now`."""
        call = self.calls[index]
        try:
            parameters = list(inspect.signature(getattr(self.kind, call.method)).parameters)[1:]
        except ValueError:  # A compiled method may have no signature.
            return None
        now = dict(zip(parameters, call.arguments, strict=False)).get("now")
        return None if now is None else elapsed(now, self.boots[0][0])


class Proxy:
    """Stands between a rig and one boot of a node."""

    def __init__(self, tape: Tape, node: Any) -> None:
        ports = [getattr(node, name) for name in tape.ports]
        vars(self).update(_tape=tape, _node=node, _ports=ports, _pending=[port.pending for port in ports])

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._node, name)
        if callable(value) and not name.startswith("_") and name not in _QUESTIONS:
            vars(self)[name] = value = partial(self._call, name, value)
        return value

    def __setattr__(self, name: str, value: Value) -> None:
        self._tape.since_call += self._tape.operation(STORE, name, 0, value)
        setattr(self._node, name, value)

    def _call(self, name: str, method: Any, *arguments: Any) -> Any:
        tape, node, ports = self._tape, self._node, self._ports
        for index, port in enumerate(ports):
            if port.pending != self._pending[index]:
                tape.since_call += tape.operation(STORE, "pending", 1 + index, port.pending)
        given = tuple(bytes(each) if isinstance(each, bytearray | memoryview) else each for each in arguments)
        result = method(*arguments)
        self._pending[:] = [port.pending for port in ports]
        numbers = [getattr(node, attribute) for attribute in tape.watched]
        outputs = [result, *numbers, *(port.wire[: port.pending] for port in ports)]
        encoded = b"".join(map(_encode, outputs))
        sent = b"".join(port.wire[: port.pending] for port in ports)
        tape.calls.append(Call(name, given, tape.since_call, encoded, node.effort(), sent))
        tape.since_call = b""
        return result


@contextmanager
def recording(names: Collection[str] | None = None) -> Iterator[dict[str, Tape]]:
    """Meanwhile, every `Runtime` boots the named nodes, or all, behind proxies. Yields the tapes by name."""
    tapes: dict[str, Tape] = {}
    plain_boot = Runtime.boot

    def boot(runtime: Runtime, spec: NodeSpec, *arguments: Any) -> Any:
        node = plain_boot(runtime, spec, *arguments)
        if names is not None and spec.name not in names:
            return node
        tape = tapes.setdefault(spec.name, Tape(spec, node))
        if tape.boots:
            tape.since_call += bytes([END])
        tape.boots.append(arguments)
        return Proxy(tape, node)

    with mock.patch.object(Runtime, "boot", boot):
        yield tapes


def decode(data: bytes, count: int) -> list[Value]:
    """Return the first so many values, or as many as there are."""
    values: list[Value] = []
    at = 0
    while len(values) < count and at + _HEAD.size <= len(data):
        kind, word = _HEAD.unpack_from(data, at)
        at += _HEAD.size
        if kind == _BYTES:
            values.append(data[at : at + word])
            at += word
        else:
            values.append({_INT: word, _NONE: None, _FALSE: False, _TRUE: True}[kind])
    return values


def _encode(value: Any) -> bytes:
    if value is None or isinstance(value, bool):
        return _HEAD.pack(_NONE if value is None else _FALSE + value, 0)
    if isinstance(value, bytes | bytearray | memoryview):
        return _HEAD.pack(_BYTES, len(value)) + bytes(value)
    return _HEAD.pack(_INT, value)
