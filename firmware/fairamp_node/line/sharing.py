"""How a line node shares out its capacity: from wants to shares, from shares to targets, and on to grants.

The rule lowers what the chargers *want* to *shares* that fit this line. Those go up as this node's wants. A
*target* is the lower of a share and the parent's grant. Grants above their targets are cut at once, and the
rest rise as the ledger allows.

A real car that this node admits may still have to wait for a turn further up. It then takes no part in the
rule, so that the others get this line's capacity, and its want goes up whole.
"""

from ..compat import const, ints
from ..config import Config
from ..safety.ledger import Ledger
from ..slots import Slots, sum_by_phase
from ..ticks import MINUTE_MS, Timer
from ..uplink import Uplink
from .bus import Bus
from .gauge import Gauge
from .rules.primal import Primal
from .rules.waterfill import Waterfill
from .turns import Turns

_UNLIMITED_MA = const(0x8000000)


class Sharing:
    def __init__(
        self, config: Config, slots: Slots, ledger: Ledger, uplink: Uplink, bus: Bus, fresh: Timer
    ) -> None:
        self._fresh = fresh
        self._config = config
        self._slots = slots
        self._ledger = ledger
        self._uplink = uplink
        self._bus = bus
        self._gauge = Gauge(config, slots, ledger)
        floor_ma = max(config.min_ma, config.fallback_ma)
        self._rule = Primal(slots, floor_ma) if config.rule == "primal" else Waterfill(slots, floor_ma)
        self._turns = Turns(slots, ledger, config.min_ma)
        self._taking_turns = config.min_ma > 0 and not config.fallback_ma
        self._waiting = bytearray(slots.count)  # for the parent to admit them
        self._minute = Timer()
        self._gathering = Timer()
        self._share_ma = ints(slots.count)
        self._reserved_ma = ints(slots.count)
        self._sums_ma = ints(3)
        self._sent_prices = ints(3)
        self._unlimited_ma = [_UNLIMITED_MA] * 3
        self._wanted = False  # Some charger wants current, or may be drawing it.
        self._short = False  # Some grant is below its target.
        bus.priced = self._rule.priced

    def measure(self, a_ma: int, b_ma: int, c_ma: int, now: int) -> bool:
        gauge = self._gauge
        stirred = gauge.measure(a_ma, b_ma, c_ma, self._bus.pressing, now)
        if self._wanted or self._turns.memory_min > 0 or gauge.wants_roll():
            return stirred
        gauge.replanned = gauge.remeasured = False  # The next want brings a review of its own.
        return False

    def review(self, now: int) -> int:
        """Act on all that has changed, and return the time until that is next due."""
        gauge = self._gauge
        ledger = self._ledger
        uplink = self._uplink
        bus = self._bus
        if self._fresh.fired(now):
            gauge.forget()
        if ledger.draws_changed:
            ledger.draws_changed = False
            ledger.holds_changed = True
            gauge.resurvey()
        self._call_roll(now)

        reshare = gauge.replanned or (uplink.changed and (bus.priced or self._turn_changed()))
        if ledger.demand_changed and bus.lapped:
            reshare = True  # Wants often change together, so all children are heard first.
        bus.lapped = False
        if self._minute.beat(now):
            reshare = self._turns.pass_minute() or reshare
            self._minute.armed = self._turns.memory_min > 0
        if self._config.min_ma and (gauge.exact or gauge.put_off) and not ledger.stuck_count:
            self._turns.observe(gauge.planned_capacity_ma())
        if reshare:
            self._reshare(now)
        retarget = reshare or uplink.changed
        if retarget:
            uplink.changed = False
            self._retarget()
        waited = ledger.ramp.fired(now) or self._gathering.left(now) <= 0
        if self._short and (retarget or waited or ledger.holds_changed or gauge.remeasured):
            self._raise(now)
        ledger.holds_changed = gauge.remeasured = False
        return min(self._fresh.left(now), self._wait_ms(now))

    def idle_ms(self, now: int) -> int:
        if self._ledger.demand_changed or (self._config.rating_ma and self._gauge.busy()):
            return 0
        return self._wait_ms(now)

    def _wait_ms(self, now: int) -> int:
        if self._short:
            return min(self._minute.left(now), self._ledger.ramp.left(now), self._gathering.left(now))
        return self._minute.left(now)

    def _call_roll(self, now: int) -> None:
        """One roll call serves both this node's survey and the parent's."""
        uplink = self._uplink
        bus = self._bus
        gauge = self._gauge
        if not bus.calling and not uplink.called:
            gauge.roll_answered()
            uplink.answer_roll()
        if uplink.called or (not bus.calling and gauge.wants_roll()):
            uplink.called = False
            bus.call_roll(now)
            gauge.roll_begun()
            if not bus.calling:
                gauge.roll_answered()
                uplink.answer_roll()

    def _reshare(self, now: int) -> None:
        config = self._config
        slots = self._slots
        ledger = self._ledger
        share_ma = self._share_ma
        self._gauge.replanned = ledger.demand_changed = False
        if self._gauge.put_off:
            self._gauge.resurvey()
        capacity_ma = self._gauge.planned_capacity_ma() if config.rating_ma else self._no_limit_ma()
        for slot in range(slots.count):
            share_ma[slot] = ledger.want_ma[slot]
        self._wanted = (
            ledger.stuck_count > 0 or sum_by_phase(share_ma, slots.phases, slots.count, self._sums_ma) > 0
        )
        overdrawn = self._reserve(capacity_ma) if ledger.stuck_count or config.fallback_ma else 0
        if self._taking_turns:
            self._admit(capacity_ma, now)
        self._rule.lower(share_ma, capacity_ma, self._uplink.prices, self._bus.prices)
        for slot in range(slots.count):
            if slots.stuck[slot] and not slots.phases[slot] & overdrawn:
                share_ma[slot] = ledger.grant_ma[slot]
            elif self._waiting[slot]:
                share_ma[slot] = ledger.want_ma[slot]
            slots.set_share(slot, share_ma[slot] - share_ma[slot] % 10)
        if self._bus.priced:
            self._send_prices()

    def _admit(self, capacity_ma: "list[int]", now: int) -> None:
        slots = self._slots
        share_ma = self._share_ma
        certain = self._fresh.armed and not self._ledger.stuck_count
        self._turns.admit(share_ma, capacity_ma, certain)
        if self._turns.memory_min and not self._minute.armed:
            self._minute.start(now, MINUTE_MS - now % MINUTE_MS)
        for slot in range(slots.count if self._config.address else 0):
            self._waiting[slot] = 1 if share_ma[slot] and not slots.allowed_ma[slot] else 0
            if self._waiting[slot]:
                share_ma[slot] = 0

    def _turn_changed(self) -> bool:
        """Return whether the parent has admitted or paused a car since the shares were set."""
        slots = self._slots
        for slot in range(slots.count if self._taking_turns else 0):
            if slots.share_ma[slot] and self._waiting[slot] != (0 if slots.allowed_ma[slot] else 1):
                return True
        return False

    def _no_limit_ma(self) -> "list[int]":
        for phase in range(3):
            self._unlimited_ma[phase] = _UNLIMITED_MA
        return self._unlimited_ma

    def _reserve(self, capacity_ma: "list[int]") -> int:
        """Make room for the holds of chargers out of reach, and for every fallback.

        Return a mask of the phases where those alone do not fit. No one there gets a share.
        """
        slots = self._slots
        fallback_ma = self._config.fallback_ma
        share_ma = self._share_ma
        reserved_ma = self._reserved_ma
        for slot in range(slots.count):
            reserved_ma[slot] = fallback_ma
            if slots.stuck[slot]:
                share_ma[slot] = 0
                reserved_ma[slot] = max(slots.held_ma[slot], self._ledger.grant_ma[slot], fallback_ma)
        sum_by_phase(reserved_ma, slots.phases, slots.count, self._sums_ma)
        overdrawn = 0
        for phase in range(3):
            if self._sums_ma[phase] > capacity_ma[phase]:
                overdrawn |= 1 << phase
        for slot in range(slots.count):
            if slots.phases[slot] & overdrawn:
                share_ma[slot] = 0
            reserved_ma[slot] -= min(share_ma[slot], fallback_ma)  # That much is within its share.
        sum_by_phase(reserved_ma, slots.phases, slots.count, self._sums_ma)
        for phase in range(3):
            capacity_ma[phase] = max(capacity_ma[phase] - self._sums_ma[phase], 0)
        return overdrawn

    def _send_prices(self) -> None:
        bus = self._bus
        for phase in range(3):
            if bus.prices[phase] != self._sent_prices[phase]:
                self._sent_prices[phase] = bus.prices[phase]
                for child in range(bus.count):
                    if self._config.children[child]:
                        bus.regrant(child)

    def _retarget(self) -> None:
        """Set the targets, and cut the grants that are above them."""
        config = self._config
        slots = self._slots
        bus = self._bus
        grant_ma = self._ledger.grant_ma
        cut_ma = bus.cut_ma
        self._short = False
        limit_ma = 0
        for child in range(bus.count):
            lowered = False
            for slot in range(bus.first_slot[child], bus.first_slot[child + 1]):
                target_ma = slots.share_ma[slot]
                if config.address and slots.allowed_ma[slot] < target_ma:
                    target_ma = slots.allowed_ma[slot]
                target_ma = target_ma - target_ma % config.grain_ma if target_ma >= config.min_ma else 0
                self._ledger.target_ma[slot] = target_ma
                if target_ma < grant_ma[slot]:
                    grant_ma[slot] = limit_ma = target_ma
                    lowered = True
                elif target_ma >= grant_ma[slot] + config.least_raise_ma:
                    self._short = True
                # A cut only lowers, so a slot that it need not touch repeats its neighbour's limit if it can.
                if limit_ma < grant_ma[slot] or (bus.cutting and cut_ma[slot] == grant_ma[slot]):
                    limit_ma = grant_ma[slot]
                cut_ma[slot] = limit_ma
            if lowered:
                bus.regrant(child)
                bus.cutting = True
        self._gathering.armed = self._gathering.armed and self._short

    def _raise(self, now: int) -> None:
        ledger = self._ledger
        bus = self._bus
        ledger.begin_raising(
            self._gauge.safe_capacity_ma() if self._config.rating_ma else self._no_limit_ma()
        )
        if ledger.settling and not self._config.min_ma and not self._gathering.fired(now):
            # Each raise clouds the reading until the next survey, so they wait for the cuts and go together.
            if not self._gathering.armed:
                self._gathering.start(now, self._config.lease_ms // 4)
            return
        self._gathering.armed = False
        least_ma = self._config.least_raise_ma
        self._short = False
        for child in range(bus.count):
            for slot in range(bus.first_slot[child], bus.first_slot[child + 1]):
                if ledger.target_ma[slot] >= ledger.grant_ma[slot] + least_ma:
                    if ledger.raise_within(slot, now):
                        bus.regrant(child)
                    if ledger.target_ma[slot] >= ledger.grant_ma[slot] + least_ma:
                        self._short = True
