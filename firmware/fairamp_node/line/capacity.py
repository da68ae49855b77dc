"""What the chargers below a line may draw together: by its meter, and by the grid operator's contact."""

from ..compat import Ints, const, ints
from ..config import NO_LIMIT, Config
from ..safety.ledger import DRAW_CA, FALLEN_CA, HOLD_CA, Ledger
from ..slots import CAPACITY, ROOM, SHRUNK, SOONER, Slots
from ..terms import WHY_LINE, WHY_METER, WHY_OPERATOR
from ..ticks import NEVER, Timer, elapsed
from .gauge import Gauge
from .smoother import Smoother
from .trust import BELIEVED, FALSE, ON_TRIAL, Trust

_UNLIMITED_CA = const(0x800000)
_TRIAL_CA = const(800)
_EARLY_MS = const(10)  # so that a wake comes before the reading that it is for
_UPDATE_EFFORT = const(27000)
_READING_EFFORT = const(92500)


class Capacity:
    """Methods that take something return what has happened."""

    def __init__(self, config: Config, slots: Slots, ledger: Ledger, wanted_ca: Ints, now: int) -> None:
        self.aim_ca = ints(3)  # for shares
        self.bound_ca = ints(3)  # beyond which grants are cut
        self.reason = WHY_METER  # of the limit that sets them
        self.blind = config.metered  # The meter has been silent for a lease.
        self.at_rest = False  # The same reading again would change nothing.
        self.wake = Timer()  # until it would
        self.smoother = Smoother()
        self._usable_ca = ints(3)
        self.gauge = Gauge(config, slots, ledger, self.smoother.level_ca, self._usable_ca)
        self.trust = Trust(config, slots, ledger.totals_ca, self.smoother.level_ca, now)
        self._config = config
        self._slots = slots
        self._totals_ca = ledger.totals_ca
        self._wanted_ca = wanted_ca
        self._fallbacks_ca = ints(3)
        for phases in config.phases:
            for phase in range(3):
                self._fallbacks_ca[phase] += config.fallback_ca * (phases >> phase & 1)
        self._dimmed = False
        self._room_ca = ints(3)
        # The draws at the last reading plus their falls so far. Less the falls by now, it is what they surely
        # explain of it: a later rise cannot, and a fall that is told later may have come before.
        self._drawn_ca = ints(3)
        self._a_ma = self._b_ma = self._c_ma = 0
        self._changed_at = now
        self._doubted = False
        self._update()

    def measure(self, a_ma: int, b_ma: int, c_ma: int, now: int) -> int:
        changed = a_ma != self._a_ma or b_ma != self._b_ma or c_ma != self._c_ma
        if self.at_rest and not changed:
            return 0
        gauge = self.gauge
        trust = self.trust
        self._slots.effort += _READING_EFFORT
        noisy = changed and elapsed(now, self._changed_at) <= 2 * self._config.meter_period_ms
        if changed:
            self._a_ma = a_ma
            self._b_ma = b_ma
            self._c_ma = c_ma
            self._changed_at = now
        totals_ca = self._totals_ca
        rising = 0
        if not self._config.min_ca:  # An ideal car's report comes before a smoothed level shows its raise.
            for phase in range(3):
                if totals_ca[HOLD_CA + phase] > self._drawn_ca[phase] - totals_ca[FALLEN_CA + phase]:
                    rising |= 1 << phase
        if changed or not self.smoother.settled:
            self.smoother.take(a_ma, b_ma, c_ma, noisy, rising)
        events = gauge.take(now, trust.state != FALSE)
        for phase in range(3):  # Only now, since a survey counts the falls afresh.
            self._drawn_ca[phase] = totals_ca[DRAW_CA + phase] + totals_ca[FALLEN_CA + phase]
        events |= trust.take(now, gauge.overrun)
        if self.blind:
            self.blind = False
            events |= CAPACITY
        if events & CAPACITY:
            self._update()
        if self._doubted:
            events |= ROOM
        wait_ms = gauge.wait_ms if gauge.wait_ms < trust.wait_ms else trust.wait_ms
        soon = wait_ms <= self._config.meter_period_ms
        self.at_rest = self.smoother.settled and not soon and not events & CAPACITY
        wait_ms = NEVER if soon else wait_ms - _EARLY_MS
        if wait_ms < self.wake.left(now):
            events |= SOONER
        self.wake.start(now, wait_ms)
        self.wake.armed = wait_ms < NEVER - _EARLY_MS
        return events

    def roll_answered(self, now: int) -> int:
        self._slots.effort += _READING_EFFORT
        events = self.gauge.roll_answered(now, self.trust.state in (BELIEVED, ON_TRIAL))
        self.at_rest = False
        if self.gauge.impossible:
            self.gauge.impossible = False
            events |= self.trust.condemn(now)
        if events:
            self._update()
        return events

    def go_blind(self) -> int:
        self.blind = True
        self.at_rest = False
        self._update()
        return CAPACITY | SHRUNK

    def dim(self, closed: bool) -> int:
        """Take the state of the grid operator's contact."""
        if closed == self._dimmed or self._config.operator_ca == NO_LIMIT:
            return 0
        self._dimmed = closed
        self.review(True)
        self._update()
        return CAPACITY | SHRUNK

    def review(self, binding: bool) -> None:
        """There are new shares. If they are `binding`, more capacity would give some car more."""
        config = self._config
        self.at_rest = False
        self.gauge.needed = binding
        for phase in range(3):
            wanted_ca = self._wanted_ca[phase]
            usable_ca = config.limit_ca - wanted_ca if wanted_ca else _UNLIMITED_CA
            if self._dimmed and wanted_ca > config.operator_ca:
                usable_ca = min(usable_ca, config.operator_ca - wanted_ca)
            self._usable_ca[phase] = usable_ca

    def room_ca(self) -> Ints:
        """Return the capacity for raises, in which a rise that cars may have caused counts as other load."""
        self._doubted = False
        for phase in range(3):
            self._room_ca[phase] = self.aim_ca[phase]
            drawn_ca = self._drawn_ca[phase] - self._totals_ca[FALLEN_CA + phase]
            drawn_ca = min(drawn_ca if drawn_ca > 0 else 0, self._totals_ca[DRAW_CA + phase])
            likely_ca = self.smoother.level_ca[phase] - drawn_ca
            if self._config.metered and likely_ca > self.gauge.other_ca[phase] + self._config.slack_ca:
                self._room_ca[phase] = min(self.aim_ca[phase], self._beside(likely_ca, 0))
                self._doubted = True
        return self._room_ca

    def _beside(self, other_ca: int, slack_ca: int) -> int:
        """Return what is left beside some other load. The operator's limit has only export on top."""
        config = self._config
        left_ca = config.limit_ca + slack_ca - other_ca if config.metered else _UNLIMITED_CA
        if self._dimmed:
            export_ca = max(slack_ca - config.slack_ca - other_ca, 0) if config.metered else 0
            left_ca = min(left_ca, config.operator_ca + export_ca)
        return left_ca if left_ca > 0 else 0

    def _update(self) -> None:
        config = self._config
        self._slots.effort += _UPDATE_EFFORT
        self.reason = WHY_LINE
        for phase in range(3):
            other_ca = self.gauge.other_ca[phase]
            aim_ca = self._beside(other_ca, 0)
            bound_ca = self._beside(other_ca, config.slack_ca)
            if self._dimmed and (not config.metered or aim_ca < config.limit_ca - other_ca):
                self.reason = WHY_OPERATOR
            if self.blind or self.trust.state == FALSE:
                aim_ca = bound_ca = self._fallbacks_ca[phase]
                self.reason = WHY_METER
            elif self.trust.state == ON_TRIAL:
                aim_ca = min(aim_ca, self._fallbacks_ca[phase] + _TRIAL_CA)
                self.reason = WHY_METER
            self.aim_ca[phase] = aim_ca
            self.bound_ca[phase] = bound_ca
