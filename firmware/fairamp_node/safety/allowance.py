"""What a node's parent allows each charger below it. No grant of the node's own stays above that.

An allowance rises only by a poll that follows the latest report, and under a lease. Anyone may lower it.
"""

from ..compat import const, ints, micropython, ptr8, ptr16, ptr32
from ..config import Config
from ..slots import (
    ALLOWANCE,
    ALLOWED,
    ASKED_FOR,
    CALL,
    CHILD,
    FLAGS,
    GRANT,
    HOLD,
    LEAST,
    LOWERED,
    MOST,
    NEAR_BITS,
    OUT,
    PAUSE,
    PHASES,
    ROW,
    SENT,
    SHARE,
    STUCK,
    TELL_HOLD,
    TOLD,
    UNSENT,
    VOID,
    WANT,
    WANTS,
    Slots,
    clear,
)
from ..terms import WHOLE_BITS

_CUT_EFFORT = const(200)
_LAPSE_EFFORT = const(140)


@micropython.viper
def allow(table: ptr16, count: int, window: ptr16, due: ptr8, leased: int) -> int:
    """Take a poll's grants. The parent is told wherever it would count more as held than there is."""
    events = 0
    slot = window[0]
    index = 0
    while index < window[1] and slot < count:
        row = slot * ROW
        flags = table[row + FLAGS]
        before = table[row + ALLOWED]
        allowed = window[2 + index]
        if allowed > table[row + MOST]:
            allowed = table[row + MOST]
        if allowed > before and (leased == 0 or flags & VOID != 0):
            allowed = before
            flags |= TELL_HOLD
        if allowed != before:
            table[row + ALLOWED] = allowed
            events |= ALLOWANCE
            if allowed == 0 or before == 0:
                events |= WANTS  # The parent has admitted or paused a car.
            share = table[row + SHARE]
            if share != table[row + WANT] or share != table[row + ASKED_FOR]:
                if share > table[row + ASKED_FOR]:
                    share = table[row + ASKED_FOR]
                if share > before + (before >> NEAR_BITS) and share <= allowed + (allowed >> NEAR_BITS):
                    events |= WANTS  # The share has come to matter.
            if allowed < before and before > table[row + HOLD]:
                flags |= TELL_HOLD
        if allowed < table[row + GRANT]:
            table[row + GRANT] = allowed
            flags = flags & ~SENT | UNSENT | LOWERED
            due[table[row + CHILD]] = 1
        if flags & TELL_HOLD:
            events |= TOLD
        table[row + FLAGS] = flags
        slot += 1
        index += 1
    return events


@micropython.viper
def lapse(table: ptr16, count: int, due: ptr8, fallback: int) -> int:
    row = 0
    while row < count * ROW:
        flags = table[row + FLAGS] | TELL_HOLD | VOID
        table[row + ALLOWED] = fallback
        if table[row + GRANT] > fallback:
            table[row + GRANT] = fallback
            flags = flags & ~SENT | UNSENT | LOWERED
            due[table[row + CHILD]] = 1
        table[row + FLAGS] = flags
        row += ROW
    return TOLD | ALLOWANCE | WANTS


@micropython.viper
def shrink(table: ptr16, count: int, factors: ptr32, sums: ptr32) -> int:
    """Apply the parent's cut, and sum what is allowed then. `factors` are by mask."""
    events = ALLOWANCE
    row = 0
    end = count * ROW
    while row < end:
        before = table[row + ALLOWED]
        allowed = before
        least = table[row + LEAST]
        flags = table[row + FLAGS]
        if flags & PAUSE:
            allowed = 0
            events |= WANTS
        elif allowed > least:
            allowed = least + ((allowed - least) * factors[table[row + PHASES]] >> WHOLE_BITS)
        table[row + ALLOWED] = allowed
        if allowed < before and before > table[row + HOLD]:
            table[row + FLAGS] = flags | TELL_HOLD
            events |= TOLD
        if flags & STUCK:
            allowed = table[row + OUT]  # The parent makes room for it.
        sums[table[row + PHASES]] = sums[table[row + PHASES]] + allowed
        row += ROW
    return events


class Allowance:
    """Each method returns what has happened."""

    def __init__(self, config: Config, slots: Slots) -> None:
        self.sums = ints(8)  # of what the last cut left
        self._slots = slots
        self._fallback_ca = config.fallback_ca

    def take(self, window: ptr16, leased: bool) -> int:
        slots = self._slots
        slots.effort += CALL + _CUT_EFFORT * window[1]
        return allow(slots.table, slots.count, window, slots.due, 1 if leased else 0)

    def cut(self, factors: ptr32) -> int:
        """Shrink every allowance, and take it from the slots that are marked PAUSE."""
        slots = self._slots
        slots.effort += CALL + _CUT_EFFORT * slots.count
        clear(self.sums, 0, 8)
        return shrink(slots.table, slots.count, factors, self.sums)

    def lapse(self, reserved: bool) -> int:
        """The lease is over. The fallback is left if this plan is known to have `reserved` it."""
        slots = self._slots
        slots.effort += CALL + _LAPSE_EFFORT * slots.count
        return lapse(slots.table, slots.count, slots.due, self._fallback_ca if reserved else 0)
