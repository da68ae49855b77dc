"""The charger node: it offers its car what it is allowed, and only the fallback once the lease runs out."""

from .. import work
from ..compat import TYPE_CHECKING, const, ints
from ..config import Config
from ..safety.lease import Lease
from ..safety.offer import Offer
from ..slots import (
    ALLOWED,
    ASK,
    CLAIM,
    COUNTED,
    DRAW,
    FLAGS,
    HOLD,
    LEAST,
    RANK,
    TELL_HOLD,
    TELL_WANT,
    TO_TELL,
    WHY,
    Slots,
)
from ..terms import (
    DEVICE_FAILED,
    FAILED,
    MAX_CHARGER_CA,
    MAX_CHARGER_MA,
    MAX_WEIGHT,
    OPEN_LINK,
    OTHER_PARENT,
    OVERDRAW,
    REASON_BITS,
    REQUESTING,
    UNIT_MA,
    UNPLUGGED,
    UP,
    WHY_BUDGET,
    WHY_DEVICE,
    WHY_OVERDRAW,
    WHY_VOLTAGE,
)
from ..ticks import Timer, elapsed
from ..uplink import Uplink
from ..wire import frames
from .demand import Demand, tolerance_ca

if TYPE_CHECKING:
    from .budget import Budget
    from .droop import Droop
    from .urgency import Urgency

_EXCESS_MS = const(10000)  # A car may draw too much for so long, before that is an alarm.


class ChargerNode:
    """Call `step` after each input that returns True, and again within the time that it returns.

    After any call, send what `up` has pending, and offer the car `limit_ma`. `seed` is eight bytes, which
    must be random at each boot.
    """

    # A board is spared the heap of what it does not use.
    _budget: "Budget | None" = None
    _urgency: "Urgency | None" = None
    _droop: "Droop | None" = None

    def __init__(self, config: Config, now: int, seed: bytes) -> None:
        self.did = work.NOTHING
        self.limit_ma = 0
        self.wakes = 0  # goes up, modulo 256, each time that the device should wake the car
        self._config = config
        self._slots = Slots(config)
        self._lease = Lease(config, now)
        self._uplink = Uplink(config, self._slots, self._lease, seed)
        self._demand = Demand(config)
        self._offer = Offer(config, self._slots)
        if config.rule == "primal":
            from . import budget

            self._budget = budget.Budget(config)
        if config.urge:
            from . import urgency

            self._urgency = urgency.Urgency(config)
        if config.min_volts and config.rule != "none":
            from . import droop

            self._droop = droop.Droop(config, seed)
        self._state = UNPLUGGED
        self._draws_ca = ints(3)
        self._excess = Timer()
        self._overdrawn = False
        self._fell_at = now  # of the hold
        self._next_review = Timer()
        self._next_review.start(now, 0)
        self.up = self._uplink.port

    def plug(self, max_ma: int, weight: int, now: int) -> bool:
        """Replace the configured maximum and weight, for the car that comes next."""
        self._demand.max_ca = max(min(max_ma // UNIT_MA, self._config.most_ca[0]), 0)
        self._demand.weight = max(min(weight, MAX_WEIGHT), 1)
        return self._stir(work.NOTHING, now)

    def expect(self, stay_min: int, need_wh: int, now: int) -> bool:
        """Take how much longer the car that is there, or comes next, will stay, and what it still needs."""
        self.did = work.NOTHING
        if not self._urgency:
            return False
        self._urgency.expect(stay_min, need_wh)
        return self._stir(work.NOTHING, now)

    def feel(self, volts: int, now: int) -> bool:
        """Take the lowest voltage on the charger's phases, in whole volts, or 0 if it is unknown."""
        self.did = work.NOTHING
        volts = max(min(volts, 1000), 0)
        if not self._droop or volts == self._droop.volts:
            return False
        self._droop.volts = volts
        return self._state != UNPLUGGED and self._stir(work.NOTHING, now)

    def sense(self, state: int, a_ma: int, b_ma: int, c_ma: int, now: int) -> bool:
        """Take the device's state, and what the car draws on each of the feeder's phases."""
        before = self._state
        self.did = work.NOTHING
        changed = self._take_draw(0, a_ma) | self._take_draw(1, b_ma) | self._take_draw(2, c_ma)
        if state == before and not changed:
            return False
        self._state = state
        if state >= FAILED > before:
            self._offer.lose_control(now)
        if state == UNPLUGGED and before != UNPLUGGED:
            self._forget_car()
        self._demand.sense(state, self._draws_ca, now)
        if state >= FAILED or (state != UNPLUGGED and self._lease.quiet.armed):
            self._demand.starter.drowsy = True  # There is no telling how long it goes without an offer.
        if self._urgency and state != UNPLUGGED:
            self._urgency.draw(self._demand.total_ca, now)
        return self._stir(work.SENSE, now)

    def receive_up(self, data: bytearray, count: int, now: int) -> bool:
        uplink = self._uplink
        port = self.up
        self.did = work.NOTHING
        at = 0
        while at < count:
            at = port.feed(data, at, count)
            did = uplink.take(now) if port.length else work.NOTHING
            if did == work.CUT:  # Lower the offer, and leave all else to the next step.
                self._move(self._offer.offer_ca, now)
                self._next_review.start(now, 0)
            elif did and (self._slots.to_do & ~TO_TELL or self._next_review.left(now) <= 0):
                did = self._review(now)
            if uplink.polled:
                did = max(did, uplink.report(now, 0))
            self.did = max(self.did, did)
        return self.did > work.NEWS

    def step(self, now: int) -> int:
        due = self._uplink.expire(now) or self._next_review.left(now) <= 0
        self.did = self._review(now) if due else work.NOTHING
        return min(self._lease.term.left(now), self._next_review.left(now))

    def alarms(self) -> int:
        device = DEVICE_FAILED if self._state >= FAILED else OVERDRAW if self._overdrawn else 0
        return (
            device | (OPEN_LINK if self._config.open else 0) | (OTHER_PARENT if self._uplink.refused else 0)
        )

    def idle_ms(self, now: int) -> int:
        """Return the time until the node has something to do besides renewing its lease."""
        return self._next_review.left(now)

    # Only an emulator calls the next two. See `fairamp_hil.virtual.idle`.

    def idle_parts(self) -> int:
        return UP if self._lease.term.armed and not self._slots.to_do & TO_TELL else 0

    def skip(self, parts: int, now: int) -> None:
        self._lease.skip(now)

    def _stir(self, did: int, now: int) -> bool:
        self.did = did
        self._next_review.start(now, 0)
        return True

    def _take_draw(self, phase: int, draw_ma: int) -> bool:
        """Return whether it has changed."""
        before_ca = self._draws_ca[phase]
        wired = self._config.phases[0] >> phase & 1
        self._draws_ca[phase] = max(min(draw_ma, MAX_CHARGER_MA), 0) // UNIT_MA if wired else 0
        return self._draws_ca[phase] != before_ca

    def _forget_car(self) -> None:
        if not self._config.fallback_ca:
            self._offer.give_back()
        if self._urgency:
            self._urgency.leave()
        if self._droop:
            self._droop.leave()

    def _move(self, offer_ca: int, now: int) -> bool:
        if not self._offer.move(offer_ca, self._demand.least_ca, now):
            return False
        self.limit_ma = self._offer.offer_ca * UNIT_MA
        self._demand.offered(self._offer.offer_ca, now)
        return True

    def _review(self, now: int) -> int:
        """Bring the offer and the report up to date."""
        demand = self._demand
        self._slots.to_do &= TO_TELL
        self._lease.quiet.fired(now)
        self._review_demand(now)
        self._offer.use(demand.phases)
        if self._move(min(demand.want_ca, self._affordable_ca()), now):
            self._review_demand(now)
        held_ca = self._slots.table[HOLD]
        hold_ca = self._offer.state_hold(self._state >= FAILED, now)
        if hold_ca < held_ca:  # A slow wallbox has yet to show how the car took this offer.
            self._excess.armed = False
            self._fell_at = now
        self._tell_draws(hold_ca, elapsed(now, self._fell_at) >= self._config.lag_ms)
        self._watch_excess(hold_ca, now)
        self._tell_want(now)
        self.wakes = demand.starter.wakes

        wait_ms = min(self._lease.quiet.left(now), self._offer.wait_ms(now), demand.wait_ms(now))
        if self._urgency:
            wait_ms = min(wait_ms, self._urgency.minute.left(now))
        if self._droop:
            wait_ms = min(wait_ms, self._droop.wait_ms(now))
        if self._budget:
            wait_ms = min(wait_ms, self._budget.step.left(now))
        self._next_review.start(now, max(min(wait_ms, self._excess.left(now)), 0))
        return work.REVIEW

    def _review_demand(self, now: int) -> None:
        """Work out what the car wants, and let its departure and the voltage reshape that."""
        demand = self._demand
        offer_ca = self._offer.offer_ca
        # A parent does not count cars that wait for leftovers, so with urgency there may always be one.
        demand.review(self._urgency is not None or self._uplink.hints & frames.TIGHT != 0, now)
        if self._urgency:
            self._urgency.reshape(demand, offer_ca > 0, now)
        if self._droop:
            most_ca = demand.max_ca if demand.want_ca else 0
            limit_ca = self._droop.review(most_ca, demand.least_ca, offer_ca, demand.draw_ca > 0, now)
            limit_ca = max(limit_ca, self._config.fallback_ca)
            if limit_ca < demand.want_ca:
                demand.want_ca = limit_ca
                demand.why = WHY_VOLTAGE

    def _affordable_ca(self) -> int:
        """Under the dual rule no grant limits an offer. The prices do."""
        if self._config.rule != "dual":
            return MAX_CHARGER_CA
        if not self._lease.term.armed:
            return self._slots.table[ALLOWED]
        price = 1  # in millionths
        for phase in range(3):
            if self._config.phases[0] >> phase & 1:
                price += self._uplink.prices[phase]
        return self._demand.weight * min(100000000 // price, MAX_CHARGER_CA)  # equation 6

    def _tell_draws(self, hold_ca: int, fresh: bool) -> None:
        """A car that is not measured is taken to draw all that it may, on all its charger's phases."""
        config = self._config
        assumed_ca = hold_ca if self._state == REQUESTING else 0
        for phase in range(3):
            draw_ca = (
                self._draws_ca[phase] if config.measured else assumed_ca * (config.phases[0] >> phase & 1)
            )
            self._tell(DRAW + phase, draw_ca, TELL_HOLD)
        self._tell(COUNTED, self._demand.count(hold_ca, fresh) if config.measured else assumed_ca, TELL_HOLD)

    def _watch_excess(self, hold_ca: int, now: int) -> None:
        if self._demand.draw_ca <= hold_ca + tolerance_ca(hold_ca) or self._lease.quiet.armed:
            self._excess.armed = self._overdrawn = False
        elif self._excess.fired(now):
            self._overdrawn = True
        elif not (self._excess.armed or self._overdrawn):
            self._excess.start(now, max(_EXCESS_MS, self._config.lag_ms + 1000))

    def _tell_want(self, now: int) -> None:
        config = self._config
        demand = self._demand
        want_ca = demand.want_ca
        claim = demand.claim
        why = demand.why
        if self._budget:
            want_ca = self._budget.within(demand, self._slots.table[ALLOWED], self._lease.term.armed, now)
            why = WHY_BUDGET if want_ca < demand.want_ca else why
        if config.fallback_ca:  # A charger always wants and claims that much.
            want_ca = max(want_ca if claim else 0, config.fallback_ca)
            claim = claim or 1
        if self._state >= FAILED:
            why = WHY_DEVICE | self._state - FAILED << REASON_BITS
        elif self._overdrawn:
            why = WHY_OVERDRAW
        self._tell(ASK, want_ca, TELL_WANT)
        self._tell(LEAST, demand.least_ca, TELL_WANT)
        self._tell(CLAIM, claim, TELL_WANT)
        self._tell(RANK, demand.rank, TELL_WANT)
        self._tell(WHY, why, TELL_WANT)

    def _tell(self, column: int, value: int, flag: int) -> None:
        table = self._slots.table
        if value != table[column]:
            table[column] = value
            table[FLAGS] |= flag
            self._slots.to_do |= TO_TELL
