"""What each charger below a line may be drawing, and what it may be granted.

A charger's *hold* is the higher of the hold in its last report and every grant made since. Its car draws no
more than that, whichever frames arrive. A grant is lowered at once, but the hold stays until a report says
that the car has followed, or until every lease has run out. A grant is raised only out of capacity that no
hold claims, and no hold is below the fallback. So the holds never grow beyond the capacity, and neither do
the currents.

GRANT ≤ OUT ≤ HOLD in every slot. Nothing outside this folder raises one of the three.
"""

from ..compat import Ints, const, ints, micropython, ptr8, ptr16, ptr32
from ..config import Config
from ..slots import (
    ALLOWED,
    CALL,
    CHILD,
    CLAIM,
    DRAW,
    DRAWN,
    FLAGS,
    GRANT,
    HOLD,
    HOLDS,
    LEAST,
    LOWERED,
    MOST,
    MOST_CLAIM,
    OUT,
    PAUSE,
    PHASES,
    RAISED,
    RANK,
    RANKS,
    ROW,
    SENT,
    STUCK,
    STUCK_HOLD,
    TELL_HOLD,
    TELL_WANT,
    TOLD,
    UNSENT,
    VOID,
    WANT,
    WANT_WHY,
    WANTS,
    WIRED,
    Slots,
    by_phase,
)
from ..terms import WHOLE_BITS, WHY_SILENT
from ..wire import records

# The running sums, as blocks by mask. Their totals by phase are in the same order.
_OUTS = const(0)
_HOLDS = const(8)
_DRAWS = const(16)
_FALLS = const(24)  # every fall in a draw since a survey began
_STUCK = const(32)  # what chargers out of reach hold beyond the fallback
_BLOCKS = const(5)
OUT_CA = const(0)
HOLD_CA = const(3)
DRAW_CA = const(6)
FALLEN_CA = const(9)
STUCK_CA = const(12)

_MOST_FALLEN = const(0x4000000)
_RECORD_EFFORT = const(9600)
_LOOP_EFFORT = const(220)


@micropython.viper
def take_hold(table: ptr16, row: int, record: ptr32, sums: ptr32, fallback: int) -> int:
    """Enter a record from a report, which voids all earlier grants. It cannot go beyond the plan."""
    flags = table[row + FLAGS]
    before = table[row + PHASES]
    held = table[row + HOLD]
    out = table[row + OUT]
    grant = table[row + GRANT]
    sums[_OUTS + before] = sums[_OUTS + before] - out
    sums[_HOLDS + before] = sums[_HOLDS + before] - held
    if flags & STUCK:
        sums[_STUCK + before] = sums[_STUCK + before] - held + fallback

    phases = record[records.PHASES] & table[row + WIRED]
    if phases == 0 or fallback != 0:
        phases = table[row + WIRED]
    hold = record[records.HOLD] if record[records.HOLD] < table[row + MOST] else table[row + MOST]
    events = 0
    on_its_way = flags & (UNSENT | STUCK) == UNSENT
    if hold < table[row + DRAW]:
        # A draw that had ended was still counted, and may have hidden other load from any grant made since.
        on_its_way = False
        flags |= VOID
    if phases & (before ^ 7) != 0 or (hold < grant and not on_its_way):
        # The child has given up its grant, or the grant was for other phases. The root must make it anew.
        grant = 0 if phases & (before ^ 7) else hold
        out = grant
        flags = flags & ~SENT | VOID | UNSENT
        events = WANTS
    if hold < grant:
        hold = grant
    if hold < fallback:
        hold = fallback
    if out > hold or record[records.STUCK] != 0 or flags & STUCK != 0:
        out = hold
    if record[records.STUCK] != (1 if flags & STUCK else 0):
        flags ^= STUCK
        events |= WANTS | STUCK_HOLD
        if out > grant:
            flags = flags & ~SENT | UNSENT
    if phases != before:
        events |= WANTS
    if hold != held or events != 0:
        events |= HOLDS

    draw = record[records.DRAW] if record[records.DRAW] < hold else hold
    drawn = record[records.DRAWN] & phases
    drew = table[row + DRAW]
    was_on = table[row + DRAWN]
    if draw != drew or drawn != was_on:
        fall = drew - draw if drawn == was_on else drew
        if fall > 0 and sums[_FALLS + was_on] < _MOST_FALLEN:
            sums[_FALLS + was_on] = sums[_FALLS + was_on] + fall
        sums[_DRAWS + was_on] = sums[_DRAWS + was_on] - drew
        sums[_DRAWS + drawn] = sums[_DRAWS + drawn] + draw
        table[row + DRAW] = draw
        table[row + DRAWN] = drawn
        events |= HOLDS

    sums[_OUTS + phases] = sums[_OUTS + phases] + out
    sums[_HOLDS + phases] = sums[_HOLDS + phases] + hold
    if flags & STUCK:
        sums[_STUCK + phases] = sums[_STUCK + phases] + hold - fallback
        if events:
            events |= STUCK_HOLD | WANTS
    table[row + PHASES] = phases
    table[row + HOLD] = hold
    table[row + OUT] = out
    table[row + GRANT] = grant
    table[row + FLAGS] = flags | TELL_HOLD if events else flags
    return events


@micropython.viper
def take_want(table: ptr16, row: int, record: ptr32, fallback: int) -> int:
    want = record[records.WANT] if record[records.WANT] < table[row + MOST] else table[row + MOST]
    least = record[records.LEAST] if record[records.LEAST] < want else want
    claim = record[records.CLAIM]
    if claim > table[row + MOST_CLAIM]:
        claim = table[row + MOST_CLAIM]
    if least < fallback:
        least = fallback
    events = 0
    if record[records.RANK] != table[row + RANK]:
        events = RANKS | TOLD
    if least != table[row + LEAST] or claim != table[row + CLAIM]:
        events |= WANTS | TOLD
    if want != table[row + WANT] or record[records.WHY] != table[row + WANT_WHY]:
        events |= WANTS
    if events & TOLD:
        table[row + FLAGS] = table[row + FLAGS] | TELL_WANT
    table[row + WANT] = want
    table[row + LEAST] = least
    table[row + CLAIM] = claim
    table[row + RANK] = record[records.RANK]
    table[row + WANT_WHY] = record[records.WHY]
    return events


@micropython.viper
def lose(table: ptr16, row: int, end: int, sums: ptr32, fallback: int) -> int:
    while row < end:
        if not table[row + FLAGS] & STUCK:
            phases = table[row + PHASES]
            hold = table[row + HOLD]
            sums[_OUTS + phases] = sums[_OUTS + phases] + hold - table[row + OUT]
            sums[_STUCK + phases] = sums[_STUCK + phases] + hold - fallback
            table[row + OUT] = hold
            table[row + FLAGS] = table[row + FLAGS] | STUCK | TELL_HOLD
        row += ROW
    return TOLD | WANTS | HOLDS | STUCK_HOLD


@micropython.viper
def confirm(table: ptr16, window: ptr16, sums: ptr32, fallback: int) -> int:
    row = window[0] * ROW
    end = row + window[1] * ROW
    while row < end:
        flags = table[row + FLAGS]
        if flags & SENT:
            table[row + FLAGS] = flags & ~(UNSENT | LOWERED | RAISED | SENT)
            if not flags & STUCK:
                out = table[row + GRANT]
                sums[_OUTS + table[row + PHASES]] = sums[_OUTS + table[row + PHASES]] + out - table[row + OUT]
                table[row + OUT] = out
        row += ROW
    return 0


@micropython.viper
def cut(table: ptr16, row: int, end: int, factors: ptr32, sums: ptr32, due: ptr8) -> int:
    """Shrink each grant's part above its least. Polls repeat the result, in case the cut is lost."""
    while row < end:
        flags = table[row + FLAGS]
        least = table[row + LEAST]
        grant = table[row + GRANT]
        out = table[row + OUT]
        phases = table[row + PHASES]
        if flags & PAUSE:
            out = 0
        elif out > least:
            out = least + ((out - least) * factors[phases] >> WHOLE_BITS)
        if out < table[row + OUT]:
            if out < grant:
                table[row + GRANT] = out
            if not flags & STUCK:
                sums[_OUTS + phases] = sums[_OUTS + phases] + out - table[row + OUT]
                table[row + OUT] = out
            flags = flags & ~SENT | UNSENT | LOWERED
            due[table[row + CHILD]] = 1
        table[row + FLAGS] = flags & ~PAUSE
        row += ROW
    return 0


@micropython.viper
def raise_grant(table: ptr16, row: int, grant: int, sums: ptr32, due: ptr8) -> int:
    phases = table[row + PHASES]
    table[row + GRANT] = grant
    table[row + FLAGS] = table[row + FLAGS] & ~SENT | UNSENT | RAISED
    due[table[row + CHILD]] = 1
    if grant > table[row + OUT]:
        sums[_OUTS + phases] = sums[_OUTS + phases] + grant - table[row + OUT]
        table[row + OUT] = grant
    if grant > table[row + HOLD]:
        sums[_HOLDS + phases] = sums[_HOLDS + phases] + grant - table[row + HOLD]
        table[row + HOLD] = grant
    return 0


class Ledger:
    """`totals_ca[HOLD_CA + phase]` and the like are always up to date. Methods return what has happened."""

    def __init__(self, config: Config, slots: Slots) -> None:
        self.totals_ca = ints(3 * _BLOCKS)
        self._slots = slots
        self._sums = ints(8 * _BLOCKS)
        self._fallback_ca = config.fallback_ca
        self._is_root = not config.address
        self._silence = ints(records.FIELDS)  # the record of a charger that is gone
        self._silence[records.STUCK] = self._silence[records.HAS_WANT] = 1
        self._silence[records.WHY] = WHY_SILENT
        for phases in config.phases:
            self._sums[_OUTS + phases] += config.fallback_ca
            self._sums[_HOLDS + phases] += config.fallback_ca
        self._total()

    def take(self, slot: int, record: Ints) -> int:
        slots = self._slots
        table = slots.table
        row = slot * ROW
        slots.effort += _RECORD_EFFORT
        events = take_hold(table, row, record, self._sums, self._fallback_ca)
        if events:
            events |= TOLD
            by_phase(self._sums, _BLOCKS, self.totals_ca)
            if table[row + FLAGS] & UNSENT:
                slots.due[table[row + CHILD]] = 1
            if table[row + FLAGS] & VOID and not self._is_root:
                table[row + ALLOWED] = table[row + GRANT]
        if record[records.HAS_WANT]:
            events |= take_want(table, row, record, self._fallback_ca)
        return events

    def lose(self, child: int) -> int:
        """A child is out of reach. Its chargers keep their holds, and others must make room for them."""
        slots = self._slots
        first = slots.first[child]
        end = slots.first[child + 1]
        slots.effort += CALL + _LOOP_EFFORT * (end - first)
        events = lose(slots.table, first * ROW, end * ROW, self._sums, self._fallback_ca)
        self._total()
        return events

    def release(self, slot: int) -> int:
        """This charger's lease has run out, and its car has had time to stop."""
        table = self._slots.table
        row = slot * ROW
        self._slots.effort += CALL
        table[row + GRANT] = 0
        table[row + FLAGS] = table[row + FLAGS] & ~(UNSENT | LOWERED | SENT) | VOID
        if not self._is_root:
            table[row + ALLOWED] = 0
        return self.take(slot, self._silence) | TOLD

    def confirm(self, window: Ints) -> None:
        """A report has answered the poll with these grants."""
        self._slots.effort += CALL + _LOOP_EFFORT * window[1]
        confirm(self._slots.table, window, self._sums, self._fallback_ca)
        self._total()

    def cut(self, first: int, end: int, factors: Ints) -> None:
        slots = self._slots
        slots.effort += 3 * CALL + _LOOP_EFFORT * (end - first)
        cut(slots.table, first * ROW, end * ROW, factors, self._sums, slots.due)
        self._total()

    def highest_ca(self, slot: int, capacity_ca: Ints) -> int:
        """Return the most that a charger may be granted.

        While the holds exceed the capacity, that is less than its own: a line node that was out of reach may
        report a hold that has long run out, and been granted to another.
        """
        table = self._slots.table
        phases = table[slot * ROW + PHASES]
        highest_ca = table[slot * ROW + ALLOWED]
        hold_ca = table[slot * ROW + HOLD]
        for phase in range(3):
            if phases >> phase & 1:
                fitting_ca = hold_ca + capacity_ca[phase] - self.totals_ca[HOLD_CA + phase]
                if fitting_ca < highest_ca:
                    highest_ca = fitting_ca
        return highest_ca

    def raise_to(self, slot: int, grant_ca: int) -> None:
        """Raise a grant, to no more than `highest_ca` has just given."""
        slots = self._slots
        raise_grant(slots.table, slot * ROW, grant_ca, self._sums, slots.due)
        by_phase(self._sums, _BLOCKS, self.totals_ca)

    def forget_falls(self) -> None:
        for phases in range(8):
            self._sums[_FALLS + phases] = 0
        self._total()

    def _total(self) -> None:
        by_phase(self._sums, _BLOCKS, self.totals_ca)
