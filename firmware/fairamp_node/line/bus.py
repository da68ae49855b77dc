"""The master of one half-duplex bus: whose turn it is, and what goes into and comes out of the frames.

Every child is polled once a period. A child with something to hear or to tell goes first, and a cut goes
before all, in one frame to everyone.

*Nested leases.* No grant outlasts the lease of the node that makes it. So when a parent has waited out a
child's lease, it has waited out every lease below. Nor does a grant outlast the reading that it rests on
by more than a lease, so a silent meter and a silent link do not add up.
"""

from ..compat import Bytes, const, ints, micropython, ptr8
from ..config import Config
from ..safety.ledger import Ledger
from ..ticks import NEVER, TICK_MASK, Timer, later
from ..wire import frames
from ..wire.frames import CUT_SIZE, HEAD, POLL_SIZE, REPORT_SIZE, UNIT_MA
from ..wire.framing import Port, wire_size

_NOBODY = const(-1)

# A child's turn.
_DUE = const(0x01)
_LATE = const(0x02)
_LATER = const(0x04)
_OVERDUE = const(0x08)  # due for four periods: it goes even before urgent children
_URGENT = const(0x10)

# A child's state.
_LIVE = const(0x01)  # heard so lately that its cars may be drawing
_LOST = const(0x02)  # silent for half a lease
_MISSED = const(0x04)
_UNSENT = const(0x08)  # It may lack its latest grants.
_SENT = const(0x10)  # They are in the poll that is out.
_CALLED = const(0x20)  # The roll call waits for it.
_ASKED = const(0x40)  # The poll that is out is part of that roll call.
_STRANGER = const(0x80)


@micropython.viper
def _find(turns: ptr8, count: int, child: int, mask: int) -> int:
    for _ in range(count):
        if child >= count:
            child = 0
        if turns[child] & mask:
            return child
        child += 1
    return -1


class Bus:
    def __init__(self, config: Config, ledger: Ledger, lease: Timer, fresh: Timer, seed: int) -> None:
        count = len(config.children)
        chargers = len(config.phases)
        self.port = Port(frames.report_size(chargers), frames.poll_size(chargers))
        self.count = count
        self.first_slot = [0]
        self._answer_ms = []  # the longest that each child's answer takes
        for below in config.children:
            longest = wire_size(frames.report_size(max(below, 1)))
            self._answer_ms.append(longest * 10000 // config.baud + 1 + config.reply_ms)
            self.first_slot.append(self.first_slot[-1] + max(below, 1))
        self.prices = ints(3)
        self.priced = False  # Polls carry the prices.
        self.cut_ma = ints(chargers)  # upper limits for the next cut
        self.cutting = False
        self.calling = 0  # children that the roll call waits for
        self.pressing = False  # Some child may be urgent or overdue.
        self.stirred = False  # There may be something to review; the owner clears this.
        self.lapped = False  # Every child has had its chance to tell; the owner clears this.
        self._config = config
        self._ledger = ledger
        self._lease = lease
        self._fresh = fresh
        self._has_lines = max(config.children) > 0
        self._turns = bytearray(count)
        self._states = bytearray(count)
        self._tokens = bytearray(count)
        self._heard_at = ints(count)
        self._sequence = seed & 0xFFFF
        self._roll = 0
        self._announcing = False
        self._regular = False  # This period began on time, and has had no news.
        self._due = 0
        self._cursor = 0
        self._polls = 0
        self._polled = _NOBODY
        self._period = Timer()
        self.busy = Timer()  # runs while a frame or its answer is on the wire

    def start(self, now: int) -> None:
        self._period.start(now, self._config.period_ms)
        self._begin_period()

    def idle(self) -> bool:
        """Return whether the bus would go on just as it does in any period without news."""
        return self._regular or not (self._due or self.pressing or self.busy.armed)

    def regrant(self, child: int) -> None:
        """This child's grants or prices have changed."""
        self._states[child] = self._states[child] & ~_SENT | _UNSENT
        self._hurry(child)

    def call_roll(self, now: int) -> None:
        """Ask every charger below for all that has happened up to now. `calling` is 0 once they have told."""
        self._roll = (self._roll + 1) & frames.ROLL_MASK
        self._announcing = self._has_lines
        self.calling = 0
        self.start(now)  # It serves as this period's polls.
        for child in range(self.count):
            state = self._states[child] & ~(_CALLED | _ASKED)
            if state & (_LIVE | _LOST) == _LIVE:
                state |= _CALLED
                self.calling += 1
                self._hurry(child)
            self._states[child] = state

    def strangers(self) -> int:
        """Return a bit for each address that answers in another version or plan."""
        found = 0
        for child in range(self.count):
            if self._states[child] & _STRANGER:
                found |= 2 << child
        return found

    def receive(self, data: Bytes, count: int, now: int) -> None:
        port = self.port
        at = 0
        while at < count:
            at = port.feed(data, at, count)
            child = self._polled
            if port.length < frames.REFUSAL_SIZE or child == _NOBODY or port.frame[1] != child + 1:
                continue
            frame = port.frame
            if frame[0] == HEAD | frames.REPORT:
                if port.length >= REPORT_SIZE and frame[2] | frame[3] << 8 == self._sequence:
                    self._take_report(child, now)
            elif frame[0] & frames.KIND_MASK >= frames.REPORT:
                self._states[child] |= _STRANGER
                self._miss(child, now)

    def expire(self, now: int) -> None:
        if self.busy.fired(now) and self._polled != _NOBODY:
            self._miss(self._polled, now)

    def send(self, now: int) -> int:
        """Send the next frame if the bus is free, and return the time until there may be more to do."""
        wait_ms = self._period.left(now)
        if wait_ms <= 0:
            self._period.beat(now)
            self._begin_period()
            wait_ms = self._period.left(now)
        if self.busy.armed:
            busy_ms = self.busy.left(now)
        elif self.cutting or self._announcing:
            busy_ms = self._broadcast(now)
        elif self._due or self.pressing:
            busy_ms = self._poll_next(now)
        else:
            self._cursor = 0
            return wait_ms
        return busy_ms if busy_ms < wait_ms else wait_ms

    def skip(self, skipped_ms: int) -> None:
        self._period.postpone(skipped_ms)
        self.busy.postpone(skipped_ms)
        for child in range(self.count):
            self._heard_at[child] = later(self._heard_at[child], skipped_ms)

    def _hurry(self, child: int) -> None:
        self._turns[child] |= _URGENT
        self.pressing = True
        self._regular = False

    def _begin_period(self) -> None:
        self._regular = not (self._due or self.pressing or self.busy.armed)
        turns = self._turns
        for child in range(self.count):
            turn = turns[child]
            turns[child] = turn | (turn & (_DUE | _LATE | _LATER)) << 1 | _DUE
            if turn & _LATER:
                self.pressing = True
        self._due = self.count

    def _poll_next(self, now: int) -> int:
        turns = self._turns
        child = _NOBODY
        if self.pressing:
            child = _find(turns, self.count, self._cursor, _OVERDUE)
            if child == _NOBODY:
                child = _find(turns, self.count, self._cursor, _URGENT)
        if child == _NOBODY:
            self.pressing = False
            if not self._due:
                self._cursor = 0
                return NEVER
            child = _find(turns, self.count, self._cursor, _DUE)
        self._due -= turns[child] & _DUE
        turns[child] = 0
        self._cursor = child + 1
        return self._poll(child, now)

    def _begin_frame(self, kind: int, address: int, flags: int) -> None:
        draft = self.port.draft
        self._sequence = sequence = (self._sequence + 1) & 0xFFFF
        draft[0] = HEAD | kind
        draft[1] = address
        draft[2] = self._config.plan & 0xFF
        draft[3] = self._config.plan >> 8
        draft[4] = sequence & 0xFF
        draft[5] = sequence >> 8
        draft[6] = flags | self._roll

    def _transmit(self, count: int, answer_ms: int, now: int) -> int:
        """Send the draft, and return for how long the bus is taken."""
        self.port.send(count)
        busy_ms = self.port.pending * 10000 // self._config.baud + 2 + answer_ms
        self.busy.start(now, busy_ms)
        return busy_ms

    def _broadcast(self, now: int) -> int:
        self._begin_frame(frames.CUT, frames.EVERYONE, 0)
        end = CUT_SIZE
        if self.cutting:
            end = frames.pack_runs(self.cut_ma, 0, len(self.cut_ma), self.port.draft, end)
        self.cutting = self._announcing = self._regular = False
        return self._transmit(end, 0, now)

    def _poll(self, child: int, now: int) -> int:
        state = self._states[child] | _ASKED
        lease_ms = self._lease_for(child, now) if state & _LIVE else 0
        flags = frames.GRANTING if lease_ms > 0 else 0
        if state & (_LIVE | _MISSED) != _LIVE:
            flags |= frames.TELL_ALL
        draft = self.port.draft
        end = POLL_SIZE
        if state & _UNSENT and lease_ms > 0:
            state |= _SENT
            if self.priced and (self._config.children[child] or self._config.rule == "dual"):
                flags |= frames.PRICES
                end = self._write_prices(end)
            first = self.first_slot[child]
            last = self.first_slot[child + 1]
            self._ledger.hold_grants(first, last)
            end = frames.pack_runs(self._ledger.grant_ma, first, last, draft, end)
        self._begin_frame(frames.POLL, child + 1, flags)
        draft[7] = self._tokens[child]
        draft[8] = lease_ms & 0xFF
        draft[9] = lease_ms >> 8
        self._states[child] = state
        self._polled = child
        return self._transmit(end, self._answer_ms[child], now)

    def _lease_for(self, child: int, now: int) -> int:
        """Return a lease, counted from the child's last report, within this node's own and its reading's."""
        config = self._config
        lease_ms = config.lease_ms
        left_ms = self._own_lease_ms(now)
        reading_ms = self._fresh.left(now) + lease_ms - config.stale_ms
        if reading_ms < left_ms:
            left_ms = reading_ms
        if left_ms <= 0:
            return 0
        since_report_ms = (now - self._heard_at[child]) & TICK_MASK
        return lease_ms if since_report_ms > lease_ms - left_ms else since_report_ms + left_ms

    def _own_lease_ms(self, now: int) -> int:
        if self._lease.armed or not self._config.address:
            return self._lease.left(now)
        return 0

    def _write_prices(self, at: int) -> int:
        for price in self.prices:
            for _ in range(4):
                self.port.draft[at] = price & 0xFF
                price >>= 8
                at += 1
        return at

    def _end_poll(self) -> None:
        self._polled = _NOBODY
        self.busy.armed = False
        self._polls += 1
        if self._polls >= self.count or not (self._due or self.calling):
            self._polls = 0
            if self._ledger.demand_changed:
                self.lapped = self.stirred = True

    def _take_report(self, child: int, now: int) -> None:
        frame = self.port.frame
        flags = frame[4]
        state = self._states[child]
        self._tokens[child] = frame[5]
        self._heard_at[child] = now
        if self.port.length > REPORT_SIZE:
            self._regular = False
            self.stirred = True
            self._take_records(self.first_slot[child], self.first_slot[child + 1])
        if flags & frames.UNGRANTED:
            state |= _UNSENT
        elif state & _SENT:
            state &= ~_UNSENT
        if state & _CALLED and state & _ASKED and flags & frames.ANSWERED:
            state &= ~_CALLED
            self.calling -= 1
            self.stirred = self.stirred or not self.calling
        self._states[child] = state & (_UNSENT | _CALLED) | _LIVE
        if state & _CALLED or flags & frames.MORE or (state & _UNSENT and self._lease_for(child, now) > 0):
            self._hurry(child)
        self._end_poll()

    def _take_records(self, first: int, last: int) -> None:
        frame = self.port.frame
        length = self.port.length
        at = REPORT_SIZE
        while at + 4 <= length:
            word = frame[at] | frame[at + 1] << 8
            slot = first + (word & frames.SLOT_MASK)
            end = at + (6 if word & frames.HAS_DRAW else 4)
            if slot >= last or end + (5 if word & frames.HAS_DEMAND else 0) > length:
                return
            hold_ma = min((frame[at + 2] | frame[at + 3] << 8) * UNIT_MA, frames.MAX_CHARGER_MA)
            draw_ma = min((frame[end - 2] | frame[end - 1] << 8) * UNIT_MA, hold_ma)
            phases = word >> frames.PHASES_SHIFT & self._config.phases[slot]
            self._ledger.take_current(slot, hold_ma, draw_ma, phases, 1 if word & frames.STUCK else 0)
            if word & frames.HAS_DEMAND:
                want_ma = min((frame[end] | frame[end + 1] << 8) * UNIT_MA, frames.MAX_CHARGER_MA)
                weight = max(min(frame[end + 4], frames.MAX_WEIGHT), 1)
                self._ledger.take_demand(slot, want_ma, weight, frame[end + 2] | frame[end + 3] << 8)
                end += 5
            at = end

    def _miss(self, child: int, now: int) -> None:
        state = self._states[child] & ~(_SENT | _ASKED)
        self._regular = False
        self.stirred = True
        if state & _LIVE:
            silence_ms = (now - self._heard_at[child]) & TICK_MASK
            if silence_ms >= self._config.lease_ms // 2 and not state & _LOST:
                self._ledger.lose(self.first_slot[child], self.first_slot[child + 1])
                if state & _CALLED:
                    self.calling -= 1
                state = state & ~_CALLED | _LOST
            if silence_ms >= self._config.release_ms:
                self._ledger.release(self.first_slot[child], self.first_slot[child + 1])
                state = state & _STRANGER | _UNSENT
            elif not state & _MISSED:
                self._hurry(child)
        self._states[child] = state | _MISSED
        self._end_poll()
