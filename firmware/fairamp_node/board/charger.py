"""A charger node, joined to its bus and to the driver for its car."""

from ..charger.node import ChargerNode
from ..compat import TYPE_CHECKING
from ..config import Config
from ..wire.frames import poll_size
from ..wire.framing import wire_size
from .delays import PASS_US
from .drivers.rs485 import Rs485, ending_within

if TYPE_CHECKING:
    from typing import Any, Protocol

    class Outlet(Protocol):
        """The `Driver(config, wiring)` of a charger. The last three are what `ChargerNode.sense` takes."""

        link: Rs485 | None  # to its device
        working: bool  # False while the car may be drawing more than it was told
        fault: int  # one of those in `drivers`
        max_ma: int  # the most that the device can offer
        volts: int  # the lowest on its phases, or 0 if unknown
        state: int
        draw_ma: int
        phases: int

        def poll(self, limit_ma: int, now: int) -> None: ...
        def stop(self) -> None: ...


NODE = ChargerNode


class Board:
    def __init__(self, config: Config, wiring: "dict[str, Any]", driver: "Any", now: int, seed: int) -> None:
        self._node = ChargerNode(config, now, seed)
        self._up = Rs485(wiring["up"], wire_size(poll_size(config.parent_slots)))
        self._outlet: Outlet = driver.Driver(config, wiring)
        self._links = [link for link in (self._up, self._outlet.link) if link]

    def step(self, now: int) -> bool:
        """Make one pass, and return whether the next must follow at once."""
        if ending_within(self._links, PASS_US):
            return True
        node = self._node
        outlet = self._outlet
        node.sense(outlet.state, outlet.draw_ma, outlet.phases, now)
        count = self._up.read()
        node.receive_up(self._up.received, count, now)
        node.step(now)
        outlet.poll(node.limit_ma, now)
        # A report would acknowledge cuts that may not have reached the car. Silence makes the parent wait.
        if node.up.pending and outlet.working and not self._up.sending:
            self._up.write(node.up.wire, node.up.pending)
        node.up.pending = 0
        return count > 0 or ending_within(self._links, PASS_US)

    def stop(self) -> None:
        self._outlet.stop()
        self._up.stop()
