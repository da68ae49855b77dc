"""The charger node: it offers its car what it has been granted, and nothing once the lease runs out."""

from ..compat import Bytes, const
from ..config import Config
from ..slots import Slots
from ..ticks import NEVER, Timer
from ..uplink import Uplink
from ..wire.frames import MAX_CHARGER_MA, MAX_WEIGHT, UNIT_MA
from .demand import Demand

RAISE_MS = const(5000)  # A real car's offer rises no sooner than this after its last change.
_FIRST_BUDGET_MA = const(16000)
_LEAST_RATE_MA = const(1000)  # bounds the marginal utility near 0 A


class ChargerNode:
    """Call `step` after every input, and again within the time that it returns.

    Then send what `up` has pending, and offer the car `limit_ma`.
    """

    def __init__(self, config: Config, now: int, seed: int = 0) -> None:
        self.limit_ma = 0
        self._config = config
        self._slots = Slots(config.phases)
        self._uplink = Uplink(config, self._slots, now, seed)
        self.up = self._uplink.port
        self._demand = Demand(config)
        self._draw_ma = 0
        self._draw_phases = config.phases[0]
        self._may_fall_back = False
        self._budget_ma = _FIRST_BUDGET_MA
        self._gradient_step = Timer()
        self._settling_ma = 0  # the highest offer that the car may still be following
        self._settling = Timer()
        self._spacing = Timer()
        self._next_review = Timer()
        self._next_review.start(now, 0)

    def plug(self, max_ma: int, weight: int, now: int) -> None:
        """Replace the configured maximum and weight, for the car that comes next."""
        self._demand.max_ma = max(min(max_ma, MAX_CHARGER_MA), 0)
        self._demand.weight = max(min(weight, MAX_WEIGHT), 1)
        self._next_review.start(now, 0)

    def sense(self, state: int, draw_ma: int, phases: int, now: int) -> None:
        """Take the car's state, and the least that it draws on each of the phases in the mask."""
        draw_ma = max(min(draw_ma, MAX_CHARGER_MA), 0)
        phases &= self._config.phases[0]
        if state != self._demand.state or draw_ma != self._draw_ma or phases != self._draw_phases:
            self._demand.sense(state, draw_ma, phases, now)
            self._draw_ma = draw_ma
            self._draw_phases = phases
            self._next_review.start(now, 0)

    def receive_up(self, data: Bytes, count: int, now: int) -> None:
        uplink = self._uplink
        at = 0
        while at < count:
            at = self.up.feed(data, at, count)
            if self.up.length and uplink.take(now):
                before_ma = self.limit_ma
                self.step(now)
                uplink.answer_roll()
                # A car that follows at once has a new draw to tell of right after this report.
                uplink.report(now, self.limit_ma != before_ma and not self._config.follow_ms)

    def step(self, now: int) -> int:
        uplink = self._uplink
        lease_ms = uplink.lease.left(now)
        if lease_ms <= 0:
            uplink.lapse()
            lease_ms = NEVER
        review_ms = self._next_review.left(now)
        if review_ms <= 0 or uplink.changed:
            review_ms = self._review(now)
            self._next_review.start(now, review_ms)
        return lease_ms if lease_ms < review_ms else review_ms

    def idle_ms(self, now: int) -> int:
        """Return for how long, given no new input, this node would only renew its lease."""
        if self._config.rule != "none" and not self._uplink.idle():
            return 0
        return self._next_review.left(now)

    def skip(self, skipped_ms: int) -> None:
        """Behave as if the lease had been renewed all through an idle time. Only an emulator calls this."""
        self._uplink.skip(skipped_ms)

    def strangers(self) -> int:
        """Return 1 if the parent is of another version or plan."""
        return 1 if self._uplink.refused else 0

    def _review(self, now: int) -> int:
        """Bring the offer and the report up to date, and return the time until that is next due."""
        uplink = self._uplink
        demand = self._demand
        uplink.changed = False
        uplink.quiet.fired(now)
        self._spacing.fired(now)
        if self._settling.fired(now):
            self._settling_ma = 0
        demand.review(now)

        want_ma = demand.want_ma()
        offer_ma = min(self._entitlement_ma(), want_ma)
        offer_ma -= offer_ma % self._config.grain_ma
        if offer_ma < self._config.min_ma:
            offer_ma = 0
        if offer_ma < self.limit_ma or (offer_ma > self.limit_ma and not self._spacing.armed):
            self._offer(offer_ma, now)
        if self._config.rule == "primal":
            want_ma = self._within_budget(want_ma, now)

        slots = self._slots
        held_ma = max(self.limit_ma, self._settling_ma)
        slots.set_held(0, held_ma)
        slots.set_share(0, want_ma)
        slots.set_claim(0, demand.weight, demand.rank())
        # What a car takes beyond its hold is not subtracted, and so counts as other load.
        draw_ma = min(self._draw_ma, held_ma)
        slots.set_draw(0, draw_ma - draw_ma % UNIT_MA, self._draw_phases)

        wait_ms = min(uplink.quiet.left(now), self._settling.left(now), self._gradient_step.left(now))
        if offer_ma > self.limit_ma:
            wait_ms = min(wait_ms, self._spacing.left(now))
        return min(wait_ms, demand.wait_ms(now))

    def _entitlement_ma(self) -> int:
        config = self._config
        uplink = self._uplink
        if config.rule == "none":
            return MAX_CHARGER_MA
        if not uplink.lease.armed:
            # Only a plan that has granted to this charger is known to reserve its fallback.
            self._may_fall_back = self._may_fall_back and not uplink.refused
            return config.fallback_ma if self._may_fall_back else 0
        self._may_fall_back = True
        if config.rule != "dual":
            return self._slots.allowed_ma[0]
        price = 1  # in millionths
        for phase in range(3):
            if config.phases[0] >> phase & 1:
                price += uplink.prices[phase]
        return self._demand.weight * min(1000000000 // price, MAX_CHARGER_MA)  # equation 6

    def _offer(self, offer_ma: int, now: int) -> None:
        config = self._config
        if offer_ma < self.limit_ma and config.follow_ms:
            self._settling_ma = max(self._settling_ma, self.limit_ma)
            self._settling.start(now, config.follow_ms + config.follow_ms // 32 + 2)  # for a fast clock
        if config.min_ma:
            self._spacing.start(now, RAISE_MS + 1)
        self._demand.offered(offer_ma, now)
        self.limit_ma = offer_ma

    def _within_budget(self, want_ma: int, now: int) -> int:
        """Take the primal rule's gradient step when it is due. The line nodes do the projecting."""
        config = self._config
        if not want_ma:
            self._gradient_step.armed = False
            self._budget_ma = _FIRST_BUDGET_MA
        elif not self._gradient_step.armed:
            self._gradient_step.start(now, config.step_ms)
        elif self._gradient_step.beat(now) and self._uplink.lease.armed:
            # A grant short only by its rounding leaves the budget whole, or small steps would never add up.
            rate_ma = min(self._budget_ma, want_ma)
            if self._slots.allowed_ma[0] + config.least_raise_ma <= rate_ma:
                rate_ma = max(self._slots.allowed_ma[0], config.min_ma)
            gain = config.primal_gain * self._demand.weight * 1000
            self._budget_ma = rate_ma + gain // max(rate_ma, _LEAST_RATE_MA)
        return min(want_ma, max(self._budget_ma, config.min_ma, config.fallback_ma))
