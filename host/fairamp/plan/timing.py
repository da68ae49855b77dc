"""How long things take on the buses and in the nodes, and the period and the lease that follow from that."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from fairamp.plan.tree import Branch, walk
from fairamp.settings import Hardware
from fairamp_hil.virtual import chip
from fairamp_hil.virtual.rig import renewal_us
from fairamp_hil.virtual.wire import GUARD_US, SAMPLE_US, wire_us
from fairamp_node.wire import frames
from fairamp_node.wire.framing import wire_size

TRIP_MS = 200  # how long the paper's protection bears an overload
OUTAGE_MS = 3500  # A real car charges on through an outage of three seconds, and the polls that end it.

# Whole numbers of mains cycles that divide a minute. An arrival may wait one period on each bus.
_PERIODS_MS = [ms for ms in range(100, 60_001, SAMPLE_US // 1000) if 60_000 % ms == 0]
_SHORTEST_LEASE_MS = 1000  # A burst of noise should not stop the cars.

# The most effort that a node counts on a reading, on a frame's body, and on a cut.
_READING_EFFORT = 90_000
_BYTE_EFFORT = 1_400
_CUT_EFFORT = 70_000
_CUT_SLOT_EFFORT = 900


@dataclass(frozen=True)
class BusTiming:
    spacing_ms: int  # between the renewals of two children
    idle_ms: float  # to poll every child once, with no news
    busy_ms: float  # with the longest polls and reports
    grants_ms: float  # to send every charger a grant of its own
    answer_ms: float  # at worst, until a child begins to answer
    cut_ms: float  # at worst, from a node's need for a cut until its children have it


def bus_timing(branch: Branch, baud: int, hardware: Hardware) -> BusTiming:
    def work_ms(fixed: int, bytes_in: int = 0, bytes_out: int = 0, effort: int = 0) -> float:
        return chip.call_us(fixed, bytes_in, bytes_out, effort) / 1000 if hardware.on_chip else 0.0

    def frame_ms(size: int) -> float:
        return wire_us(size, baud) / 1000 + (GUARD_US / 1000 if hardware.on_chip else hardware.turnaround_ms)

    def exchange_ms(poll: int, report: int, answering_ms: float, effort: int) -> float:
        """It is never quicker than the boards' usual turnaround allows."""
        wires_ms = frame_ms(poll) + frame_ms(report)
        master_ms = work_ms(chip.STEP, 0, poll, effort) + work_ms(chip.RECEIVE, report, 0, effort)
        usual_ms = wire_us(poll + report, baud) / 1000 + 2 * hardware.turnaround_ms
        return max(wires_ms + master_ms + answering_ms + work_ms(chip.STEP), usual_ms)

    def slice_ms(chargers: int) -> float:
        return chip.slice_us(chargers) / 1000 if hardware.on_chip else 0.0

    bare_poll, bare_report = wire_size(frames.BARE_POLL_SIZE), wire_size(frames.BARE_REPORT_SIZE)
    bare_ms = exchange_ms(bare_poll, bare_report, work_ms(chip.RECEIVE, bare_poll, bare_report), 0)
    answers_ms, exchanges_ms, grants_ms = [], [], 0.0
    for child in branch.children:
        count = len(child.chargers) if isinstance(child, Branch) else 1
        poll = wire_size(frames.poll_size(count) - (0 if count > 1 else frames.PRICES_SIZE))
        report = wire_size(frames.report_size(count) - frames.NONCE_SIZE - (0 if count > 1 else 18))
        effort = _BYTE_EFFORT * frames.body_size(count)
        # A line node may be in the middle of a slice, or of a frame on its own bus.
        busy_ms = (
            max(slice_ms(count), 2 * frame_ms(poll) * hardware.on_chip) if isinstance(child, Branch) else 0
        )
        answers_ms.append(busy_ms + work_ms(chip.RECEIVE, poll, report, 2 * effort))
        exchanges_ms.append(exchange_ms(poll, report, answers_ms[-1], effort))
        grants_ms += exchanges_ms[-1] * math.ceil(2 * count / (frames.body_size(count) - 2))

    count = len(branch.chargers)
    cut = wire_size(frames.cut_size(count))
    deciding_ms = work_ms(2 * chip.STEP, 0, cut, _CUT_EFFORT + _CUT_SLOT_EFFORT * count)
    waiting_ms = slice_ms(count) + (renewal_us(baud) / 1000 if hardware.on_chip else 0)
    return BusTiming(
        spacing_ms=math.ceil(bare_ms),
        idle_ms=len(branch.children) * bare_ms,
        busy_ms=sum(exchanges_ms),
        grants_ms=grants_ms,
        answer_ms=max(answers_ms),
        cut_ms=max(exchanges_ms) + waiting_ms + deciding_ms + frame_ms(cut) + work_ms(chip.RECEIVE, cut),
    )


def ends_ms(hardware: Hardware) -> float:
    """Return the time that a line node takes over a reading, and a charger over a new offer."""
    return 2 * chip.call_us(chip.INPUT, effort=_READING_EFFORT) / 1000 if hardware.on_chip else 0.0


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
    slowest_ms = max(bus.spacing_ms * len(branch.children) for branch, bus in buses.items())
    return next((ms for ms in _PERIODS_MS if ms >= slowest_ms), slowest_ms)


def lease_ms(root: Branch, buses: dict[Branch, BusTiming], hardware: Hardware) -> int:
    """Return a lease that reaches the furthest charger, with every bus busy and an exchange lost on each.

    A lease runs from the report before the poll that renews it, so each level uses up two visits of it. After
    a cut, it is renewed only with the last of a child's new grants.
    """
    period = period_ms(buses)
    needed_ms = longest_way_down(
        root, lambda branch: 3 * period + max(buses[branch].busy_ms, buses[branch].grants_ms)
    )[root]
    return 100 * math.ceil(max(needed_ms + 3 * hardware.meter_period_ms, _SHORTEST_LEASE_MS) / 100)
