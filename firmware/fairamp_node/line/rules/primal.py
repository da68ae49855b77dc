"""The projection of the paper's Algorithm 2, repaired so that no budget goes below its floor.

As printed, it takes the same amount from every budget, even from those that have less. A charger cannot
draw a negative current, so the others then overload the line. Here each budget stops at the floor and the
rest make up the difference, which is the Euclidean projection onto {b ≥ floor, Σb ≤ c}.
"""

from ...compat import Ints, const, ints, micropython, ptr16
from ...slots import CALL, LEAST, PHASES, ROW, TRIAL, Slots
from ...terms import MAX_CHARGER_CA
from .search import Search, total_trials

_NO_PHASE = const(-1)
_SLOT_EFFORT = const(110)


@micropython.viper
def shifted_sum(table: ptr16, count: int, bit: int, shift: int, store: int) -> int:
    """Return one phase's sum with `shift` taken from each budget, and keep the results if `store`."""
    total = 0
    row = 0
    end = count * ROW
    while row < end:
        if table[row + PHASES] & bit:
            budget = table[row + TRIAL]
            least = table[row + LEAST]
            if budget > least:
                budget = budget - shift if budget - shift > least else least
                if store:
                    table[row + TRIAL] = budget
            total += budget
        row += ROW
    return total


class Primal:
    """A rule lowers the trial shares until they fit: `begin`, and then `advance` until that returns True."""

    def __init__(self, slots: Slots) -> None:
        self.prices = ints(3)  # for the line nodes below; this rule has none
        self.totals_ca = ints(3)  # of the result
        self._slots = slots
        self._sums = ints(9)
        self._capacity_ca = self.totals_ca
        self._search = Search()
        self._phase = _NO_PHASE
        self._done = 0  # a mask of the phases that have been projected
        self._found = False

    def pass_on(self) -> None:
        """All wants fit, so there is nothing to lower."""

    def begin(self, capacity_ca: Ints) -> None:
        self._capacity_ca = capacity_ca
        self._phase = _NO_PHASE
        self._done = 0

    def advance(self) -> bool:
        slots = self._slots
        search = self._search
        if self._phase == _NO_PHASE:
            return not self._choose()
        slots.effort += 2 * CALL + _SLOT_EFFORT * slots.count
        if self._found:
            shifted_sum(slots.table, slots.count, 1 << self._phase, -search.best, 1)
            self._phase = _NO_PHASE
        else:
            total_ca = shifted_sum(slots.table, slots.count, 1 << self._phase, -search.trial, 0)
            self._found = search.narrow(total_ca <= self._capacity_ca[self._phase])
        return False

    def _choose(self) -> bool:
        """Begin with the phase that is furthest over, and return whether there is one."""
        total_trials(self._slots, self._sums, self.totals_ca)
        worst_ca = 0
        for phase in range(3):
            excess_ca = self.totals_ca[phase] - self._capacity_ca[phase]
            if excess_ca > worst_ca and not self._done >> phase & 1:
                worst_ca = excess_ca
                self._phase = phase
        if worst_ca:
            self._done |= 1 << self._phase
            self._found = False
            self._search.begin(-MAX_CHARGER_CA, 0, self._search.best, 1)
        return worst_ca > 0
