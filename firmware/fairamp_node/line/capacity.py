"""What the chargers below a line may draw together: by its meter, and by the grid operator's contact."""

from ..compat import const, ints
from ..config import NO_LIMIT, Config
from ..past import highest, lasts_ms, new_past
from ..safety.ledger import Ledger
from ..slots import TO_CHECK, TO_JUDGE, TO_WEIGH, Slots
from ..terms import WHY_LINE, WHY_METER, WHY_OPERATOR
from ..ticks import NEVER, Timer
from .echo import Echo
from .gauge import Gauge
from .meter import Meter
from .trust import CUTTING, FITS, OVER, STOPPING, Backstop, Trust

_UNLIMITED_CA = const(0x800000)
_TRIAL_CA = const(800)


class Capacity:
    """Sharing, cutting and pausing each have a capacity of their own, so that noise starts none of them.

    `bound_ca` is `shared_ca` plus the *slack*, a change that is too small to act on. `aim_ca` is lower than
    `shared_ca` only while the gauge fears more load than it is sure of.
    """

    def __init__(self, config: Config, slots: Slots, ledger: Ledger, now: int) -> None:
        self.shared_ca = ints(3)  # what the shares add up to
        self.aim_ca = ints(3)  # what a cut lowers the grants to, as far as it can without a pause
        self.bound_ca = ints(3)  # what the cars' least currents must fit, or a cut pauses some
        self.reason = WHY_METER  # of the limit that sets them
        self.blind = config.metered  # The meter has been silent for a lease.
        self.dimmed = False  # The operator's contact is closed.
        self.wake = Timer()  # until the next weighing, if nothing changes
        self.meter = Meter(config, now)
        self.gauges = [Gauge(config, ledger.totals_ca, phase) for phase in range(3 if config.metered else 0)]
        # A draw that is only assumed may be on any of its charger's phases, so those are judged together.
        apart = config.measured or all(mask in (1, 2, 4) for mask in config.phases)
        groups = [[gauge] for gauge in self.gauges] if apart else [self.gauges]
        self.trusts = [
            Trust(config, Echo(config, self.meter, ledger.totals_ca, each)) for each in groups if each
        ]
        self._config = config
        self._slots = slots
        self._ledger = ledger
        self._fallbacks_ca = ints(3)
        self._dimmings = new_past()
        self._backstop = Backstop(config)
        for phases in config.phases:
            for phase in range(3):
                self._fallbacks_ca[phase] += config.fallback_ca * (phases >> phase & 1)

    def weigh(self, wanted: bool, now: int) -> None:
        """Work the capacities out anew. `wanted` says that more capacity would give some car more."""
        self._slots.to_do = self._slots.to_do & ~TO_WEIGH | TO_JUDGE
        for gauge in self.gauges:
            if not self.blind:
                gauge.weigh(self.meter.level_ca[gauge.phase], wanted, now)
        self.reason = WHY_LINE
        # The operator's limit holds on until the meter has shown the line as it is without it.
        dimmed = highest(self._dimmings, 1 if self.dimmed else 0, self._config.shown_ms, now)
        for phase in range(3):
            self._update(phase, dimmed)

    def judge(self, wanted: bool, fresh: bool, now: int) -> None:
        """Do the part of a weighing that a cut need not wait for: judge the meter, and plan the next."""
        self._slots.to_do &= ~TO_JUDGE
        config = self._config
        wait_ms = lasts_ms(self._dimmings, config.shown_ms, now)
        standing = FITS
        for gauge in self.gauges:
            if not self.blind:
                wait_ms = min(wait_ms, gauge.wait_ms(wanted, now))
                if gauge.reading_ca > config.limit_ca + config.slack_ca:
                    standing = max(standing, CUTTING if gauge.most_drawn_ca else OVER)
                    if gauge.most_drawn_ca and not gauge.drawn_ca:
                        wait_ms = min(wait_ms, config.shown_ms)
        stopped = self._backstop.stopping
        wait_ms = min(wait_ms, self._backstop.judge(standing != FITS, now))
        if stopped != self._backstop.stopping:
            self._slots.to_do |= TO_WEIGH
        # A meter that is not `fresh` has missed some readings, and would seem to have frozen.
        wait_ms = min(wait_ms, self._judge_trusts(standing, now) if fresh or self.blind else config.shown_ms)
        self.wake.start(now, max(wait_ms, 0))
        self.wake.armed = wait_ms < NEVER

    def recur(self, phase: int, deep: bool, now: int) -> None:
        """This phase needed a cut. A `deep` one paused a car, or took over a quarter of what it could."""
        if self._config.metered:
            self.gauges[phase].recur(deep, now)

    def trust_of(self, phase: int) -> Trust:
        return self.trusts[phase % len(self.trusts)]

    def _judge_trusts(self, standing: int, now: int) -> int:
        """Return the time until one of them is next due."""
        wait_ms = NEVER
        due = False
        for trust in self.trusts:
            due = due or trust.is_due(now)
        for trust in self.trusts:
            stopped = trust.stage >= STOPPING
            doubted = trust.doubted
            if self.blind:
                trust.excuse()
            else:
                trust.judge(standing, due, now)
                wait_ms = min(wait_ms, trust.timer.left(now))
            if stopped != (trust.stage >= STOPPING) or doubted != trust.doubted:
                self._slots.to_do |= TO_WEIGH
        return wait_ms

    def _update(self, phase: int, dimmed: int) -> None:
        config = self._config
        shared_ca = aim_ca = bound_ca = ceiling_ca = most_ca = _UNLIMITED_CA
        export_ca = 0
        if config.metered:
            gauge = self.gauges[phase]
            shared_ca = config.limit_ca - gauge.other_ca
            aim_ca = config.limit_ca - gauge.feared_ca
            bound_ca = shared_ca + config.slack_ca
            ceiling_ca = config.limit_ca + config.slack_ca - gauge.most_ca
            export_ca = max(-gauge.most_ca - config.slack_ca, 0)
        if dimmed and config.operator_ca != NO_LIMIT:
            ceiling_ca = min(ceiling_ca, config.operator_ca + export_ca)
            export_ca = max(-self.gauges[phase].other_ca, 0) if config.metered else 0
            bound_ca = min(bound_ca, config.operator_ca + export_ca)
            most_ca = config.operator_ca + max(export_ca - config.slack_ca, 0)
            if most_ca < shared_ca and self.reason == WHY_LINE:
                self.reason = WHY_OPERATOR
        if config.metered:
            trust = self.trust_of(phase)
            stopped = self.blind or trust.stage >= STOPPING or (self._backstop.stopping and trust.suspect > 0)
            if stopped or trust.doubted:
                most_ca = min(most_ca, self._fallbacks_ca[phase] + (0 if stopped else _TRIAL_CA))
                bound_ca = min(bound_ca, most_ca)
                ceiling_ca = min(ceiling_ca, most_ca)
                self.reason = WHY_METER

        aim_ca = max(min(aim_ca, most_ca), 0)
        bound_ca = max(bound_ca, 0)
        if aim_ca < self.aim_ca[phase] or bound_ca < self.bound_ca[phase]:
            self._slots.to_do |= TO_CHECK
        self.shared_ca[phase] = max(min(shared_ca, most_ca), 0)
        self.aim_ca[phase] = aim_ca
        self.bound_ca[phase] = bound_ca
        self._ledger.set_ceiling(phase, max(ceiling_ca, 0))
