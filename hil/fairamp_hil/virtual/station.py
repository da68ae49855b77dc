"""One node as a rig holds it: its clock, its neighbours, its latest inputs and what is wrong with it."""

from typing import Any

from fairamp_hil.nodes import NodeSpec
from fairamp_node.charger.demand import UNPLUGGED
from fairamp_node.ticks import TICK_MASK

FOREVER = 1 << 62
_MILLION = 1_000_000


class Station:
    def __init__(self, index: int, spec: NodeSpec, parent: "Station | None") -> None:
        self.index = index
        self.spec = spec
        self.is_charger = spec.is_charger
        self.parent = parent
        self.children: list[Station] = []
        self.node: Any = None  # a Charger or a Line; None while it is dead
        self.boots = 0
        self.due_us = FOREVER  # when the node wants its next step
        self.wake_us = FOREVER  # the rig's event for that, which may be earlier
        self.bus_free_us = -FOREVER  # when the bus below falls silent
        self.dozed_us: int | None = None  # since when a `DozingRig` has left the bus below alone

        self.limit_ma = 0
        self.plugged: tuple[int, int] | None = None
        self.sensed = (UNPLUGGED, 0, 0)

        self.clock_ppm = _MILLION
        self.clock_offset_ms = 0
        self.deaf_until_us = -FOREVER
        self.mute_until_us = -FOREVER
        self.blind_until_us = -FOREVER
        self.dead_until_us = -FOREVER
        self.contact_closed_until_us = -FOREVER  # the grid operator's, on the root
        self.troubled_until_us = -FOREVER  # the end of the latest fault in it or on its link up

    def tick(self, time_us: int) -> int:
        """Return what the node's clock shows."""
        if self.clock_ppm == _MILLION:
            return (time_us // 1000 + self.clock_offset_ms) & TICK_MASK
        return (time_us * self.clock_ppm // 1_000_000_000 + self.clock_offset_ms) & TICK_MASK

    def set_drift(self, drift: float, time_us: int) -> None:
        """Change the clock's pace, without a jump."""
        shown = self.tick(time_us)
        self.clock_ppm = _MILLION + round(drift * _MILLION)
        self.clock_offset_ms += shown - self.tick(time_us)

    def time_after(self, time_us: int, wait_ms: int) -> int:
        """Return the first instant at which the node's clock has gone on by `wait_ms`."""
        if self.clock_ppm == _MILLION:
            return (time_us // 1000 + wait_ms) * 1000
        return -(-(time_us * self.clock_ppm // 1_000_000_000 + wait_ms) * 1_000_000_000 // self.clock_ppm)
