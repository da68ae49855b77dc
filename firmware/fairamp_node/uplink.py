"""A node's link to its parent: it takes grants and cuts, and answers each poll from what the node knows.

Only changes are told. The records of a report are repeated until a poll shows that they have arrived.
"""

from . import work
from .compat import ints, micropython, ptr16, ptr32, words
from .config import Config
from .safety.allowance import Allowance
from .safety.lease import Lease
from .slots import (
    ALLOWED,
    ASK,
    CLAIM,
    COUNTED,
    DRAW,
    FLAGS,
    HOLD,
    LEAST,
    PHASES,
    RANK,
    ROW,
    STUCK,
    TELL_HOLD,
    TELL_WANT,
    TO_FOLLOW,
    TO_SHARE,
    TO_TELL,
    UNTOLD,
    VOID,
    WHY,
    Slots,
    copy_bits,
    find_flag,
    set_flag,
    spread,
)
from .terms import WHOLE
from .wire import frames, records
from .wire.frames import ADDRESS_AT, FLAGS_AT, HEAD_AT, POLL_SIZE, REPORT_SIZE
from .wire.framing import Port
from .wire.seal import Seal

# Neither keeps anything from one call to the next, so all the nodes on a board share them.
_window = words(2 + records.WINDOW)
_record = ints(records.FIELDS)


@micropython.viper
def to_record(table: ptr16, slot: int, record: ptr32) -> int:
    """Describe a slot for the parent. Whatever the parent has allowed counts as held."""
    row = slot * ROW
    hold = table[row + HOLD]
    record[records.SLOT] = slot
    record[records.PHASES] = table[row + PHASES]
    record[records.STUCK] = table[row + FLAGS] & STUCK
    record[records.HOLD] = hold if hold > table[row + ALLOWED] else table[row + ALLOWED]
    record[records.DRAW] = table[row + DRAW]
    record[records.DRAW + 1] = table[row + DRAW + 1]
    record[records.DRAW + 2] = table[row + DRAW + 2]
    record[records.COUNTED] = table[row + COUNTED]
    record[records.HAS_WANT] = table[row + FLAGS] & TELL_WANT
    record[records.WANT] = table[row + ASK]
    record[records.RANK] = table[row + RANK]
    record[records.CLAIM] = table[row + CLAIM]
    record[records.LEAST] = table[row + LEAST]
    record[records.WHY] = table[row + WHY]
    return 0


class Uplink:
    """Methods that act return the kind of their work."""

    def __init__(self, config: Config, slots: Slots, lease: Lease, seed: bytes) -> None:
        heard = frames.down_buffer(max(config.parent_slots, slots.count))
        self.port = Port(heard, frames.up_buffer(slots.count)) if config.address else Port(0, 0)
        self.allowance = Allowance(config, slots)
        self.factors = ints(8, WHOLE)  # of the last cut, by mask,
        self.pauses = bytearray((slots.count + 7) >> 3)  # and its bit for each of this node's slots
        self.prices = ints(3)
        self.hints = 0  # the parent's TIGHT and WATCHED
        self.polled = False  # The parent waits for a report.
        self.refused = False  # It speaks another version, or is from another plan.
        self._config = config
        self._slots = slots
        self._lease = lease
        self._seal = Seal(config.key, seed)
        self._limit = REPORT_SIZE + frames.body_size(slots.count)
        self._end = REPORT_SIZE  # of the records that are in the draft
        self._hailed = False
        self._cuts = 0
        self._cursor = 0

    def take(self, now: int) -> int:
        """Act on the frame in the port."""
        frame = self.port.frame
        address = frame[ADDRESS_AT]
        head = frame[HEAD_AT]
        quiet = self._lease.quiet
        if head == frames.UPDATE:
            self.port.summoned = True
            return work.NOTHING
        if head & frames.FROM_CHILD or self.port.length < frames.REFUSAL_SIZE:
            return work.NOTHING
        if quiet.armed and quiet.left(now) > 0:
            return work.NOTHING
        if address == frames.EVERYONE:
            return self._take_cut() if head == frames.CUT else work.NOTHING
        if address != self._config.address or head & frames.KIND_MASK:
            return work.NOTHING
        if head != frames.POLL:
            return self._estrange()
        if frame[FLAGS_AT] & frames.HAIL:
            return self._take_hail()
        end = self._seal.open_poll(frame, self.port.length)
        return self._take_poll(end, now) if end >= POLL_SIZE else work.NOTHING

    def expire(self, now: int) -> int:
        """Give up every grant once the lease has run out."""
        self._lease.echo.fired(now)
        if not self._lease.term.fired(now):
            return work.NOTHING
        self.allowance.lapse(True)
        return work.LOSS

    def report(self, now: int, note_end: int) -> int:
        """Answer the poll. The draft may hold a note."""
        slots = self._slots
        draft = self.port.draft
        flags = frames.HAILED if self._hailed else 0
        end = self._end
        if note_end:
            flags = frames.NOTE
            end = note_end
            self._end = REPORT_SIZE
        elif not self._hailed:
            end = self._end = self._write_records() if slots.to_do & TO_TELL else REPORT_SIZE
        draft[HEAD_AT] = frames.REPORT
        draft[ADDRESS_AT] = self._config.address
        draft[FLAGS_AT] = flags | (frames.MORE if slots.to_do & TO_TELL else 0)
        self.polled = False
        self._lease.report(now)
        self.port.send(self._seal.close_report(draft, end, self._hailed))
        return work.NEWS if end > REPORT_SIZE else work.RENEWAL

    def has_room(self) -> bool:
        """Return whether the next report would be empty."""
        return not (self._slots.to_do & TO_TELL or self._hailed)

    def _take_hail(self) -> int:
        frame = self.port.frame
        if self.port.length < frames.HAIL_SIZE:
            return work.NOTHING
        if frames.word_at(frame, frames.PLAN_AT) != self._config.plan:
            return self._estrange()
        if self._seal.open_hail(frame, self.port.length):
            self._hailed = self.polled = True
            self.refused = False
        else:
            self._refuse()  # With the right plan in it, this tells the parent that the keys differ.
        return work.RENEWAL

    def _take_poll(self, end: int, now: int) -> int:
        frame = self.port.frame
        flags = frame[FLAGS_AT]
        lease = self._lease
        did = self.expire(now)
        leased = lease.term.armed
        self._hailed = self.refused = False
        self.polled = True
        self._cuts = frame[frames.CUTS_AT]
        lease.renew(frames.word_at(frame, frames.LEASE_AT), now)
        hints = flags & (frames.TIGHT | frames.WATCHED)
        if hints != self.hints or not leased:
            self.hints = hints
            self._slots.to_do |= TO_FOLLOW
        elif flags == hints and end == POLL_SIZE:
            return work.RENEWAL
        self._take_news(flags, end)
        return did or work.NEWS

    def _take_news(self, flags: int, end: int) -> None:
        frame = self.port.frame
        slots = self._slots
        window = _window
        if flags & frames.TELL_ALL:
            set_flag(slots.table, 0, slots.count, UNTOLD | VOID)
            slots.to_do |= TO_TELL
        at = POLL_SIZE
        if flags & frames.PRICES and end >= at + frames.PRICES_SIZE:
            for phase in range(3):
                self.prices[phase] = frames.price_of(frame, phase)
            at += frames.PRICES_SIZE
            slots.to_do |= TO_SHARE
        if end > at and records.read_grants(frame, at, end, window):
            self.allowance.take(window, self._lease.term.armed)
            if flags & frames.RECOUNT:
                set_flag(slots.table, window[0], min(window[0] + window[1], slots.count), TELL_HOLD)
                slots.to_do |= TO_TELL

    def _take_cut(self) -> int:
        """A cut that comes twice, or after a poll that has overtaken it, would take too much."""
        frame = self.port.frame
        length = self.port.length
        if length < frames.CUT_SIZE or not 0 < (frame[frames.NUMBER_AT] - self._cuts) & 0xFF < 0x80:
            return work.NOTHING
        self._cuts = frame[frames.NUMBER_AT]
        for phase in range(3):
            self.factors[1 << phase] = frames.factor_of(frame, phase)
        spread(self.factors)
        first_bit = 8 * frames.CUT_SIZE + self._config.first_slot
        copy_bits(frame, first_bit, 8 * length, self.pauses, self._slots.count)
        self.allowance.cut(self.factors, self.pauses)
        return work.CUT

    def _estrange(self) -> int:
        self._refuse()
        self.refused = True
        self._lease.term.armed = False
        self.allowance.lapse(False)
        return work.LOSS

    def _refuse(self) -> None:
        """Leave the records in the draft as they are, for the true parent may have yet to hear them."""
        draft = self.port.draft
        body = draft[REPORT_SIZE + 2] << 16 | frames.word_at(draft, REPORT_SIZE)
        self.port.send(frames.write_refusal(draft, self._config.address, self._config.plan))
        draft[frames.put_word(draft, REPORT_SIZE, body)] = body >> 16

    def _write_records(self) -> int:
        """Write as many as fit, going on from where the last report stopped. Return their end."""
        slots = self._slots
        table = slots.table
        at = REPORT_SIZE
        slot = self._cursor
        while True:
            slot = find_flag(table, slot, slots.count, UNTOLD)
            if slot == slots.count:
                slot = find_flag(table, 0, slots.count, UNTOLD)
            if slot == slots.count:
                slots.to_do &= ~TO_TELL
                self._cursor = 0
                return at
            to_record(table, slot, _record)
            end = records.write_record(_record, self.port.draft, at, self._limit)
            if not end:
                self._cursor = slot
                return at
            at = end
            table[slot * ROW + FLAGS] &= ~(UNTOLD | VOID)
