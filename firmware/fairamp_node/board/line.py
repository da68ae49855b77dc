"""A line node, joined to its buses and to the driver for its meter."""

from ..compat import TYPE_CHECKING
from ..config import Config
from ..line.node import LineNode
from ..ticks import Timer
from ..wire.frames import poll_size
from ..wire.framing import wire_size
from .delays import PASS_US
from .drivers.rs485 import Rs485, ending_within

if TYPE_CHECKING:
    from typing import Any, Protocol

    class Meter(Protocol):
        """The `Driver(wiring)` of a line node. `poll` returns True when `reading_ma` is new."""

        link: Rs485 | None  # to its device
        fault: int  # one of those in `drivers`
        reading_ma: list[int]

        def poll(self, now: int) -> bool: ...
        def stop(self) -> None: ...


NODE = LineNode


class Board:
    """The root has no bus up, and a hub has no meter."""

    def __init__(self, config: Config, wiring: "dict[str, Any]", driver: "Any", now: int, seed: int) -> None:
        self._node = LineNode(config, now, seed)
        longest = max(wire_size(poll_size(config.parent_slots)), len(self._node.down.wire))
        self._up = Rs485(wiring["up"], longest) if config.address else None
        self._down = Rs485(wiring["down"], longest)
        self._wake = Timer()
        self._wake.start(now, 0)
        self._meter: Meter | None = driver.Driver(wiring) if driver else None
        self._links = [link for link in (self._up, self._down, self._meter and self._meter.link) if link]

    def step(self, now: int) -> bool:
        """Make one pass, and return whether the next must follow at once."""
        if ending_within(self._links, PASS_US):
            return True
        node = self._node
        stirred = False
        if self._meter and self._meter.poll(now):
            reading_ma = self._meter.reading_ma
            stirred = node.measure(reading_ma[0], reading_ma[1], reading_ma[2], now)
        count = self._down.read()
        if count:
            node.receive_down(self._down.received, count, now)
        count += self._answer_parent(now)
        if stirred or count:
            self._wake.start(now, 0)
        if self._down.sending or ending_within(self._links, PASS_US):
            return True
        if self._wake.fired(now):
            self._wake.start(now, node.step(now))
        if node.down.pending:
            self._down.write(node.down.wire, node.down.pending)
            node.down.pending = 0
        return count > 0 or ending_within(self._links, PASS_US)

    def stop(self) -> None:
        if self._meter:
            self._meter.stop()
        for link in self._links:
            link.stop()

    def _answer_parent(self, now: int) -> int:
        if not self._up:
            return 0
        node = self._node
        count = self._up.read()
        node.receive_up(self._up.received, count, now)
        if node.up.pending and not self._up.sending:
            self._up.write(node.up.wire, node.up.pending)
            node.up.pending = 0
        return count
