"""Nodes at the far end of a link, behind the interface of `nodes`."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass, field

from fairamp_hil.errors import RigError
from fairamp_hil.nodes import Charger, Line, NodeSpec, Runtime
from fairamp_hil.remote.link import Link, State
from fairamp_node.board import tether
from fairamp_node.ticks import TICK_MASK, elapsed

_CALLS_SIZE = tether.REQUEST_SIZE - 6  # less the kind, the sequence number and the time
_PIECE = _CALLS_SIZE - 6
_KEEPALIVE_MS = 1000


@dataclass
class _Outbox:
    wire: bytearray = field(default_factory=bytearray)
    pending: int = 0

    def load(self, data: bytes) -> None:
        self.wire[:] = data
        self.pending = len(data)


class LockstepNode:
    """A charger or a line node on the host's clock. Inputs wait, and go with the step that follows them."""

    def __init__(self, link: Link, booted: State, now: int) -> None:
        self.up = _Outbox()
        self.down = _Outbox()
        self.limit_ma = 0
        self._link = link
        self._boot_heap_bytes = booted.heap_bytes
        self._calls = bytearray()
        self._now = now  # of the calls that wait, or else of the last request
        self._state = booted
        self._stepped = False  # by `measure`, so that `step` has its answer already

    def receive_up(self, data: bytes, count: int, now: int) -> None:
        self._queue_bytes(tether.RECEIVE_UP, data[:count], now)

    def receive_down(self, data: bytes, count: int, now: int) -> None:
        self._queue_bytes(tether.RECEIVE_DOWN, data[:count], now)

    def plug(self, max_ma: int, weight: int, now: int) -> None:
        self._queue(_call(tether.PLUG, max_ma, weight), now)

    def sense(self, state: int, draw_ma: int, phases: int, now: int) -> None:
        self._queue(_call(tether.SENSE, state, draw_ma, phases), now)

    def skip(self, skipped_ms: int) -> None:
        self._queue(_call(tether.SKIP, skipped_ms), self._now)

    def measure(self, a_ma: int, b_ma: int, c_ma: int, now: int) -> bool:
        self._queue(_call(tether.MEASURE, a_ma, b_ma, c_ma), now)
        self._exchange()
        self._stepped = bool(self._state.stepped)
        return self._stepped

    def step(self, now: int) -> int:
        if not self._stepped:
            self._queue(_call(tether.STEP), now)
            self._exchange()
        self._stepped = False
        return self._state.wait_ms

    def idle_ms(self, now: int) -> int:
        """Without input, an idle time only counts down, so the last answer has it."""
        return self._state.idle_ms - elapsed(now, self._now)

    def strangers(self) -> int:
        return self._state.strangers

    def check_heap(self) -> None:
        """Raise if the node uses more heap than when it had booted."""
        self._queue(_call(tether.WEIGH), self._now)
        self._exchange()
        if self._state.heap_bytes > self._boot_heap_bytes:
            raise RigError(
                f"{self._link.label}: the heap grew from {self._boot_heap_bytes} to {self._state.heap_bytes} "
                "bytes. The firmware must not allocate after start-up."
            )

    def _queue_bytes(self, call: int, data: bytes, now: int) -> None:
        for start in range(0, len(data), _PIECE):
            piece = data[start : start + _PIECE]
            self._queue(_call(call, len(piece)) + piece, now)

    def _queue(self, call: bytes, now: int) -> None:
        if len(self._calls) + len(call) > _CALLS_SIZE:
            self._send()
        self._calls += call
        self._now = now

    def _send(self) -> None:
        self._link.request(tether.CALLS, struct.pack("<i", self._now) + self._calls)
        self._calls.clear()

    def _exchange(self) -> None:
        self._send()
        self._link.wait()
        self._take(self._link.states.pop())
        self._link.states.clear()

    def _take(self, state: State) -> None:
        self._state = state
        if state.stepped:
            self.limit_ma = state.limit_ma
            self.up.load(state.up)
            self.down.load(state.down)


class RealtimeNode(LockstepNode):
    """A node on its own clock. Nothing waits for its answers: the rig asks for them with `take_output`."""

    def measure(self, a_ma: int, b_ma: int, c_ma: int, now: int) -> bool:
        self._queue(_call(tether.MEASURE, a_ma, b_ma, c_ma), now)
        self._send()
        return False

    def step(self, now: int) -> int:
        """The node wakes itself. A step with no input only checks, now and then, that it is still there."""
        if self._calls or not self._stepped or elapsed(now, self._now) >= _KEEPALIVE_MS:
            self._queue(_call(tether.STEP), now)
            self._send()
            self._stepped = True
        return _KEEPALIVE_MS

    def take_output(self) -> bool:
        """Load the next frames or set-point that the node has sent, and return False if there are none."""
        states = self._link.states
        if not states:
            self._link.poll()
        while states:
            before_ma = self.limit_ma
            self._take(states.popleft())
            if self.up.pending or self.down.pending or self.limit_ma != before_ma:
                return True
        return False


def _call(call: int, *numbers: int) -> bytes:
    """A reading beyond 31 bits is far beyond any rating, so clamping it changes nothing."""
    clamped = (max(min(number, TICK_MASK), -TICK_MASK) for number in numbers)
    return struct.pack(f"<B{len(numbers)}i", call, *clamped)


class RemoteRuntime(Runtime):
    """The nodes that `links` names run at their far ends, and the rest in this process."""

    def __init__(self, links: Mapping[str, Link], *, realtime: bool = False) -> None:
        self.nodes: dict[str, LockstepNode] = {}  # as they last booted
        self._links = links
        self._realtime = realtime

    def boot(self, spec: NodeSpec, now: int, seed: int) -> Charger | Line:
        link = self._links.get(spec.name)
        if link is None:
            return super().boot(spec, now, seed)
        if spec.name in self.nodes:
            self.nodes[spec.name].check_heap()
        booted = link.boot(spec.fields, now, seed, self._realtime)
        self.nodes[spec.name] = (RealtimeNode if self._realtime else LockstepNode)(link, booted, now)
        return self.nodes[spec.name]

    def check_heaps(self) -> None:
        for node in self.nodes.values():
            node.check_heap()
