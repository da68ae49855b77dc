"""Raising grants towards their shares, as the ledger allows.

When cars follow a raise, the meter shows it before their reports do. On a bus too slow to wait for those, a
round of raises is *paced*: kept so small that it is harmless even if it is taken for a household's.
"""

from ..compat import Ints, const, ints, micropython, ptr16, ptr32
from ..config import Config
from ..safety.ledger import HOLD_CA, OUT_CA, Ledger
from ..slots import (
    ALLOWED,
    CALL,
    CHILD,
    CHUNK,
    DRAW,
    FLAGS,
    GRANT,
    LEAST,
    LOWERED,
    PHASES,
    ROW,
    SENT,
    SHARE,
    SLICE,
    STUCK,
    UNSENT,
    WAITING,
    Slots,
    spread,
)
from ..terms import MAX_CHARGER_CA
from ..ticks import Timer

_SCAN_EFFORT = const(80)
_RAISE_EFFORT = const(13000)
_STEPS_EFFORT = const(20000)


@micropython.viper
def find_short(table: ptr16, slot: int, count: int, least_raise: int, steps: ptr32) -> int:
    """Return the first slot from here whose grant should rise, or else the count.

    `steps` has the largest raise by mask. A slot that needs more is passed over, and that sets `steps[0]`.
    """
    row = slot * ROW
    while slot < count:
        grant = table[row + GRANT] + least_raise
        short = table[row + SHARE] >= grant and table[row + ALLOWED] >= grant
        if short and table[row + FLAGS] & (STUCK | WAITING) == 0:
            most = table[row + GRANT] + steps[table[row + PHASES]]
            if most >= grant and most >= table[row + LEAST]:
                break
            steps[0] = 1
        slot += 1
        row += ROW
    return slot


@micropython.viper
def find_fullest(table: ptr16, count: int, phases: int) -> int:
    """Return the row of the car within these phases that draws the most above its least."""
    fullest = 0
    most = 0
    row = 0
    while row < count * ROW:
        if table[row + PHASES] | phases == phases and table[row + FLAGS] & STUCK == 0:
            above = table[row + DRAW] if table[row + DRAW] < table[row + GRANT] else table[row + GRANT]
            above -= table[row + LEAST]
            if above > most:
                most = above
                fullest = row
        row += ROW
    return fullest if most else -1


class Raising:
    def __init__(self, config: Config, slots: Slots, ledger: Ledger) -> None:
        self.short = False  # The last sweep has left some grant below its share.
        self.round = Timer()  # runs while cars may be following paced raises
        self._config = config
        self._slots = slots
        self._ledger = ledger
        self._slot = 0
        self._raised_ca = ints(3)  # in this round
        self._steps_ca = ints(8)

    def advance(self, capacity_ca: Ints, polling: bool, now: int) -> bool:
        """Go on with a sweep over the slots, and return whether it has ended.

        While the bus is `polling` for news, holds may be about to fall.
        """
        slots = self._slots
        if not self._slot:
            self.short = False
        steps_ca = self._bound_steps(capacity_ca)
        while True:
            end = self._slot + CHUNK if self._slot + CHUNK < slots.count else slots.count
            slot = find_short(slots.table, self._slot, end, self._config.least_raise_ca, steps_ca)
            self.short = self.short or steps_ca[0] != 0
            slots.effort += CALL + _SCAN_EFFORT * (slot - self._slot)
            if slot == slots.count:
                self._slot = 0
                return True
            self._slot = slot
            if slot < end:
                self._slot += 1
                slots.effort += _RAISE_EFFORT
                self._raise(slot, capacity_ca, polling, now)
            if slots.effort >= 2 * SLICE:  # Getting ready has taken one.
                return False

    def dip(self, phases: int, by_ca: int) -> None:
        """Lower one car's draw a little, but not below its least, to see if the meter shows it."""
        slots = self._slots
        table = slots.table
        slots.effort += CALL + 2 * _SCAN_EFFORT * slots.count
        row = find_fullest(table, slots.count, phases)
        if row < 0:
            return
        grant_ca = min(table[row + DRAW], table[row + GRANT]) - by_ca
        table[row + GRANT] = max(grant_ca, table[row + LEAST])
        table[row + FLAGS] = table[row + FLAGS] & ~SENT | UNSENT | LOWERED
        slots.due[table[row + CHILD]] = 1
        self.short = True

    def _raise(self, slot: int, capacity_ca: Ints, polling: bool, now: int) -> None:
        config = self._config
        table = self._slots.table
        row = slot * ROW
        before_ca = table[row + GRANT]
        target_ca = table[row + SHARE] if table[row + SHARE] < table[row + ALLOWED] else table[row + ALLOWED]
        grant_ca = self._ledger.highest_ca(slot, capacity_ca)
        if grant_ca >= target_ca:
            grant_ca = target_ca
        elif polling or self._is_settling(table[row + PHASES]):
            grant_ca = 0  # Raises are few, so it waits for the whole step.
        if config.paced and grant_ca > before_ca:
            grant_ca = self._paced_ca(row, grant_ca, capacity_ca)
        if grant_ca < target_ca:
            self.short = True
            grant_ca -= grant_ca % config.grain_ca
        if grant_ca < before_ca + config.least_raise_ca or grant_ca < table[row + LEAST]:
            return
        self._slots.effort += 3 * CALL
        self._ledger.raise_to(slot, grant_ca)
        if config.paced:
            for phase in range(3):
                if not self.round.armed:
                    self._raised_ca[phase] = 0
                if table[row + PHASES] >> phase & 1:
                    self._raised_ca[phase] += grant_ca - before_ca
            self.round.start(now, config.follow_ms + config.doubt_ms + 4 * config.period_ms)

    def _is_settling(self, phases: int) -> bool:
        totals_ca = self._ledger.totals_ca
        for phase in range(3):
            if phases >> phase & 1 and totals_ca[HOLD_CA + phase] > totals_ca[OUT_CA + phase]:
                return True
        return False

    def _bound_steps(self, capacity_ca: Ints) -> Ints:
        """Return what is left of a round, by mask, so that a sweep spends no time on what cannot fit it."""
        steps_ca = self._steps_ca
        steps_ca[0] = 0
        for phase in range(3):
            raised_ca = self._raised_ca[phase] if self.round.armed else 0
            step_ca = self._step_ca(phase, raised_ca, capacity_ca) if raised_ca else MAX_CHARGER_CA
            steps_ca[1 << phase] = step_ca if step_ca > 0 else 0
        spread(steps_ca)
        self._slots.effort += _STEPS_EFFORT
        return steps_ca

    def _step_ca(self, phase: int, raised_ca: int, capacity_ca: Ints) -> int:
        free_ca = capacity_ca[phase] - self._ledger.totals_ca[HOLD_CA + phase]
        return (free_ca + self._config.rating_ca - self._config.limit_ca - raised_ca) >> 1

    def _paced_ca(self, row: int, grant_ca: int, capacity_ca: Ints) -> int:
        """Return a grant whose step would fit the rating twice.

        The first of a round may be any that a report will explain: a measured draw, or a car that starts.
        """
        config = self._config
        table = self._slots.table
        self._slots.effort += 3 * CALL
        before_ca = table[row + GRANT]
        for phase in range(3):
            raised_ca = self._raised_ca[phase] if self.round.armed else 0
            if table[row + PHASES] >> phase & 1 and (raised_ca or (before_ca and not config.measured)):
                step_ca = self._step_ca(phase, raised_ca, capacity_ca)
                if before_ca + step_ca < grant_ca:
                    grant_ca = before_ca + step_ca if before_ca and not config.measured else 0
        return grant_ca
