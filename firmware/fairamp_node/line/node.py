"""The line node: it measures one line, is master of the bus below, and is a child on the bus above."""

from ..compat import const
from ..config import Config
from ..safety.lease import Lease, Subleases
from ..safety.ledger import Ledger
from ..slots import ALLOWANCE, ASKED, HINTS, PARENT_CUT, POLLED, ROW, SLICE, SOONER, TOLD, WHY, Slots
from ..terms import CHILD_AMISS, DOWN, METER, OPEN_LINK, OTHER_PARENT, UP
from ..ticks import NEVER
from ..uplink import Uplink
from ..wire import frames
from .bus import Bus
from .control import Control
from .notes import EVERY_MS, Notes

_NOTE_EFFORT = const(46000)


class LineNode:
    """Call `step` after each input that returns True, and again within the time that it or `sent` returns.

    After any call, send what `up` and `down` have pending. No call takes long: `step` returns 0 while it has
    more to do. `seed` is eight bytes, which must be random at each boot.
    """

    def __init__(self, config: Config, now: int, seed: bytes) -> None:
        self.slots = slots = Slots(config)
        self.notes = Notes(config)
        self._config = config
        self._lease = Lease(config, now)
        self._subleases = subleases = Subleases(config, self._lease)
        self._uplink = uplink = Uplink(config, slots, self._lease, seed)
        ledger = Ledger(config, slots)
        self._bus = bus = Bus(config, slots, ledger, subleases, self.notes, seed)
        if config.rule == "dual":
            from .rules.dual import Pricing  # A board is spared the heap of the rules that it does not run.

            self._control: Pricing | Control = Pricing(config, slots, subleases, uplink, bus, now)
        else:
            self._control = Control(config, slots, ledger, subleases, uplink, bus, now)
        self._events = 0  # since the last step
        self._expecting = False
        self._gap_ms = config.lease_ms - 3 * config.meter_period_ms
        self.up = uplink.port
        self.down = bus.port

    def measure(self, a_ma: int, b_ma: int, c_ma: int, now: int) -> bool:
        """Take the line's RMS currents, negative for export."""
        self.slots.effort = 0
        if not self._config.metered:
            return False
        reading = self._subleases.reading
        after_gap = not reading.armed or reading.left(now) < self._gap_ms
        reading.start(now, self._config.lease_ms)
        events = self._control.measure(a_ma, b_ma, c_ma, after_gap, now)
        self._events |= events
        return events != 0

    def dim(self, closed: bool) -> bool:
        """Take the state of the grid operator's contact."""
        self.slots.effort = 0
        events = self._control.dim(closed)
        self._events |= events
        return events != 0

    def watch(self, watched: bool) -> bool:
        """Tell the root whether a host wants the line nodes' notes."""
        self.slots.effort = 0
        self._uplink.hints = frames.WATCHED if watched else 0
        self._events |= HINTS
        return True

    def receive_up(self, data: bytearray, count: int, now: int) -> bool:
        uplink = self._uplink
        port = self.up
        self.slots.effort = 0
        at = 0
        while at < count and self._config.address:
            at = port.feed(data, at, count)
            events = uplink.take(now) if port.length else 0
            if events & PARENT_CUT:
                self._control.forward_cut(port.length > frames.CUT_SIZE)
            if events & POLLED:
                self._answer(events, now)
            self._events |= events & ~POLLED
        return self._events != 0

    def receive_down(self, data: bytearray, count: int, now: int) -> bool:
        port = self.down
        self.slots.effort = 0
        at = 0
        while at < count:
            at = port.feed(data, at, count)
            if port.length:
                self._events |= self._bus.take(now)
        if self._events & TOLD:
            self._uplink.untold = True
        return self._events != 0

    def sent(self, now: int) -> int:
        """Say that the last byte of what `down` had pending has left."""
        self.slots.effort = 0
        return self._bus.sent(now)

    def step(self, now: int) -> int:
        lease = self._lease
        bus = self._bus
        control = self._control
        self.slots.effort = 0
        if lease.quiet.armed:
            if not lease.quiet.fired(now):
                return lease.quiet.left(now)
            bus.schedule.resume(now)
        events = self._events | self._uplink.expire(now) | bus.expire(now)
        if events & TOLD:
            self._uplink.untold = True
        if self.slots.effort >= 2 * SLICE:  # Hundreds of chargers have gone out of reach.
            self._events = events
            return 0
        self._events = 0
        control.take(events & ~(SOONER | TOLD), now)
        if control.hurry(now) or self.slots.effort >= SLICE:
            return 0
        wait_ms = bus.poll(now) if bus.busy or not control.is_cutting() else 0
        if not self.down.pending:
            if self._uplink.hints & frames.WATCHED:
                self._write_note(now)
            control.work(now)
            if bus.can_poll():
                return 0
        other_ms = self._timer_ms(now)
        if other_ms < wait_ms:
            wait_ms = other_ms
        other_ms = lease.term.left(now)
        if other_ms < wait_ms:
            wait_ms = other_ms
        other_ms = self._subleases.reading.left(now)
        return other_ms if other_ms < wait_ms else wait_ms

    def alarms(self) -> int:
        if self._lease.quiet.armed:
            return 0
        own = (OPEN_LINK if self._config.open else 0) | (OTHER_PARENT if self._uplink.refused else 0)
        return own | (CHILD_AMISS if any(self._bus.standing) else 0) | self._control.alarms()

    def standing(self, child: int) -> int:
        """Return ANSWERS for the child at this index, or why it does not."""
        return self._bus.standing[child]

    def why(self, slot: int) -> int:
        """Return why a charger gets no more, by this line and those below it."""
        return self.slots.table[slot * ROW + WHY]

    def effort(self) -> int:
        """Return about how many instructions the last call spent on slots and readings."""
        return self.slots.effort

    # Only an emulator calls the next three. See `fairamp_hil.virtual.idle`.

    def idle_parts(self) -> int:
        """Return which of UP, DOWN and METER would do nothing but renew leases, given no new input."""
        uplink = self._uplink
        parts = 0 if self._control.needs_readings() else METER
        if self._lease.quiet.armed or self._events:
            return parts
        if (self._config.address and not self._lease.term.armed) or uplink.hints & frames.WATCHED:
            return parts
        if not uplink.untold:
            parts |= UP
        if self._bus.is_idle() and (self._subleases.reading.armed or not self._config.metered):
            parts |= DOWN
        return parts

    def idle_ms(self, now: int) -> int:
        """Return the time until the node has something else to do."""
        return self._timer_ms(now)

    def skip(self, parts: int, now: int) -> None:
        """Behave as if these parts had gone on renewing until now."""
        if parts & UP:
            self._lease.skip(now)
        if parts & DOWN:
            self._bus.skip(now)
        if parts & METER and self._subleases.reading.armed:
            self._subleases.reading.start(now, self._config.lease_ms)

    def _timer_ms(self, now: int) -> int:
        wait_ms = self._control.wait_ms(now)
        note_ms = self.notes.own.left(now) if self._uplink.hints & frames.WATCHED else NEVER
        return wait_ms if wait_ms < note_ms else note_ms

    def _answer(self, events: int, now: int) -> None:
        uplink = self._uplink
        note_end = 0
        if uplink.hints & frames.WATCHED and uplink.has_room():
            note_end = self.notes.pass_on(self.up.draft, frames.REPORT_SIZE)
        # Cars that follow at once, and cars that are asked for, have news when the polls below come back.
        if events & (ASKED if self._config.follow_ms else ALLOWANCE):
            self._expecting = True
        elif self._expecting:
            self._expecting = self._bus.busy or self._bus.schedule.is_urgent()
        uplink.report(now, self._expecting, note_end)

    def _write_note(self, now: int) -> None:
        notes = self.notes
        if notes.own.fired(now) or not notes.own.armed:
            notes.own.start(now, EVERY_MS)
            self.slots.effort += _NOTE_EFFORT
            control = self._control
            notes.write(control.reading_ca, control.capacity_ca, self.alarms(), self._bus.standing)
