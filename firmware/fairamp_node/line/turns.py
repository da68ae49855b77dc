"""Which real cars charge, when there is not 6 A for all.

Cars are admitted in order of rank for as long as they fit. A car that a household has forced to pause starts
again only within the lowest capacity of the last few minutes, and each further pause doubles how far back
that looks. So a load that cycles pauses a car a few times, not on every cycle. The cars that charge, and
those with fewer pauses, take up the capacity in between.
"""

from ..compat import Ints, const, ints
from ..safety.ledger import Ledger
from ..slots import Slots, sum_by_phase

_UNSEEN_MA = const(0x10000000)
_FIRST_MEMORY_MIN = const(8)
_LEVELS = const(4)
_LONGEST_MEMORY_MIN = const(_FIRST_MEMORY_MIN << (_LEVELS - 1))
_FORGET_MIN = const(240)


class Turns:
    def __init__(self, slots: Slots, ledger: Ledger, min_ma: int) -> None:
        self.memory_min = 0  # the longest that any car looks back; 0 while no pause is remembered
        self._slots = slots
        self._ledger = ledger
        self._min_ma = min_ma
        self._order = ints(slots.count)
        for slot in range(slots.count):
            self._order[slot] = slot
        self._pauses = bytearray(slots.count)
        self._sums_ma = ints(3)
        self._used_ma = ints(3)
        self._latest_ma = ints(3, _UNSEEN_MA)
        self._lows_ma = ints(3 * _LONGEST_MEMORY_MIN, _UNSEEN_MA)  # of each minute and phase, latest first
        self._rooms_ma = ints(3 * _LEVELS, _UNSEEN_MA)  # for a start after one pause, two, and so on
        self._calm_min = 0

    def observe(self, capacity_ma: "list[int]") -> None:
        """Note a capacity that is known for certain."""
        for phase in range(3):
            self._latest_ma[phase] = capacity_ma[phase]
            if self.memory_min and capacity_ma[phase] < self._lows_ma[phase]:
                self._lows_ma[phase] = capacity_ma[phase]
                self._find_rooms(phase)

    def pass_minute(self) -> bool:
        """Return whether the room for starts may have grown."""
        lows_ma = self._lows_ma
        self._calm_min += 1
        if self._calm_min >= _FORGET_MIN:
            self.memory_min = 0
            for slot in range(self._slots.count):
                self._pauses[slot] = 0
        for at in range(3 * _LONGEST_MEMORY_MIN - 1, -1, -1):
            if not self.memory_min:
                lows_ma[at] = _UNSEEN_MA
            else:
                lows_ma[at] = lows_ma[at - 3] if at >= 3 else self._latest_ma[at]
        return self._find_rooms(0) | self._find_rooms(1) | self._find_rooms(2)

    def admit(self, share_ma: Ints, capacity_ma: "list[int]", certain: bool) -> None:
        """Set to 0 the shares of the cars that must wait. `certain` is False while a fault hides capacity."""
        slots = self._slots
        grant_ma = self._ledger.grant_ma
        sum_by_phase(share_ma, slots.phases, slots.count, self._sums_ma)
        crowded = self.memory_min > 0
        for phase in range(3):
            self._used_ma[phase] = 0
            if self._sums_ma[phase] > capacity_ma[phase]:
                crowded = True
        if not crowded:
            return
        self._sort()
        started = False
        for slot in self._order:
            if not self._ledger.want_ma[slot]:
                self._pauses[slot] = 0
            elif share_ma[slot] >= self._min_ma and self._fit(slot, not grant_ma[slot], capacity_ma):
                started = started or not grant_ma[slot]
            else:
                share_ma[slot] = 0
        if certain and not started:  # Or else it is a change of turns.
            self._count_pauses(share_ma)

    def _count_pauses(self, share_ma: Ints) -> None:
        ledger = self._ledger
        for slot in range(self._slots.count):
            if ledger.grant_ma[slot] and ledger.want_ma[slot] and not share_ma[slot]:
                self._pauses[slot] = min(self._pauses[slot] + 1, _LEVELS)
                self.memory_min = max(self.memory_min, _FIRST_MEMORY_MIN << (self._pauses[slot] - 1))
                self._calm_min = 0

    def _find_rooms(self, phase: int) -> bool:
        """Return whether one has changed."""
        changed = False
        low_ma = _UNSEEN_MA
        minute = 0
        for level in range(_LEVELS):
            while minute < _FIRST_MEMORY_MIN << level:
                if self._lows_ma[3 * minute + phase] < low_ma:
                    low_ma = self._lows_ma[3 * minute + phase]
                minute += 1
            changed = changed or low_ma != self._rooms_ma[3 * level + phase]
            self._rooms_ma[3 * level + phase] = low_ma
        return changed

    def _fit(self, slot: int, starting: bool, capacity_ma: "list[int]") -> bool:
        mask = self._slots.phases[slot]
        level = self._pauses[slot] - 1 if starting else -1
        for phase in range(3):
            if mask >> phase & 1:
                need_ma = self._used_ma[phase] + self._min_ma
                if need_ma > capacity_ma[phase] or (
                    level >= 0 and need_ma > self._rooms_ma[3 * level + phase]
                ):
                    return False
        for phase in range(3):
            if mask >> phase & 1:
                self._used_ma[phase] += self._min_ma
        return True

    def _sort(self) -> None:
        """Sort by insertion, since ranks change slowly."""
        order = self._order
        rank = self._slots.rank
        for index in range(1, len(order)):
            slot = order[index]
            while index and rank[order[index - 1]] > rank[slot]:
                order[index] = order[index - 1]
                index -= 1
            order[index] = slot
