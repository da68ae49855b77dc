"""The master of one half-duplex bus: its exchanges with the children, and what it knows of each."""

from ..compat import Ints, const, ints, micropython, ptr8, ptr16, words
from ..config import Config
from ..safety.lease import Subleases
from ..safety.ledger import Ledger
from ..slots import (
    CHILD,
    DRAW,
    FLAGS,
    GRANT,
    HOLD,
    LOWERED,
    RAISED,
    ROW,
    SENT,
    SLICE,
    SOONER,
    STUCK,
    UNSENT,
    Slots,
    find_flag,
    set_flag,
)
from ..terms import ANSWERS, OTHER_KEY, OTHER_PLAN, SILENT
from ..ticks import NEVER, Timer, elapsed
from ..wire import frames, records
from ..wire.frames import ADDRESS_AT, ASK, CALL, FLAGS_AT, HEAD_AT, POLL_SIZE, PRICES, REPORT_SIZE, TELL_ALL
from ..wire.framing import Port, wire_size
from ..wire.seal import Seal
from .notes import Notes
from .schedule import NOBODY, NOW, SOON, Schedule

# What is known of a child.
_GONE = const(0)  # Its cars have stopped, if it ever had any.
_LOST = const(1)  # They may be drawing, but it has been silent for long.
_LIVE = const(2)

_RETRIES = const(2)  # at once; after those, a child that is silent waits for its renewal
# A step often shows in two readings, so after a cut the bus is kept free for a second.
_LULL_MS = const(24)
_GAP_CA = const(50)
_SCAN_EFFORT = const(90)
_GRANTS_EFFORT = const(12000)
_REPORT_EFFORT = const(4000)
_TELL_EFFORT = const(1600)


@micropython.viper
def fill_window(table: ptr16, slot: int, end: int, window: ptr16) -> int:
    """Take the grants from an unsent one up to the last unsent one within reach.

    Return RECOUNT if one was lowered before its raise was known to have arrived.
    """
    if end > slot + records.WINDOW:
        end = slot + records.WINDOW
    window[0] = slot
    count = recount = 0
    while slot + count < end:
        row = (slot + count) * ROW
        window[2 + count] = table[row + GRANT]
        count += 1
        if table[row + FLAGS] & UNSENT:
            window[1] = count
        if table[row + FLAGS] & (RAISED | LOWERED) == RAISED | LOWERED:
            recount = frames.RECOUNT
    return recount


@micropython.viper
def ask_gaps(table: ptr16, count: int, errands: ptr8, due: ptr8) -> int:
    row = 0
    while row < count * ROW:
        if table[row + HOLD] > table[row + DRAW] + _GAP_CA and table[row + FLAGS] & STUCK == 0:
            errands[table[row + CHILD]] = errands[table[row + CHILD]] | ASK
            due[table[row + CHILD]] = 1
        row += ROW
    return 0


class Bus:
    """Methods that take something return what has happened."""

    def __init__(
        self, config: Config, slots: Slots, ledger: Ledger, subleases: Subleases, notes: Notes, seed: bytes
    ) -> None:
        self.count = count = len(config.children)
        self.port = Port(frames.up_buffer(slots.count), frames.down_buffer(slots.count))
        self.schedule = Schedule(config, slots)
        self.standing = bytearray(count)  # ANSWERS, or why not
        self.calling = 0  # children that the roll call waits for
        self.busy = False  # A frame or its answer is on the wire.
        self.missed = 0  # polls, up to NEVER
        self._config = config
        self._slots = slots
        self._ledger = ledger
        self._subleases = subleases
        self._notes = notes
        self._seals = [Seal(key, seed) for key in config.child_keys]
        self._answer_ms = [  # the longest that each child's answer takes
            wire_size(frames.report_size(below)) * 10000 // config.baud + 2 + config.reply_ms
            for below in config.children
        ]
        self._presence = bytearray(count)
        self._misses = bytearray([1] * count)  # in a row; while there is one, a child is hailed
        self._errands = bytearray([TELL_ALL] * count)  # flags for each child's next poll
        self._owing = bytearray(count)
        self._answered_at = ints(count)  # the last poll; a hail's answer has no news
        self._prices = ints(3)
        self._hints = 0
        self._cuts = 0
        self._polled = NOBODY
        self._flags = 0  # of the poll that is out
        self._window = words(2 + records.WINDOW)  # and its grants
        self._record = ints(records.FIELDS)
        self._answer = Timer()
        self._lull = Timer()
        self._releasing = 0  # the next slot of a child that is gone
        self._released = 0

    def is_idle(self) -> bool:
        """Return whether the bus has only renewals to make, and every child answers them."""
        if self.busy or self._lull.armed or self._releasing < self._released or self.schedule.is_urgent():
            return False
        return not any(self._misses)

    def can_poll(self) -> bool:
        return not (self.busy or self._lull.armed) and self.schedule.is_urgent()

    def set_hints(self, hints: int) -> None:
        if hints != self._hints:
            self._hints = hints
            self._tell(0, True)

    def set_prices(self, prices: Ints, everyone: bool) -> None:
        """Prices go to line nodes, or to everyone."""
        if prices[0] != self._prices[0] or prices[1] != self._prices[1] or prices[2] != self._prices[2]:
            for phase in range(3):
                self._prices[phase] = prices[phase]
            self._tell(PRICES, everyone)

    def call_roll(self) -> None:
        """Ask every charger below for all that has happened up to now. `calling` is 0 once they have told."""
        self.calling = 0
        for child in range(self.count):
            if self._presence[child] == _LIVE:
                self._owing[child] = 1
                self.calling += 1
                self._errands[child] |= CALL
                self._slots.due[child] = NOW
        self._slots.effort += 2 * _TELL_EFFORT * self.count

    def ask(self) -> None:
        """Hurry the children whose cars could have taken up more current."""
        slots = self._slots
        slots.effort += _SCAN_EFFORT * slots.count
        ask_gaps(slots.table, slots.count, self._errands, slots.due)

    def broadcast(self, factors: Ints, pauses: bytearray, pausing: bool) -> None:
        """Send a cut. The bus must not be busy."""
        self._cuts = (self._cuts + 1) & 0xFF
        self.busy = True
        self.port.send(frames.write_cut(self.port.draft, self._cuts, factors, pauses, pausing))

    def poll(self, now: int) -> int:
        """Poll a child if the bus is free and it is time. Return the time until there may be more to do."""
        if self.busy:
            return self._answer.left(now)
        if self._releasing < self._released:
            return 0
        if self._lull.armed and not self._lull.fired(now):
            return self._lull.left(now)
        child = self.schedule.next_child(now)
        if child == NOBODY:
            return self.schedule.renewal.left(now)
        draft = self.port.draft
        draft[HEAD_AT] = frames.POLL
        draft[ADDRESS_AT] = child + 1
        self._polled = child
        self._window[1] = 0
        self.busy = True
        if self._misses[child]:
            self._flags = draft[FLAGS_AT] = frames.HAIL
            frames.put_word(draft, frames.PLAN_AT, self._config.plan)
            self.port.send(self._seals[child].close_hail(draft))
        else:
            self.port.send(self._seals[child].close_poll(draft, self._write_poll(child, now)))
        return NEVER

    def sent(self, now: int) -> int:
        """The frame has left. Return the time until there may be more to do."""
        if self._polled == NOBODY:
            self.busy = False
            if self._config.min_ca:
                self._lull.start(now, _LULL_MS)
            return 0
        wait_ms = self._answer_ms[self._polled]
        self._answer.start(now, wait_ms)
        return wait_ms

    def take(self, now: int) -> int:
        """Act on the frame in the port."""
        frame = self.port.frame
        child = self._polled
        if self.port.length < frames.REFUSAL_SIZE or child == NOBODY or frame[ADDRESS_AT] != child + 1:
            return 0
        head = frame[HEAD_AT]
        if head == frames.REPORT:
            end = self._seals[child].open_report(frame, self.port.length, self._flags == frames.HAIL)
            return self._take_report(child, end, now) if end >= REPORT_SIZE else 0
        if not head & frames.FROM_CHILD:
            return 0
        same_plan = (
            head == frames.REFUSAL and frames.word_at(frame, frames.REFUSED_PLAN_AT) == self._config.plan
        )
        return self._miss(child, OTHER_KEY if same_plan else OTHER_PLAN, now)

    def expire(self, now: int) -> int:
        """Give up on an answer that is overdue, and go on freeing the holds of a child that is gone."""
        events = self._miss(self._polled, SILENT, now) if self._answer.fired(now) else 0
        while self._releasing < self._released and self._slots.effort < SLICE:
            events |= self._ledger.release(self._releasing)
            self._releasing += 1
        return events

    def skip(self, now: int) -> None:
        if self.schedule.renewal.left(now) < 0:
            self.schedule.resume(now)
        for child in range(self.count):
            self._subleases.heard_at[child] = self._answered_at[child] = now

    def _tell(self, errand: int, everyone: bool) -> None:
        """Give an errand to each line node, or to everyone."""
        errands = self._errands
        presence = self._presence
        due = self._slots.due
        self._slots.effort += _TELL_EFFORT * (self.count + 4)
        for child in range(self.count):
            if everyone or self._config.children[child]:
                errands[child] |= errand
                if presence[child] == _LIVE:
                    due[child] = NOW

    def _write_poll(self, child: int, now: int) -> int:
        """The lease is not renewed while the child may have a grant that is too high."""
        slots = self._slots
        draft = self.port.draft
        self._flags = flags = self._errands[child] | self._hints
        self._errands[child] = 0
        end = frames.write_prices(draft, self._prices) if flags & PRICES else POLL_SIZE
        lease_ms = self._subleases.offer_ms(child, now)
        first = slots.first[child]
        last = slots.first[child + 1]
        slot = find_flag(slots.table, first, last, UNSENT)
        slots.effort += _SCAN_EFFORT * (last - first) if last - first > 32 else 0
        if slot < last:
            window = self._window
            flags |= fill_window(slots.table, slot, last, window)
            window[0] = slot - first
            end = records.write_grants(window, draft, end, end + frames.body_size(last - first))
            window[0] = slot
            slots.effort += _GRANTS_EFFORT + _SCAN_EFFORT * window[1]
            set_flag(slots.table, slot, slot + window[1], SENT)
            slot = find_flag(slots.table, slot + window[1], last, UNSENT)
            if slot < last:
                slots.due[child] = 1
                if find_flag(slots.table, slot, last, LOWERED) < last:
                    lease_ms = 0
        draft[FLAGS_AT] = flags
        draft[frames.CUTS_AT] = self._cuts
        frames.put_word(draft, frames.LEASE_AT, lease_ms)
        return end

    def _take_report(self, child: int, end: int, now: int) -> int:
        frame = self.port.frame
        flags = frame[FLAGS_AT]
        events = SOONER
        self._subleases.heard_at[child] = now
        self._polled = NOBODY
        self.busy = self._answer.armed = False
        if self._flags == frames.HAIL:
            if self._presence[child] != _LIVE:
                end = REPORT_SIZE  # Its records are from long ago.
                self._errands[child] |= PRICES if any(self._prices) else 0
            self._presence[child] = _LIVE
            self._misses[child] = 0
            self.standing[child] = ANSWERS
            self._slots.effort += _GRANTS_EFFORT
            flags |= frames.MORE
        else:
            self._answered_at[child] = now
            if self._window[1]:
                self._ledger.confirm(self._window)
        if self._owing[child] and not (flags & frames.OWING or self._errands[child] & CALL):
            self._excuse(child)
        if flags & frames.MORE:
            self._slots.due[child] = NOW
        elif flags & frames.OWING or self._owing[child]:
            self._slots.due[child] |= SOON
        if flags & frames.NOTE:
            self._notes.take(child, frame, REPORT_SIZE, end)
        elif end > REPORT_SIZE:
            events |= self._take_records(child, end)
        return events

    def _take_records(self, child: int, end: int) -> int:
        first = self._slots.first[child]
        count = self._slots.first[child + 1] - first
        record = self._record
        self._slots.effort += _REPORT_EFFORT
        events = 0
        at = records.read_record(self.port.frame, REPORT_SIZE, end, record)
        while at and record[records.SLOT] < count:
            events |= self._ledger.take(first + record[records.SLOT], record)
            at = records.read_record(self.port.frame, at, end, record)
        return events

    def _excuse(self, child: int) -> None:
        self.calling -= self._owing[child]
        self._owing[child] = 0

    def _miss(self, child: int, standing: int, now: int) -> int:
        config = self._config
        events = SOONER
        self._polled = NOBODY
        self.busy = self._answer.armed = False
        self._errands[child] |= self._flags & (PRICES | TELL_ALL | CALL)
        if self.missed < NEVER:
            self.missed += 1
        if self._misses[child] <= _RETRIES:
            self._misses[child] += 1
        self._slots.due[child] = NOW if self._misses[child] <= _RETRIES else 0
        if self._presence[child] == _LIVE and elapsed(now, self._answered_at[child]) >= config.lost_ms:
            self._presence[child] = _LOST
            self._errands[child] = self._errands[child] & PRICES | TELL_ALL
            self._excuse(child)
            events |= self._ledger.lose(child)
        if self._presence[child] == _LOST and self._subleases.silence_ms(child, now) >= config.release_ms:
            self._presence[child] = _GONE
            self._releasing = self._slots.first[child]
            self._released = self._slots.first[child + 1]
        if self._presence[child] != _LIVE and self._misses[child] > _RETRIES:
            self.standing[child] = standing
        self._slots.effort += _GRANTS_EFFORT
        return events
