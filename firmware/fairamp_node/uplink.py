"""A node's link to its parent: it takes grants and cuts, and answers each poll with a report.

Two of the four safety mechanisms live here.

*Echoed lease.* Every report has a new token, and a grant counts only if it names the latest one. So a report
voids all grants still in flight, and the hold in it is one that the parent can trust. The lease runs from
when that report was sent, which is before the parent heard it, so a late grant extends nothing. Lowering
is always safe, and needs no token.

*Quiet boot.* A node that boots knows nothing of what was granted before. It says nothing until all that has
run out, and its parent keeps the old hold meanwhile.
"""

from .compat import const, ints
from .config import Config
from .slots import ALL_NEWS, CURRENT_NEWS, DEMAND_NEWS, NO_DIP, Slots
from .ticks import NEVER, TICK_MASK, Timer, later
from .wire import frames
from .wire.frames import CUT_SIZE, HEAD, POLL_SIZE, REPORT_SIZE, UNIT_MA
from .wire.framing import Port

_POLL_HEAD = HEAD | frames.POLL
_CUT_HEAD = HEAD | frames.CUT
_REPORT_HEAD = HEAD | frames.REPORT
_NONE = const(-1)


class Uplink:
    """The owner clears `changed` and `called` once it has acted on them."""

    def __init__(self, config: Config, slots: Slots, now: int, seed: int) -> None:
        self.port = Port(
            frames.poll_size(max(config.parent_slots, slots.count)), frames.report_size(slots.count)
        )
        self.quiet = Timer()
        self.quiet.start(now, config.release_ms)
        self.lease = Timer()
        self.prices = ints(3)
        self.changed = False  # the grants, the prices or the lease's validity
        self.called = False  # The parent has begun a roll call.
        self.refused = False  # The parent speaks another version, or is from another plan.
        self._config = config
        self._slots = slots
        self._incoming_ma = ints(slots.count)
        self._told_draw_ma = ints(slots.count)
        self._token = seed & 0xFF
        self._sequence = _NONE
        self._heard_at = now
        self._reported_at = now
        self._reported = False
        self._granted = False
        self._roll = _NONE
        self._owed = 0  # slots to go through before the roll call is answered
        self._cursor = 0

    def take(self, now: int) -> bool:
        """Act on the frame in the port, and return whether it asks for a report."""
        frame = self.port.frame
        length = self.port.length
        config = self._config
        address = frame[1]
        if (address != config.address and address != frames.EVERYONE) or length < 4 or self.quiet.armed:
            return False
        head = frame[0]
        if head & frames.KIND_MASK >= frames.REPORT:
            return False
        if head >> 2 != frames.VERSION or frame[2] | frame[3] << 8 != config.plan:
            if address != frames.EVERYONE:
                self._refuse()
            return False
        polled = head == _POLL_HEAD and address != frames.EVERYONE
        if length < (POLL_SIZE if polled else CUT_SIZE) or not self._is_new(frame[4] | frame[5] << 8, now):
            return False
        roll = frame[6] & frames.ROLL_MASK
        if roll != self._roll:
            self._roll = roll
            self._begin_roll()
        if polled:
            self._take_poll(now)
        elif head == _CUT_HEAD and length > CUT_SIZE:
            self._take_limits(CUT_SIZE, config.first_slot, False)
        return polled

    def report(self, now: int, expecting: bool = False) -> None:
        """Answer the poll. A node that is `expecting` news asks for another."""
        draft = self.port.draft
        slots = self._slots
        if slots.news_count:
            end = self._write_records()
        else:
            end = REPORT_SIZE
            if self._owed != NEVER:
                self._owed = 0
        flags = 0 if self._owed > 0 else frames.ANSWERED
        if slots.news_count or expecting:
            flags |= frames.MORE
        if not self._granted:
            flags |= frames.UNGRANTED
        self._token = (self._token + 1) & 0xFF
        self._reported_at = now
        self._reported = True
        draft[0] = _REPORT_HEAD
        draft[1] = self._config.address
        draft[2] = self._sequence & 0xFF
        draft[3] = self._sequence >> 8
        draft[4] = flags
        draft[5] = self._token
        self.port.send(end)

    def answer_roll(self) -> None:
        """Note that the slots hold all that happened before the parent's roll call."""
        if self._owed == NEVER:
            self._owed = self._slots.count

    def lapse(self) -> None:
        """Give up the lease and every grant."""
        self.lease.armed = False
        self._granted = False
        self.changed = True
        for slot in range(self._slots.count):
            self._allow(slot, 0)

    def idle(self) -> bool:
        """Return whether the next polls would only renew the lease, or be refused."""
        return self.quiet.armed or self.refused or (self.lease.armed and not self._slots.news_count)

    def skip(self, skipped_ms: int) -> None:
        self.lease.postpone(skipped_ms)
        self._heard_at = later(self._heard_at, skipped_ms)
        self._reported_at = later(self._reported_at, skipped_ms)

    def _is_new(self, sequence: int, now: int) -> bool:
        """Drop duplicates and late frames. After a long silence, the parent may have booted since."""
        if self._sequence != _NONE and (now - self._heard_at) & TICK_MASK < self._config.lease_ms:
            ahead = (sequence - self._sequence) & 0xFFFF
            if ahead == 0 or ahead >= 0x8000:
                return False
        self._sequence = sequence
        self._heard_at = now
        return True

    def _begin_roll(self) -> None:
        self.called = True
        self._owed = NEVER

    def _take_poll(self, now: int) -> None:
        frame = self.port.frame
        flags = frame[6]
        self.refused = False
        echoed = self._reported and frame[7] == self._token
        if flags & frames.TELL_ALL or not echoed:
            self._tell_all()
        lease_ms = self._lease_left(frame[8] | frame[9] << 8, echoed, now) if flags & frames.GRANTING else 0
        at = POLL_SIZE
        if flags & frames.PRICES and self.port.length >= at + frames.PRICES_SIZE:
            self._take_prices()
            at += frames.PRICES_SIZE
        if self.port.length > at:
            self._granted = self._take_limits(at, 0, lease_ms > 0) and lease_ms > 0
            if not self._granted:
                self._tell_all()  # The parent must learn that it holds more than was taken.
        if lease_ms > 0 and self._granted:
            if not self.lease.armed:
                self.changed = True
            self.lease.start(now, lease_ms)

    def _lease_left(self, lease_ms: int, echoed: bool, now: int) -> int:
        """Return what is left of the lease that a poll offers."""
        if not echoed:
            return 0
        if lease_ms > self._config.lease_ms:
            lease_ms = self._config.lease_ms
        return lease_ms - ((now - self._reported_at) & TICK_MASK)

    def _take_prices(self) -> None:
        frame = self.port.frame
        for phase in range(3):
            at = POLL_SIZE + 4 * phase
            price = frame[at] | frame[at + 1] << 8 | frame[at + 2] << 16 | (frame[at + 3] & 0x1F) << 24
            price = min(price, frames.MAX_PRICE)
            if price != self.prices[phase]:
                self.prices[phase] = price
                self.changed = True

    def _take_limits(self, at: int, skip: int, may_raise: bool) -> bool:
        count = self._slots.count
        incoming_ma = self._incoming_ma
        if frames.unpack_runs(self.port.frame, at, self.port.length, skip, incoming_ma, count) < count:
            return False
        allowed_ma = self._slots.allowed_ma
        for slot in range(count):
            limit_ma = incoming_ma[slot]
            if limit_ma < allowed_ma[slot] or (may_raise and limit_ma > allowed_ma[slot]):
                self._allow(slot, min(limit_ma, frames.MAX_CHARGER_MA))
        return True

    def _allow(self, slot: int, limit_ma: int) -> None:
        slots = self._slots
        held_ma = slots.held_ma[slot]
        if limit_ma > slots.allowed_ma[slot] or slots.allowed_ma[slot] > held_ma:
            slots.tell(slot, CURRENT_NEWS)
        slots.allowed_ma[slot] = limit_ma
        self.changed = True

    def _tell_all(self) -> None:
        """The last report may be lost, and the dips in it."""
        slots = self._slots
        for slot in range(slots.count):
            slots.dip_ma[slot] = min(slots.dip_ma[slot], self._told_draw_ma[slot])
            slots.tell(slot, ALL_NEWS)
        self._begin_roll()

    def _refuse(self) -> None:
        self.refused = True
        self.lapse()
        draft = self.port.draft
        draft[0] = HEAD | frames.REFUSAL
        draft[1] = self._config.address
        draft[2] = self._config.plan & 0xFF
        draft[3] = self._config.plan >> 8
        self.port.send(frames.REFUSAL_SIZE)

    def _write_records(self) -> int:
        slots = self._slots
        news = slots.news
        count = slots.count
        last_start = len(self.port.draft) - 2 - frames.RECORD_SIZE
        at = REPORT_SIZE
        slot = self._cursor
        passed = 0
        while passed < count and at <= last_start:
            if news[slot]:
                at = self._write_record(slot, at)
            slot = slot + 1 if slot + 1 < count else 0
            passed += 1
        self._cursor = slot
        if 0 < self._owed < NEVER:
            self._owed -= passed
        return at

    def _write_record(self, slot: int, at: int) -> int:
        slots = self._slots
        draft = self.port.draft
        hold = max(slots.held_ma[slot], slots.allowed_ma[slot]) // UNIT_MA
        draw_ma = min(slots.dip_ma[slot], slots.draw_ma[slot])
        draw = draw_ma // UNIT_MA
        word = slot | slots.draw_phases[slot] << frames.PHASES_SHIFT
        if slots.stuck[slot]:
            word |= frames.STUCK
        draft[at + 2] = hold & 0xFF
        draft[at + 3] = hold >> 8
        end = at + 4
        if draw != hold:
            word |= frames.HAS_DRAW
            draft[end] = draw & 0xFF
            draft[end + 1] = draw >> 8
            end += 2
        if slots.news[slot] & DEMAND_NEWS:
            word |= frames.HAS_DEMAND
            want = slots.share_ma[slot] // UNIT_MA
            draft[end] = want & 0xFF
            draft[end + 1] = want >> 8
            draft[end + 2] = slots.rank[slot] & 0xFF
            draft[end + 3] = slots.rank[slot] >> 8
            draft[end + 4] = slots.weight[slot]
            end += 5
        draft[at] = word & 0xFF
        draft[at + 1] = word >> 8

        self._told_draw_ma[slot] = draw_ma
        slots.dip_ma[slot] = NO_DIP
        if draw_ma == slots.draw_ma[slot]:
            slots.news[slot] = 0
            slots.news_count -= 1
        else:
            slots.news[slot] = CURRENT_NEWS
        return end
