"""A line node under a rule with a guarantee: it cuts at once, and shares and raises in its spare time."""

from .. import work
from ..compat import TYPE_CHECKING, ints
from ..config import Config
from ..safety.lease import Subleases
from ..safety.ledger import Ledger
from ..slots import TO_CHECK, TO_FOLLOW, TO_JUDGE, TO_RAISE, TO_SHARE, TO_TELL, TO_WEIGH, Slots, clear
from ..terms import METER_FALSE, METER_SILENT
from ..ticks import NEVER, Timer
from ..uplink import Uplink
from ..wire import frames
from . import probe
from .bus import Bus
from .capacity import Capacity
from .cut import Cut
from .sharing import Sharing
from .trust import PRESSING, PROBING

if TYPE_CHECKING:
    from collections.abc import Iterator


class Control:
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
        self.capacity = Capacity(config, slots, ledger, now)
        self._sharing = Sharing(config, slots, ledger, uplink.prices)
        self.cut = Cut(config, slots, ledger, self.capacity, bus, self._sharing.order)
        self.reading_ca = self.capacity.meter.level_ca
        self.capacity_ca = self.capacity.shared_ca
        self._config = config
        self._slots = slots
        self._ledger = ledger
        self._subleases = subleases
        self._uplink = uplink
        self._bus = bus
        self._shared_ca = ints(3)  # the capacity that the shares are for
        self._shared_reason = 0
        self._needs = ints(probe.NEEDS)
        self._dips_stale = False
        self._short = False  # The ceiling has kept some grant below its share.
        # A real car can be raised only every few seconds, so a raise waits this long for all of its room.
        self._patience = Timer()
        self._working = False
        self._now = now
        self._slices = self._work_for_ever()
        slots.to_do |= TO_WEIGH

    def measure(self, a_ma: int, b_ma: int, c_ma: int, now: int) -> int:
        capacity = self.capacity
        if not (capacity.meter.take(a_ma, b_ma, c_ma, now) or capacity.blind):
            return work.NOTHING
        capacity.blind = False
        self._weigh(now)
        return work.WEIGH

    def needs_readings(self) -> bool:
        return self._config.metered and (self.capacity.blind or not self.capacity.meter.settled)

    def alarms(self) -> int:
        if self.capacity.blind:
            return METER_SILENT
        for trust in self.capacity.trusts:
            if trust.doubted:
                return METER_FALSE
        return 0

    def step(self, now: int) -> int:
        """Do the most urgent thing there is to do, and return its kind."""
        slots = self._slots
        cut = self.cut
        self._now = now
        if self._subleases.reading.fired(now):
            self.capacity.blind = True
            slots.to_do |= TO_WEIGH
        did = cut.advance(now) if cut.busy or slots.to_do & TO_CHECK else work.NOTHING
        did = did or self._bus.poll(now)
        if did or cut.busy:
            return did
        if slots.to_do & TO_JUDGE:
            self._judge(now)
            return work.JUDGE
        if slots.to_do & TO_WEIGH or self.capacity.wake.fired(now):
            self._weigh(now)
            return work.WEIGH
        if self._has_work() or self._patience.left(now) <= 0:
            did = next(self._slices)
            self._working = did != work.NOTHING
        return did

    def wait_ms(self, now: int) -> int:
        """Return the time until there is more to do, but for the bus and the leases."""
        if self.cut.busy:
            return NEVER
        return 0 if self._has_work() else min(self.capacity.wake.left(now), self._patience.left(now))

    def _has_work(self) -> bool:
        return self._working or self._dips_stale or self._slots.to_do & ~TO_TELL != 0

    def _weigh(self, now: int) -> None:
        self.capacity.weigh(self._short or self._sharing.binding, now)

    def _judge(self, now: int) -> None:
        capacity = self.capacity
        capacity.judge(self._short or self._sharing.binding, self._subleases.is_reading_fresh(now), now)
        if self._short:
            self._slots.to_do |= TO_RAISE
        if self._has_moved():
            self._slots.to_do |= TO_SHARE
        for phase in range(3 if capacity.trusts else 0):
            trust = capacity.trust_of(phase)
            probed = trust.stage == PROBING or trust.stage == PRESSING
            if trust.asked_ca or (self._needs[probe.PROBED] >> phase & 1 and not probed):
                self._dips_stale = True

    def _has_moved(self) -> bool:
        """Return whether the capacity has changed by enough to bear on the shares."""
        capacity = self.capacity
        for phase in range(3):
            before_ca = self._shared_ca[phase]
            shared_ca = capacity.shared_ca[phase]
            if self._sharing.wanted_ca[phase] > min(shared_ca, before_ca) and (
                before_ca > capacity.bound_ca[phase]
                or shared_ca > before_ca + self._config.slack_ca
                or capacity.reason != self._shared_reason
            ):
                return True
        return False

    def _work_for_ever(self) -> "Iterator[int]":
        """Yield the kind of each slice of the work that can wait, and NOTHING at the end of each round."""
        slots = self._slots
        edges = slots.edges
        sharing = self._sharing
        while True:
            if self._dips_stale:
                self._begin_dips()
                for chunk in range(slots.chunks):
                    probe.dip(slots.table, edges[chunk], edges[chunk + 1], self._needs)
                    self._ledger.lower(edges[chunk], edges[chunk + 1])
                    yield work.DIP
                self._end_dips()

            wanted = self._short or sharing.binding
            if slots.to_do & TO_FOLLOW:
                slots.to_do = slots.to_do & ~TO_FOLLOW | (TO_RAISE if sharing.all_told else TO_SHARE)
            if slots.to_do & TO_SHARE:
                self._begin_sharing()
                while did := next(sharing.slices):
                    yield did
                self._bus.set_prices(sharing.rule.prices, False)
                slots.to_do |= TO_RAISE | (TO_SHARE if self._has_moved() else 0)
            self._bus.set_hints(self._uplink.hints | (frames.TIGHT if sharing.tight else 0))

            in_part = self._patience.fired(self._now)
            if slots.to_do & TO_RAISE or in_part:
                slots.to_do &= ~TO_RAISE
                short = False
                for chunk in range(slots.chunks):
                    short = self._ledger.lift(edges[chunk], edges[chunk + 1], in_part, self._now) or short
                    yield work.RAISE
                self._note_shortage(short)

            if (self._short or sharing.binding) and not wanted:
                slots.to_do |= TO_WEIGH
            yield work.NOTHING

    def _begin_sharing(self) -> None:
        capacity = self.capacity
        self._slots.to_do &= ~TO_SHARE
        for phase in range(3):
            self._shared_ca[phase] = capacity.shared_ca[phase]
        self._shared_reason = capacity.reason
        self._sharing.begin(capacity.shared_ca, capacity.reason)

    def _note_shortage(self, short: bool) -> None:
        config = self._config
        self._short = short
        if not short:
            self._patience.armed = False
        elif not self._patience.armed:
            self._patience.start(self._now, config.follow_ms + 2 * config.report_ms + config.shown_ms)

    def _begin_dips(self) -> None:
        needs = self._needs
        clear(needs, probe.NEEDS)
        self._dips_stale = False
        for phase in range(3):
            trust = self.capacity.trust_of(phase)
            probed = trust.stage == PROBING or trust.stage == PRESSING
            needs[phase] = trust.asked_ca if probed else 0
            needs[probe.PROBED] |= 1 << phase if probed else 0
            needs[probe.PRESSED] |= 1 << phase if trust.stage == PRESSING else 0
        for trust in self.capacity.trusts:
            trust.asked_ca = 0

    def _end_dips(self) -> None:
        self._slots.to_do |= TO_RAISE
        for phase in range(3):
            trust = self.capacity.trust_of(phase)  # Within a target, MicroPython would allocate the method.
            trust.made_ca += self._needs[probe.MADE + phase]
