"""What a line node does about what has happened: cut at once, and share and raise in its spare time."""

from ..compat import const, ints
from ..config import Config
from ..safety.lease import Subleases
from ..safety.ledger import Ledger
from ..slots import (
    ALLOWANCE,
    ASKED,
    CALL,
    CALLED,
    CAPACITY,
    HINTS,
    HOLDS,
    PROBE,
    RANKS,
    ROOM,
    SHRUNK,
    SLICE,
    STUCK_HOLD,
    SURVEY,
    TOLD,
    WANTS,
    Slots,
    by_phase,
)
from ..terms import METER_FALSE, METER_SILENT
from ..ticks import Timer
from ..uplink import Uplink
from ..wire import frames
from .bus import Bus
from .capacity import Capacity
from .cut import Cut
from .raising import Raising
from .sharing import Sharing
from .trust import ON_TRIAL, PROBING

# Work that is waiting, as bits.
_CHECK_OWN = const(0x01)  # whether the grants fit the capacity,
_CHECK_PARENT = const(0x02)  # or what the parent's cut has left
_CHECK_HOLDS = const(0x04)
_SORT = const(0x08)
_SHARE = const(0x10)
_RAISE = const(0x20)
_SWEEP = const(0x40)  # A sweep of raises has begun.

_FORWARD_EFFORT = const(14500)
_PROBE_STEPS = const(3)  # of the least that the meter shows


class Control:
    """The same methods as `rules.dual.Pricing` has."""

    def __init__(
        self,
        config: Config,
        slots: Slots,
        ledger: Ledger,
        subleases: Subleases,
        uplink: Uplink,
        bus: Bus,
        now: int,
    ) -> None:
        self._config = config
        self._slots = slots
        self._subleases = subleases
        self._uplink = uplink
        self._bus = bus
        self._sharing = Sharing(config, slots, uplink.prices)
        self._capacity = Capacity(config, slots, ledger, self._sharing.wanted_ca, now)
        self._cut = Cut(slots, ledger, bus, self._sharing.order)
        self._raising = Raising(config, slots, ledger)
        self.reading_ca = self._capacity.smoother.level_ca
        self.capacity_ca = self._capacity.aim_ca
        self._shared_ca = ints(3)  # the capacity that the shares are for
        self._shared_reason = 0
        self._allowed_ca = ints(3)
        self._has_lines = max(config.children) > 0
        self._waiting = 0
        self._rolling = False
        self._own_cut = False
        self._gathering = Timer()  # Real cars' wants often change together, so all children are heard first.

    def measure(self, a_ma: int, b_ma: int, c_ma: int, after_gap: bool, now: int) -> int:
        events = self._capacity.measure(a_ma, b_ma, c_ma, now)
        return events | ROOM if after_gap else events

    def dim(self, closed: bool) -> int:
        return self._capacity.dim(closed)

    def forward_cut(self, pausing: bool) -> None:
        self._slots.effort += _FORWARD_EFFORT
        self._cut.forward(self._uplink.factors, pausing)
        self._waiting |= _CHECK_PARENT | (_CHECK_OWN if self._own_cut else 0)

    def alarms(self) -> int:
        if self._capacity.blind:
            return METER_SILENT
        return METER_FALSE if self._capacity.trust.state >= ON_TRIAL else 0

    def needs_readings(self) -> bool:
        return self._config.metered and not self._capacity.at_rest

    def is_cutting(self) -> bool:
        return self._cut.busy

    def take(self, events: int, now: int) -> None:
        """Note what has happened, and do what cannot wait."""
        capacity = self._capacity
        if self._subleases.reading.fired(now):
            events |= capacity.go_blind()
        if capacity.wake.fired(now):
            capacity.at_rest = False
        if events & (CALLED | SURVEY):
            self._bus.call_roll()
            self._rolling = True
        if self._rolling and not self._bus.calling:
            self._rolling = False
            self._uplink.answer_roll()
            if capacity.gauge.is_calling():
                events |= capacity.roll_answered(now)
        if events & ~(CALLED | SURVEY):
            self._note(events, now)

    def hurry(self, now: int) -> bool:
        """Go on with a cut, and return whether there is more of that to do at once."""
        cut = self._cut
        while cut.busy or self._check():
            if not cut.advance():
                return False
            if cut.busy:
                return True
            if self._own_cut:
                self._own_cut = False
                self._capacity.gauge.recur(cut.deep, now)
        return False

    def work(self, now: int) -> None:
        """Do a slice of the work that can wait."""
        sharing = self._sharing
        if self._gathering.fired(now):
            self._waiting |= _SHARE
        if self._raising.round.fired(now) and self._raising.short:
            self._waiting |= _RAISE
        while self._slots.effort < SLICE and not self._cut.busy:
            waiting = self._waiting
            if sharing.busy:
                self._share()
            elif waiting & _SWEEP:
                self._slots.effort += 6 * CALL
                polling = self._bus.schedule.is_urgent()
                if not self._may_raise(now) or self._raising.advance(self._capacity.room_ca(), polling, now):
                    self._waiting &= ~_SWEEP
            elif self._is_surveying():
                break
            elif waiting & _SHARE:
                self._begin_sharing()
            elif waiting & _SORT:
                self._waiting &= ~_SORT
                sharing.begin_sorting()
            elif waiting & _RAISE:
                self._waiting &= ~_RAISE
                if not self._gathering.armed:
                    self._waiting |= _SWEEP
            else:
                break

    def wait_ms(self, now: int) -> int:
        """Return the time until there is more to do, but for the bus and the leases."""
        if not self._cut.busy and (self._sharing.busy or (self._waiting and not self._is_surveying())):
            return 0
        wait_ms = self._capacity.wake.left(now)
        if self._gathering.armed or self._raising.round.armed:
            return min(wait_ms, self._gathering.left(now), self._raising.round.left(now))
        return wait_ms

    def _note(self, events: int, now: int) -> None:
        capacity = self._capacity
        self._slots.effort += CALL
        if events & HOLDS:
            capacity.at_rest = False
        if events & STUCK_HOLD:
            capacity.trust.excuse()
            self._waiting |= _CHECK_OWN
        if events & SHRUNK:
            self._waiting |= _CHECK_OWN | _CHECK_HOLDS
        if events & RANKS:
            self._waiting |= _SORT
        if events & WANTS or (events & RANKS and self._sharing.crowded):
            if not self._config.min_ca:
                self._waiting |= _SHARE
            elif not self._gathering.armed:
                self._gathering.start(now, self._config.period_ms)
        if events & CAPACITY and self._has_moved():
            self._waiting |= _SHARE
        if events & ALLOWANCE or (events & (HOLDS | ROOM | CAPACITY) and self._raising.short):
            self._waiting |= _RAISE
        if events & ASKED:
            self._bus.ask()
        if events & PROBE:
            self._raising.dip(capacity.trust.probe_phases, _PROBE_STEPS * capacity.trust.least_ca)
        if events & HINTS:
            self._set_hints()

    def _is_surveying(self) -> bool:
        """New grants would blur the outcome of the gauge's roll call, so they wait for it."""
        return self._rolling and self._capacity.gauge.is_calling() and not self._waiting & _SWEEP

    def _has_moved(self) -> bool:
        """Return whether the capacity has changed by enough to bear on the shares."""
        self._slots.effort += 2 * CALL
        for phase in range(3):
            shared_ca = self._shared_ca[phase]
            aim_ca = self._capacity.aim_ca[phase]
            wanted_ca = self._sharing.wanted_ca[phase]
            if wanted_ca > aim_ca or wanted_ca > shared_ca:
                if shared_ca > self._capacity.bound_ca[phase] or aim_ca > shared_ca + self._config.slack_ca:
                    return True
                if self._capacity.reason != self._shared_reason:
                    return True
        return False

    def _check(self) -> bool:
        """Begin a cut if one is needed, and return whether it is."""
        waiting = self._waiting
        cut = self._cut
        if waiting & _CHECK_OWN:
            self._waiting &= ~(_CHECK_OWN | _CHECK_HOLDS)
            holds = self._has_lines and waiting & _CHECK_HOLDS != 0
            self._own_cut = cut.check(self._capacity.aim_ca, self._capacity.bound_ca, holds)
            if self._own_cut:
                self._waiting |= _SHARE
        if waiting & _CHECK_PARENT and not cut.busy:
            self._waiting &= ~_CHECK_PARENT
            by_phase(self._uplink.allowance.sums, 1, self._allowed_ca)
            cut.check(self._allowed_ca, self._allowed_ca, False)
        return cut.busy

    def _begin_sharing(self) -> None:
        capacity = self._capacity
        self._slots.effort += 3 * CALL
        for phase in range(3):
            self._shared_ca[phase] = capacity.aim_ca[phase]
        self._shared_reason = capacity.reason
        self._sharing.begin(capacity.aim_ca, capacity.reason, self._waiting & _SORT != 0)
        self._waiting &= ~(_SHARE | _SORT)

    def _share(self) -> None:
        sharing = self._sharing
        self._slots.effort += CALL >> 1
        if sharing.advance() & TOLD:
            self._uplink.untold = True
        if not sharing.busy:
            self._slots.effort += 3 * CALL
            self._capacity.review(sharing.binding)
            self._bus.set_prices(sharing.rule.prices, False)
            self._set_hints()
            self._waiting = self._waiting & ~_RAISE | (_SHARE if self._has_moved() else 0)
            if not self._gathering.armed or not self._config.address:
                self._waiting |= _SWEEP

    def _set_hints(self) -> None:
        self._bus.set_hints(self._uplink.hints | (frames.TIGHT if self._sharing.tight else 0))

    def _may_raise(self, now: int) -> bool:
        """A raise needs a reading of just now, from a meter that is not under a probe."""
        config = self._config
        reading = self._subleases.reading
        if not config.metered:
            return True
        age_ms = config.lease_ms - reading.left(now) if reading.armed else config.lease_ms
        if age_ms <= 3 * config.meter_period_ms and self._capacity.trust.state != PROBING:
            return True
        self._raising.short = True
        return False
