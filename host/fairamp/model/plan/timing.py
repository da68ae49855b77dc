"""How long things take on the buses and in the nodes, and the period and the lease that follow from that."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from fairamp.model.plan.tree import Branch, Charger, walk
from fairamp.model.settings import Hardware
from fairamp_hil.virtual import chip
from fairamp_hil.virtual.wire import GUARD_US, SAMPLE_US, wire_us
from fairamp_node import work
from fairamp_node.slots import CHUNK
from fairamp_node.wire import frames, records
from fairamp_node.wire.framing import wire_size

TRIP_MS = 200  # how long the paper's protection bears an overload
OUTAGE_MS = 3500  # A real car charges on through an outage of three seconds, and the polls that end it.

# Whole numbers of half cycles that divide a minute. A report may wait one period on each bus.
_PERIODS_MS = [ms for ms in range(20, 60_001, 10) if 60_000 % ms == 0]
_USUAL_PERIOD_MS = 100
_RARE = 0.15  # of the time that a wallbox may take to report
_SHARED_SPACING = 2  # A shared board works both ends of an exchange, and has no wait on the wire to think in.
_CUT_SLICES = 7  # to apply one cut, to weigh, and to work out and send the next
_RECORD_SIZE = 6  # of a change in a draw
_SHORTEST_LEASE_MS = 1000  # A burst of noise should not stop the cars.


@dataclass(frozen=True)
class BusTiming:
    spacing_ms: int  # between the renewals of two children
    idle_ms: float  # to poll every child once, with no news
    busy_ms: float  # with the longest polls and reports
    grants_ms: float  # to send every charger a grant of its own
    draws_ms: float  # to hear of a new draw from every charger
    thinking_ms: float  # at worst, for a child to end the call in hand and to work out its answer
    answer_ms: float  # and until it begins that answer, if it was about to send on its own bus
    cut_ms: float  # at worst, from a node's need for a cut until its children have it


@dataclass(frozen=True)
class _Exchange:
    """The longest poll of one child, and the longest report. Each part follows the one before."""

    polling_ms: float
    answer_ms: float
    reporting_ms: float
    taking_ms: float
    thinking_ms: float  # a part of `answer_ms`


@dataclass(frozen=True)
class _Clock:
    baud: int
    hardware: Hardware

    def work_ms(
        self, kind: int, bytes_in: int = 0, bytes_out: int = 0, did: int = work.NOTHING, slots: int = 1
    ) -> float:
        """Return the time of one call."""
        worked = chip.work_of(did, slots)
        return chip.call_us(kind, bytes_in, bytes_out, worked) / 1000 if self.hardware.on_chip else 0.0

    def deciding_ms(self, count: int) -> float:
        """Return the time in which a line node works out a cut that pauses cars."""
        chunk_ms = sum(
            self.work_ms(chip.SLICE, 0, 0, did, count) for did in (work.TALLY, work.PICK, work.TALLY)
        )
        return math.ceil(count / CHUNK) * chunk_ms

    def slice_ms(self) -> float:
        return chip.LONGEST_CALL_US / 1000 if self.hardware.on_chip else 0.0

    def frame_ms(self, size: int) -> float:
        gap_ms = GUARD_US / 1000 if self.hardware.on_chip else self.hardware.turnaround_ms
        return wire_us(size, self.baud) / 1000 + gap_ms

    def usual_ms(self, size: int) -> float:
        """An exchange is never planned to be quicker than the boards' usual turnaround allows."""
        return wire_us(size, self.baud) / 1000 + 2 * self.hardware.turnaround_ms

    def bare_ms(self) -> float:
        poll, report = wire_size(frames.BARE_POLL_SIZE), wire_size(frames.BARE_REPORT_SIZE)
        master_ms = self.work_ms(chip.STEP, 0, poll) + self.work_ms(chip.REPORT, report)
        child_ms = self.work_ms(chip.POLL, poll, report)
        wires_ms = self.frame_ms(poll) + self.frame_ms(report)
        resting_ms = self.work_ms(chip.STEP)  # the step that then finds nothing to do
        return max(master_ms + child_ms + wires_ms + resting_ms, self.usual_ms(poll + report))

    def draws_ms(self, count: int) -> float:
        """Return the time in which a child tells a new draw for each of its chargers."""
        reports = math.ceil(count / (frames.body_size(count) // _RECORD_SIZE))
        taking_ms = self.work_ms(chip.REPORT, _RECORD_SIZE) - self.work_ms(chip.REPORT)
        each_ms = wire_us(_RECORD_SIZE, self.baud) / 1000 + taking_ms
        return reports * self.bare_ms() + count * each_ms

    def carrying_ms(self, branch: Branch) -> float:
        """Return how long the chargers on a line node's board can keep its processor.

        Each in turn takes the cut before, and then this one. Meanwhile they step between the node's slices,
        and the node weighs a CT's readings.
        """
        hearing_ms = self.work_ms(chip.CUT, wire_size(frames.cut_size(len(branch.chargers))), 0, work.CUT)
        stepping_ms = min(len(branch.carried), _CUT_SLICES) * self.work_ms(chip.CHARGER_STEP, did=work.REVIEW)
        weighing = self.work_ms(chip.INPUT, did=work.WEIGH) / (SAMPLE_US / 2000)  # as a share of its time
        return 2 * len(branch.carried) * hearing_ms / (1 - weighing) + stepping_ms

    def exchange(self, child: Branch | Charger) -> _Exchange:
        poll, report = _longest_frames(child)
        count = _count(child)
        if isinstance(child, Branch):
            thinking_ms = self.slice_ms() + self.work_ms(chip.POLL, poll, report, work.NEWS, count)
            own = max(
                wire_size(frames.cut_size(count)), *(_longest_frames(each)[0] for each in child.children)
            )
            sending_ms = self.frame_ms(own) + self.carrying_ms(child) if self.hardware.on_chip else 0.0
        else:
            thinking_ms = self.work_ms(chip.POLL, poll, report, work.REVIEW)
            sending_ms = 0.0
        return _Exchange(
            polling_ms=self.work_ms(chip.STEP, 0, poll, work.NEWS, count) + self.frame_ms(poll),
            answer_ms=thinking_ms + sending_ms,
            reporting_ms=self.frame_ms(report),
            taking_ms=self.work_ms(chip.REPORT, report, 0, work.NEWS, count),
            thinking_ms=thinking_ms,
        )


def bus_timing(branch: Branch, baud: int, hardware: Hardware) -> BusTiming:
    """A cut waits for the exchange that is under way, and is worked out while the child answers."""
    clock = _Clock(baud, hardware)
    count = len(branch.chargers)
    deciding_ms = clock.deciding_ms(count)
    exchanges = [clock.exchange(child) for child in branch.children]
    busy_ms = grants_ms = waiting_ms = 0.0
    for child, each in zip(branch.children, exchanges, strict=True):
        master_ms = each.polling_ms + each.taking_ms
        reply_ms = each.answer_ms + each.reporting_ms
        whole_ms = max(
            master_ms + reply_ms + clock.work_ms(chip.STEP), clock.usual_ms(sum(_longest_frames(child)))
        )
        busy_ms += whole_ms
        grants_ms += whole_ms * math.ceil(2 * _count(child) / (frames.body_size(_count(child)) - 2))
        waiting_ms = max(waiting_ms, master_ms + max(reply_ms, deciding_ms))

    cut = wire_size(frames.cut_size(count))
    below = max(map(_count, branch.children))
    sending_ms = clock.work_ms(chip.SLICE, 0, cut, work.CUT, count)
    hearing_ms = clock.work_ms(chip.CUT, cut, 0, work.CUT, below)
    carrying_ms = clock.carrying_ms(branch)
    renewal_ms = chip.renewal_us(baud) / 1000 if hardware.on_chip else 0.0
    return BusTiming(
        spacing_ms=math.ceil(
            clock.bare_ms() * (_SHARED_SPACING if branch.carried and hardware.on_chip else 1)
        ),
        idle_ms=len(branch.children) * clock.bare_ms(),
        busy_ms=busy_ms,
        grants_ms=grants_ms,
        draws_ms=sum(clock.draws_ms(_count(child)) for child in branch.children),
        thinking_ms=max(each.thinking_ms for each in exchanges),
        answer_ms=max(each.answer_ms for each in exchanges),
        cut_ms=waiting_ms + renewal_ms + sending_ms + clock.frame_ms(cut) + hearing_ms + carrying_ms,
    )


def _count(node: Branch | Charger) -> int:
    return len(node.chargers) if isinstance(node, Branch) else 1


def _longest_frames(child: Branch | Charger) -> tuple[int, int]:
    """Return the bytes of a poll and of a report. Under a rule that cuts, a charger gets no prices."""
    if isinstance(child, Branch):
        count = len(child.chargers)
        return wire_size(frames.poll_size(count)), wire_size(frames.report_size(count) - frames.NONCE_SIZE)
    report = frames.BARE_REPORT_SIZE + records.LONGEST_RECORD
    return wire_size(frames.poll_size(1) - frames.PRICES_SIZE), wire_size(report)


def ends_ms(hardware: Hardware) -> float:
    """Return the time that a line node takes over a reading, and a charger over the call in hand."""
    clock = _Clock(0, hardware)
    return clock.work_ms(chip.INPUT, did=work.WEIGH) + clock.slice_ms()


def longest_way_down(root: Branch, cost_ms: Callable[[Branch], float]) -> dict[Branch, float]:
    """Return, for each line node, the highest sum of costs from its bus down to a charger."""
    totals_ms: dict[Branch, float] = {}
    for node, _ in reversed(list(walk(root))):
        if isinstance(node, Branch):
            below_ms = [totals_ms[child] for child in node.children if isinstance(child, Branch)]
            totals_ms[node] = cost_ms(node) + max(below_ms, default=0)
    return totals_ms


def _period_ms(buses: dict[Branch, BusTiming], least_ms: int = _USUAL_PERIOD_MS) -> int:
    """Return the shortest period, from `least_ms`, in which each of some buses polls all its children."""
    slowest_ms = max(least_ms, *(bus.spacing_ms * len(branch.children) for branch, bus in buses.items()))
    return next((ms for ms in _PERIODS_MS if ms >= slowest_ms), slowest_ms)


def travel_ms(
    root: Branch, buses: dict[Branch, BusTiming], periods_ms: dict[Branch, int]
) -> dict[Branch, float]:
    """Return, for each line node, how long its chargers' news of their draws may take to reach it."""
    return longest_way_down(
        root, lambda branch: max(periods_ms[branch], buses[branch].draws_ms) + buses[branch].spacing_ms
    )


def waiting_ms(travel_ms: float, spare_ms: float, hardware: Hardware) -> int:
    """Return how long a line node gives reports to travel, before it takes a rise for a household's.

    A report that is both among the last that a wallbox makes and among the slowest on the buses is rare. So
    on a small site the node does not wait for it, and now and then cuts for a car's own rise.
    """
    rare = spare_ms < travel_ms <= min(spare_ms + _RARE * hardware.draw_lag_ms, TRIP_MS)
    return math.floor(spare_ms) if rare else math.ceil(travel_ms)


def periods_ms(root: Branch, buses: dict[Branch, BusTiming], spare_ms: float) -> dict[Branch, int]:
    """Return each bus's period: the longest with which reports reach the root within `spare_ms`.

    A load that hides behind a car's change is cut for only after that car's report. Where the buses come
    nowhere near that time, they all get one period, which leaves the boards time to rest.
    """
    for least_ms in reversed([ms for ms in _PERIODS_MS if ms <= _USUAL_PERIOD_MS]):
        periods = {branch: _period_ms({branch: bus}, least_ms) for branch, bus in buses.items()}
        if travel_ms(root, buses, periods)[root] <= spare_ms:
            return periods
    if travel_ms(root, buses, periods)[root] <= TRIP_MS:
        return periods
    return dict.fromkeys(buses, _period_ms(buses))


def lease_ms(root: Branch, buses: dict[Branch, BusTiming], hardware: Hardware) -> int:
    """Return a lease that reaches the furthest charger, with every bus busy and an exchange lost on each.

    A lease runs from the report before the poll that renews it, so each level uses up two visits of it. After
    a cut, it is renewed only with the last of a child's new grants.
    """
    period = _period_ms(buses)
    needed_ms = longest_way_down(
        root, lambda branch: 3 * period + max(buses[branch].busy_ms, buses[branch].grants_ms)
    )[root]
    return 100 * math.ceil(max(needed_ms + 3 * hardware.meter_period_ms, _SHORTEST_LEASE_MS) / 100)
