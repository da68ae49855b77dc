"""Which real cars charge, when there is not 6 A for all.

Cars are admitted in order of rank for as long as they fit. Once a household has forced a pause, a car
*starts* only within the lowest capacity of the recent past, and each further pause doubles how far back that
looks. So a load that cycles pauses a car a few times, not on every cycle. The cars that charge take up the
capacity in between.
"""

from .compat import Ints, const, ints
from .slots import Slots, sum_by_phase

_UNSEEN_MA = const(0x10000000)
_FIRST_MEMORY_MIN = const(2)
_LONGEST_MEMORY_MIN = const(64)
_FORGET_MIN = const(240)


class Turns:
    def __init__(self, slots: Slots, min_ma: int) -> None:
        self.memory_min = 0  # 0 while no pause is remembered
        self._slots = slots
        self._min_ma = min_ma
        self._order = ints(slots.count)
        for slot in range(slots.count):
            self._order[slot] = slot
        self._sums_ma = ints(3)
        self._used_ma = ints(3)
        self._latest_ma = ints(3, _UNSEEN_MA)
        self._low_now_ma = ints(3, _UNSEEN_MA)
        self._low_before_ma = ints(3, _UNSEEN_MA)
        self._span_min = 0
        self._calm_min = 0

    def observe(self, capacity_ma: "list[int]") -> None:
        """Note a capacity that is known for certain."""
        for phase in range(3):
            self._latest_ma[phase] = capacity_ma[phase]
            if self.memory_min:
                self._low_now_ma[phase] = min(self._low_now_ma[phase], capacity_ma[phase])

    def pass_minute(self) -> bool:
        """Return whether the room for starts may have grown."""
        self._calm_min += 1
        self._span_min += 1
        if self._calm_min >= _FORGET_MIN:
            self.memory_min = 0
        elif self._span_min < self.memory_min:
            return False
        self._span_min = 0
        for phase in range(3):
            self._low_before_ma[phase] = self._low_now_ma[phase] if self.memory_min else _UNSEEN_MA
            self._low_now_ma[phase] = self._latest_ma[phase] if self.memory_min else _UNSEEN_MA
        return True

    def admit(self, share_ma: Ints, grant_ma: Ints, capacity_ma: "list[int]", certain: bool) -> None:
        """Set to 0 the shares of the cars that must wait. `certain` is False while a fault hides capacity."""
        slots = self._slots
        sum_by_phase(share_ma, slots.phases, slots.count, self._sums_ma)
        crowded = False
        for phase in range(3):
            self._used_ma[phase] = 0
            if self._sums_ma[phase] > min(capacity_ma[phase], self._start_room_ma(phase)):
                crowded = True
        if not crowded:
            return
        self._sort()
        paused = started = False
        for slot in self._order:
            if not share_ma[slot]:
                continue
            if share_ma[slot] >= self._min_ma and self._fit(
                slots.phases[slot], not grant_ma[slot], capacity_ma
            ):
                started = started or not grant_ma[slot]
            else:
                share_ma[slot] = 0
                paused = paused or grant_ma[slot] > 0
        if paused and not started and certain and (self._calm_min or not self.memory_min):
            self.memory_min = min(max(2 * self.memory_min, _FIRST_MEMORY_MIN), _LONGEST_MEMORY_MIN)
            self._calm_min = self._span_min = 0

    def _start_room_ma(self, phase: int) -> int:
        return min(self._low_now_ma[phase], self._low_before_ma[phase])

    def _fit(self, mask: int, starting: bool, capacity_ma: "list[int]") -> bool:
        for phase in range(3):
            if mask >> phase & 1:
                need_ma = self._used_ma[phase] + self._min_ma
                if need_ma > capacity_ma[phase] or (starting and need_ma > self._start_room_ma(phase)):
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
