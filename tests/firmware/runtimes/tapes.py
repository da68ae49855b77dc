"""Record every call to a node on CPython, with its results, and play the calls to the node on MicroPython."""

import json
import struct
from pathlib import Path
from unittest import mock

from fairamp.emulator.emulation import Emulation
from fairamp_hil import rigs
from fairamp_hil.remote.nodes import RemoteRuntime
from fairamp_node.board import tether
from fairamp_node.wire.framing import Port

_PLAYER = Path(__file__).with_name("player.py").read_text()
_PIECE = tether.REQUEST_SIZE - 11
_SENDER = Port(0, 4096)


def framed(payload):
    _SENDER.draft[: len(payload)] = payload
    _SENDER.send(len(payload))
    return bytes(_SENDER.wire[: _SENDER.pending])


def payloads(data):
    port = Port(len(data), 0)
    at = 0
    while at < len(data):
        at = port.feed(data, at, len(data))
        if port.length:
            yield bytes(port.frame[: port.length])


class Tape:
    """Stands between a rig and one node, through all its boots. It keeps a tether's frames."""

    def __init__(self, spec):
        self.spec = spec
        self.requests = []
        self.answers = []
        self.ticks = []
        self.limits_ma = set()
        self.boots = 0
        self._stepped = False
        self._wait_ms = self._limit_ma = 0

    def __getattr__(self, name):
        return getattr(self._node, name)

    def boot(self, node, now, seed):
        text = json.dumps(dict(self.spec.fields)).encode()
        self._node = None
        for start in range(0, len(text), _PIECE):
            self._note(tether.CONFIG, text[start : start + _PIECE], now)
        self._node = node
        self._note(tether.BOOT, struct.pack("<iii", now, seed, False), now)
        self.boots += 1
        return self

    def receive_up(self, data, count, now):
        self._receive(tether.RECEIVE_UP, self._node.receive_up, data, now)

    def receive_down(self, data, count, now):
        self._receive(tether.RECEIVE_DOWN, self._node.receive_down, data, now)

    def measure(self, a_ma, b_ma, c_ma, now):
        """A tether steps at once if that is needed, so the step that follows has nothing to add."""
        stirred = self._node.measure(a_ma, b_ma, c_ma, now)
        outboxes = self._outboxes()
        if stirred:
            self._wait_ms = self._node.step(now)
        self._note_call(tether.MEASURE, (a_ma, b_ma, c_ma), now, outboxes=outboxes if stirred else ())
        self._stepped = stirred
        return stirred

    def plug(self, max_ma, weight, now):
        self._node.plug(max_ma, weight, now)
        self._note_call(tether.PLUG, (max_ma, weight), now)

    def sense(self, state, draw_ma, phases, now):
        self._node.sense(state, draw_ma, phases, now)
        self._note_call(tether.SENSE, (state, draw_ma, phases), now)

    def skip(self, skipped_ms):
        self._node.skip(skipped_ms)
        self._note_call(tether.SKIP, (skipped_ms,), self.ticks[-1])

    def step(self, now):
        if not self._stepped:
            self._wait_ms = self._node.step(now)
            if self.spec.is_charger:
                self._limit_ma = self._node.limit_ma
                self.limits_ma.add(self._limit_ma)
            self._note_call(tether.STEP, (), now, outboxes=self._outboxes())
        self._stepped = False
        return self._wait_ms

    def _outboxes(self):
        return (self._node.up,) if self.spec.is_charger else (self._node.up, self._node.down)

    def _receive(self, call, receive, data, now):
        for start in range(0, len(data), _PIECE):
            piece = data[start : start + _PIECE]
            receive(piece, len(piece), now)
            self._note_call(call, (len(piece),), now, piece)

    def _note_call(self, call, numbers, now, data=b"", outboxes=()):
        self.ticks.append(now)
        self._note(
            tether.CALLS, struct.pack(f"<iB{len(numbers)}i", now, call, *numbers) + data, now, outboxes
        )

    def _note(self, kind, body, now, outboxes=()):
        node = self._node
        sequence = (len(self.requests) + 1) & 0xFF
        sent = [bytes(outbox.wire[: outbox.pending]) for outbox in outboxes]
        idle_ms, strangers = (node.idle_ms(now), node.strangers()) if node else (0, 0)
        numbers = (self._wait_ms, idle_ms, self._limit_ma, strangers, 0, len(sent[0]) if sent else 0)
        state = struct.pack(tether.STATE_FORMAT, tether.STATE, sequence, bool(sent), *numbers)
        self.requests.append(framed(bytes([kind, sequence]) + body))
        self.answers.append(framed(state + b"".join(sent)))


def record(scenario, rule, names=None, make_tape=Tape):
    """Run a scenario on the virtual rig. Return its result, and the tapes of the named nodes or of all."""
    tapes = {}

    class Recording(RemoteRuntime):
        def boot(self, spec, now, seed):
            node = super().boot(spec, now, seed)
            if names is not None and spec.name not in names:
                return node
            return tapes.setdefault(spec.name, make_tape(spec)).boot(node, now, seed)

    with mock.patch.object(rigs, "RemoteRuntime", Recording):
        # A trace rules out the dozing rig, which takes no runtime and makes calls that the tether lacks.
        result = Emulation(scenario, rule).run(trace=lambda frame: None)
    assert names is None or set(tapes) == set(names)
    return result, list(tapes.values())


def play(tapes, interpreter):
    """Assert that on this interpreter the nodes give every answer that they gave on CPython."""
    requests = [b"".join(tape.requests) for tape in tapes]
    index = [
        (tape.spec.name, tape.spec.fields["role"], len(data))
        for tape, data in zip(tapes, requests, strict=True)
    ]
    output = interpreter.run(_PLAYER, json.dumps(index).encode() + b"\n" + b"".join(requests))
    at = 0
    for tape in tapes:
        for request, answer in zip(tape.requests, tape.answers, strict=True):
            if not output.startswith(answer, at):
                asked, expected, given = (
                    next(payloads(data), None) for data in (request, answer, output[at:])
                )
                raise AssertionError(f"{tape.spec.name} answered {asked} with {given}, not {expected}")
            at += len(answer)
    assert at == len(output)
