"""What each charger below a line may be drawing, and what it may be granted.

A charger's *hold* is the higher of the hold in its last report and every grant made since. Its car draws no
more than that, whichever frames arrive. A grant is lowered at once, but the hold stays until a report says
that the car has followed, or until every lease has run out. A grant is raised only into room that no hold
takes up. So the holds never grow beyond the ceiling, and neither do the currents.
"""

from ..compat import Ints, const, ints, micropython, ptr8, ptr16, ptr32
from ..config import Config
from ..slots import (
    ALLOWED,
    CHILD,
    CLAIM,
    COUNTED,
    DIP,
    DRAW,
    FLAGS,
    GRANT,
    HOLD,
    LEAST,
    LOWERED,
    MOST,
    MOST_CLAIM,
    OUT,
    PHASES,
    RAISED,
    RANK,
    ROW,
    SENT,
    SHARE,
    STUCK,
    TELL_HOLD,
    TELL_WANT,
    TO_CHECK,
    TO_SHARE,
    TO_TELL,
    TO_WEIGH,
    UNSENT,
    VOID,
    WANT,
    WANT_WHY,
    WIRED,
    Slots,
    find_flag,
    set_flag,
)
from ..terms import WHOLE_BITS, WHY_SILENT
from ..wire import records
from .allowance import lower
from .lease import GONE, LIVE, Subleases

# In `Ledger.totals_ca`, each for phase A and then for B and C.
OUT_CA = const(0)
HOLD_CA = const(3)
DRAW_CA = const(6)
COUNTED_CA = const(9)  # the draws, each up to its slot's COUNTED
STUCK_CA = const(12)  # the part of COUNTED_CA that is from chargers out of reach
_CEILING_CA = const(15)

# In `terms`, which passes settings to the viper functions.
_FALLBACK = const(0)
_HAS_PARENT = const(1)
_GRAIN = const(2)  # Grants are multiples of this.
_LEAST_RAISE = const(3)
_IN_PART = const(4)

_SHORT = const(0x100)  # in the result of `lift`: the ceiling has kept some grant below its share


@micropython.viper
def account(table: ptr16, slot: int, end: int, totals: ptr32, sign: int) -> int:
    """Add these slots to the totals, or with a sign of -1 take them out."""
    row = slot * ROW
    while row < end * ROW:
        hold = table[row + HOLD]
        assert table[row + GRANT] <= table[row + ALLOWED] and table[row + ALLOWED] <= table[row + MOST]
        assert table[row + GRANT] <= table[row + OUT] and table[row + OUT] <= hold
        assert table[row + COUNTED] <= hold
        phase = 0
        while phase < 3:
            draw = table[row + DRAW + phase]
            totals[DRAW_CA + phase] = totals[DRAW_CA + phase] + sign * draw
            if table[row + PHASES] >> phase & 1:
                counted = sign * (draw if draw < table[row + COUNTED] else table[row + COUNTED])
                totals[OUT_CA + phase] = totals[OUT_CA + phase] + sign * table[row + OUT]
                totals[HOLD_CA + phase] = totals[HOLD_CA + phase] + sign * hold
                totals[COUNTED_CA + phase] = totals[COUNTED_CA + phase] + counted
                if table[row + FLAGS] & STUCK:
                    totals[STUCK_CA + phase] = totals[STUCK_CA + phase] + counted
            phase += 1
        row += ROW
    return 0


@micropython.viper
def lift(table: ptr16, slot: int, end: int, totals: ptr32, terms: ptr32, due: ptr8) -> int:
    """Raise grants, as nothing else may. One that does not fit is made in part or left out, by `terms`."""
    to_do = 0
    row = (slot - 1) * ROW
    while slot < end:
        slot += 1
        row += ROW
        grant = table[row + SHARE] if table[row + SHARE] < table[row + ALLOWED] else table[row + ALLOWED]
        if table[row + DIP] < grant:
            grant = table[row + DIP]
        lowest = table[row + GRANT] + terms[_LEAST_RAISE]
        if table[row + GRANT] < table[row + LEAST]:  # However small, this raise starts the car.
            lowest = table[row + LEAST]
        if grant < lowest or table[row + FLAGS] & STUCK != 0:
            continue

        phases = table[row + PHASES]
        held = table[row + HOLD]
        phase = 0
        while phase < 3:
            fitting = held + totals[_CEILING_CA + phase] - totals[HOLD_CA + phase]
            if phases >> phase & 1 != 0 and fitting < grant:
                grant = fitting - fitting % terms[_GRAIN] if terms[_IN_PART] != 0 and fitting > 0 else 0
                to_do |= _SHORT
            phase += 1
        if grant < lowest:
            continue

        out = grant if grant > table[row + OUT] else table[row + OUT]
        hold = grant if grant > held else held
        phase = 0
        while phase < 3:
            if phases >> phase & 1:
                totals[OUT_CA + phase] = totals[OUT_CA + phase] + out - table[row + OUT]
                totals[HOLD_CA + phase] = totals[HOLD_CA + phase] + hold - held
                assert totals[HOLD_CA + phase] - hold + grant <= totals[_CEILING_CA + phase]
            phase += 1
        table[row + GRANT] = grant
        table[row + OUT] = out
        table[row + HOLD] = hold
        table[row + FLAGS] = table[row + FLAGS] & ~SENT | UNSENT | RAISED
        due[table[row + CHILD]] = 1
        to_do |= TO_WEIGH
    return to_do


@micropython.viper
def cut(table: ptr16, slot: int, end: int, factors: ptr32, pauses: ptr8, totals: ptr32, due: ptr8) -> int:
    """Shrink each grant's part above its least. Polls repeat the result, in case the cut is lost."""
    row = slot * ROW
    while slot < end:
        least = table[row + LEAST]
        phases = table[row + PHASES]
        out = table[row + OUT]
        if pauses[slot >> 3] >> (slot & 7) & 1:
            out = 0
        elif out > least:
            out = least + ((out - least) * factors[phases] >> WHOLE_BITS)
        taken = table[row + OUT] - out
        assert taken >= 0
        if taken:
            if out < table[row + GRANT]:
                table[row + GRANT] = out
            if not table[row + FLAGS] & STUCK:
                table[row + OUT] = out
                totals[OUT_CA] = totals[OUT_CA] - taken * (phases & 1)
                totals[OUT_CA + 1] = totals[OUT_CA + 1] - taken * (phases >> 1 & 1)
                totals[OUT_CA + 2] = totals[OUT_CA + 2] - taken * (phases >> 2)
            table[row + FLAGS] = table[row + FLAGS] & ~SENT | UNSENT | LOWERED
            due[table[row + CHILD]] = 1
        slot += 1
        row += ROW
    return 0


@micropython.viper
def confirm(table: ptr16, slot: int, end: int) -> int:
    row = slot * ROW
    while row < end * ROW:
        flags = table[row + FLAGS]
        if flags & SENT:
            table[row + FLAGS] = flags & ~(UNSENT | LOWERED | RAISED | SENT)
            if not flags & STUCK:
                table[row + OUT] = table[row + GRANT]
        row += ROW
    return 0


@micropython.viper
def take_hold(table: ptr16, row: int, record: ptr32, terms: ptr32, due: ptr8) -> int:
    """Enter a record from a report, which voids all earlier grants. It cannot go beyond the plan."""
    to_do = 0
    flags = table[row + FLAGS]
    grant = table[row + GRANT]
    out = table[row + OUT]
    hold = record[records.HOLD] if record[records.HOLD] < table[row + MOST] else table[row + MOST]
    counted = record[records.COUNTED] if record[records.COUNTED] < hold else hold
    phases = record[records.PHASES] & table[row + WIRED]
    if phases == 0 or terms[_FALLBACK] != 0:
        phases = table[row + WIRED]

    spread = phases & (table[row + PHASES] ^ 7)
    if spread != 0 or (hold < grant and flags & (UNSENT | STUCK) != UNSENT):
        # The grant was for other phases, or the child has had it and given it up. The root must make it anew.
        grant = 0 if spread else hold
        out = grant
        flags = flags & ~SENT | VOID | UNSENT
        to_do = TO_SHARE
    if flags & VOID != 0 and terms[_HAS_PARENT] != 0:
        table[row + ALLOWED] = grant
    if hold < grant:  # Even a lowered grant is a raise to a child that has given its own up.
        hold = grant
        flags |= RAISED
    if hold < terms[_FALLBACK]:
        hold = terms[_FALLBACK]

    stuck = STUCK if record[records.STUCK] else 0
    if out > hold or (stuck | flags) & STUCK != 0:
        out = hold
    if stuck != flags & STUCK or (stuck != 0 and hold != table[row + HOLD]):
        flags = flags & ~STUCK | stuck
        to_do = TO_SHARE | TO_CHECK
        if out > grant:
            flags = flags & ~SENT | UNSENT
    if phases != table[row + PHASES]:
        to_do |= TO_SHARE

    phase = 0
    while phase < 3:
        draw = record[records.DRAW + phase] * (table[row + WIRED] >> phase & 1)
        if draw != table[row + DRAW + phase]:
            table[row + DRAW + phase] = draw
            to_do |= TO_WEIGH
        phase += 1
    if to_do != 0 or hold != table[row + HOLD] or counted != table[row + COUNTED]:
        to_do |= TO_WEIGH | TO_TELL
        flags |= TELL_HOLD
    if flags & UNSENT:
        due[table[row + CHILD]] = 1
    table[row + PHASES] = phases
    table[row + COUNTED] = counted
    table[row + GRANT] = grant
    table[row + OUT] = out
    table[row + HOLD] = hold
    table[row + FLAGS] = flags
    return to_do


@micropython.viper
def take_want(table: ptr16, row: int, record: ptr32, fallback: int) -> int:
    """Enter the want from a record, but no higher want or claim than the plan gives that charger."""
    want = record[records.WANT] if record[records.WANT] < table[row + MOST] else table[row + MOST]
    least = record[records.LEAST] if record[records.LEAST] < want else want
    claim = record[records.CLAIM]
    if claim > table[row + MOST_CLAIM]:
        claim = table[row + MOST_CLAIM]
    if least < fallback:
        least = fallback
    to_do = 0
    if want != table[row + WANT] or record[records.WHY] != table[row + WANT_WHY]:
        to_do = TO_SHARE
    if (
        least != table[row + LEAST]
        or claim != table[row + CLAIM]
        or record[records.RANK] != table[row + RANK]
    ):
        to_do = TO_SHARE | TO_TELL
        table[row + FLAGS] = table[row + FLAGS] | TELL_WANT
    table[row + WANT] = want
    table[row + LEAST] = least
    table[row + CLAIM] = claim
    table[row + RANK] = record[records.RANK]
    table[row + WANT_WHY] = record[records.WHY]
    return to_do


@micropython.viper
def give_up(table: ptr16, slot: int, end: int, terms: ptr32, gone: int) -> int:
    """These chargers are out of reach. If they are `gone` too, their cars have had time to stop."""
    row = slot * ROW
    while row < end * ROW:
        flags = table[row + FLAGS] | STUCK | TELL_HOLD
        if gone:
            flags = flags & ~(UNSENT | LOWERED | SENT) | VOID | TELL_WANT
            if terms[_HAS_PARENT]:
                table[row + ALLOWED] = 0
            table[row + GRANT] = table[row + WANT] = table[row + CLAIM] = table[row + COUNTED] = 0
            table[row + DRAW] = table[row + DRAW + 1] = table[row + DRAW + 2] = 0
            table[row + HOLD] = table[row + LEAST] = terms[_FALLBACK]
            table[row + PHASES] = table[row + WIRED]
            table[row + WANT_WHY] = WHY_SILENT
        table[row + OUT] = table[row + HOLD]
        table[row + FLAGS] = flags
        row += ROW
    return TO_TELL | TO_CHECK | TO_WEIGH | TO_SHARE


class Ledger:
    """`totals_ca[HOLD_CA + phase]` and the like are always up to date. Until `set_ceiling`, nothing rises."""

    def __init__(self, config: Config, slots: Slots, subleases: Subleases) -> None:
        self.totals_ca = ints(_CEILING_CA + 3)
        self._slots = slots
        self._subleases = subleases
        self._terms = ints(_IN_PART + 1)
        self._terms[_FALLBACK] = config.fallback_ca
        self._terms[_HAS_PARENT] = config.address
        self._terms[_GRAIN] = config.grain_ca
        self._terms[_LEAST_RAISE] = config.least_raise_ca
        account(slots.table, 0, slots.count, self.totals_ca, 1)

    def set_ceiling(self, phase: int, ceiling_ca: int) -> None:
        assert ceiling_ca >= 0
        self.totals_ca[_CEILING_CA + phase] = ceiling_ca

    def lift(self, first: int, end: int, in_part: bool, now: int) -> bool:
        """Raise grants to what is proposed for them, and return whether any is left short of that."""
        slots = self._slots
        if slots.to_do & TO_WEIGH or not self._subleases.is_reading_fresh(now):
            return True  # The ceiling is out of date.
        self._terms[_IN_PART] = 1 if in_part else 0
        outcome = lift(slots.table, first, end, self.totals_ca, self._terms, slots.due)
        slots.to_do |= outcome & TO_WEIGH
        return outcome >= _SHORT

    def lower(self, first: int, end: int) -> None:
        lower(self._slots.table, first, end, self._slots.due)

    def cut(self, first: int, end: int, factors: Ints, pauses: bytearray) -> None:
        """`factors` are by mask, and `pauses` has a bit for each slot."""
        cut(self._slots.table, first, end, factors, pauses, self.totals_ca, self._slots.due)

    def send(self, child: int, first: int, end: int, now: int) -> int:
        """A poll has the grants of these slots, which begin with the child's first unsent one.

        Return its lease. That is 0 if a lowered grant has not fitted into this poll, so that the child
        cannot go on with the higher one.
        """
        table = self._slots.table
        last = self._slots.first[child + 1]
        if first < end:
            set_flag(table, first, end, SENT)
            if find_flag(table, end, last, LOWERED) < last:
                return 0
        return self._subleases.offer_ms(child, now)

    def confirm(self, first: int, end: int) -> None:
        """A report has answered the poll that had the grants of these slots."""
        table = self._slots.table
        account(table, first, end, self.totals_ca, -1)
        confirm(table, first, end)
        account(table, first, end, self.totals_ca, 1)

    def take(self, slot: int, record: Ints) -> None:
        slots = self._slots
        table = slots.table
        account(table, slot, slot + 1, self.totals_ca, -1)
        slots.to_do |= take_hold(table, slot * ROW, record, self._terms, slots.due)
        account(table, slot, slot + 1, self.totals_ca, 1)
        if record[records.HAS_WANT]:
            slots.to_do |= take_want(table, slot * ROW, record, self._terms[_FALLBACK])

    def miss(self, child: int, now: int) -> bool:
        """A child has not answered. Return whether it is still taken to be within reach."""
        slots = self._slots
        before = self._subleases.presence[child]
        presence = self._subleases.miss(child, now)
        if presence != before:
            first = slots.first[child]
            end = slots.first[child + 1]
            account(slots.table, first, end, self.totals_ca, -1)
            slots.to_do |= give_up(slots.table, first, end, self._terms, 1 if presence == GONE else 0)
            account(slots.table, first, end, self.totals_ca, 1)
        return presence == LIVE
