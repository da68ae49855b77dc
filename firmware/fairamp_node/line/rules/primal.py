"""The projection of the paper's Algorithm 2, repaired so that no budget goes below its floor.

As printed, it takes the same amount from every budget, even from those that have less. A charger cannot
draw a negative current, so the others then overload the line. Here each budget stops at the floor and the
rest make up the difference, which is the Euclidean projection onto {b ≥ floor, Σb ≤ c}.
"""

from ...compat import Ints, ints, micropython, ptr8, ptr32
from ...slots import Slots, sum_by_phase
from ...wire.frames import MAX_CHARGER_MA


@micropython.viper
def shifted_sum(budget: ptr32, phases: ptr8, count: int, bit: int, floor: int, shift: int, store: int) -> int:
    """Return one phase's sum with `shift` taken from each budget, and keep the results if `store`."""
    total = 0
    for slot in range(count):
        if phases[slot] & bit:
            value = budget[slot]
            if value > floor:
                value -= shift
                if value < floor:
                    value = floor
                if store:
                    budget[slot] = value
            total += value
    return total


class Primal:
    def __init__(self, slots: Slots, floor_ma: int) -> None:
        self.priced = False
        self._slots = slots
        self._floor_ma = floor_ma
        self._sums_ma = ints(3)

    def lower(self, budget_ma: Ints, capacity_ma: "list[int]", above: Ints, prices: Ints) -> None:
        """Lower the budgets until they fit. The phase that is furthest over goes first."""
        slots = self._slots
        for _ in range(3):
            sum_by_phase(budget_ma, slots.phases, slots.count, self._sums_ma)
            worst = 0
            for phase in range(1, 3):
                if self._sums_ma[phase] - capacity_ma[phase] > self._sums_ma[worst] - capacity_ma[worst]:
                    worst = phase
            if self._sums_ma[worst] <= capacity_ma[worst]:
                return
            self._project(budget_ma, 1 << worst, capacity_ma[worst])

    def _project(self, budget_ma: Ints, bit: int, capacity_ma: int) -> None:
        slots = self._slots
        too_little = 0
        enough = MAX_CHARGER_MA
        while enough - too_little > 1:
            shift = (too_little + enough) >> 1
            if shifted_sum(budget_ma, slots.phases, slots.count, bit, self._floor_ma, shift, 0) > capacity_ma:
                too_little = shift
            else:
                enough = shift
        shifted_sum(budget_ma, slots.phases, slots.count, bit, self._floor_ma, enough, 1)
