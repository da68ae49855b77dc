"""How long things take on the buses, and the period and the lease that follow from that."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from fairamp.plan.tree import Branch, walk
from fairamp.settings import Hardware
from fairamp_hil.virtual.wire import SAMPLE_US, wire_us
from fairamp_node.wire import frames
from fairamp_node.wire.framing import wire_size

TRIP_MS = 200  # how long the paper's protection bears an overload

# Whole numbers of mains cycles that divide a minute. An arrival may wait one period on each bus.
_PERIODS_MS = [ms for ms in range(100, 60_001, SAMPLE_US // 1000) if 60_000 % ms == 0]
_SHORTEST_LEASE_MS = 1000  # A burst of noise should not stop the cars.


@dataclass(frozen=True)
class BusTiming:
    idle_ms: float  # to poll every child once, with no news
    busy_ms: float  # with every grant, and the longest reports
    cut_ms: float  # at worst, to wait for the bus and send a cut


def bus_timing(branch: Branch, baud: int, hardware: Hardware) -> BusTiming:
    def frames_ms(*payloads: int) -> float:
        return sum(wire_us(wire_size(payload), baud) / 1000 + hardware.turnaround_ms for payload in payloads)

    counts = [len(child.chargers) if isinstance(child, Branch) else 1 for child in branch.children]
    exchanges_ms = [frames_ms(frames.poll_size(count), frames.report_size(count)) for count in counts]
    return BusTiming(
        idle_ms=len(counts) * frames_ms(frames.POLL_SIZE, frames.REPORT_SIZE),
        busy_ms=sum(exchanges_ms),
        cut_ms=max(exchanges_ms) + frames_ms(frames.CUT_SIZE + 2 * len(branch.chargers)),
    )


def longest_way_down(root: Branch, cost_ms: Callable[[Branch], float]) -> dict[Branch, float]:
    """Return, for each line node, the highest sum of costs from its bus down to a charger."""
    totals_ms: dict[Branch, float] = {}
    for node, _ in reversed(list(walk(root))):
        if isinstance(node, Branch):
            below_ms = [totals_ms[child] for child in node.children if isinstance(child, Branch)]
            totals_ms[node] = cost_ms(node) + max(below_ms, default=0)
    return totals_ms


def period_ms(buses: dict[Branch, BusTiming]) -> int:
    """Return the one period of all buses: the shortest in which the slowest polls all of its children."""
    slowest_ms = max(bus.idle_ms for bus in buses.values())
    return next(ms for ms in _PERIODS_MS if ms >= slowest_ms + 1)


def lease_ms(root: Branch, buses: dict[Branch, BusTiming], hardware: Hardware) -> int:
    """Return a lease that reaches the furthest charger, with every bus busy and an exchange lost on each.

    A lease runs from the report before the poll that renews it, so each level uses up two visits of it.
    """
    period = period_ms(buses)
    needed_ms = longest_way_down(root, lambda branch: 3 * period + 2 * buses[branch].busy_ms)[root]
    return 100 * math.ceil(max(needed_ms + 3 * hardware.meter_period_ms, _SHORTEST_LEASE_MS) / 100)
