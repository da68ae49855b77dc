"""Weighted water-filling: lower each share to min(share, weight × level), with the level as high as fits.

From the leaves to the root, that gives the exact optimum if the chargers below a node are all three-phase or
all single-phase. A mix couples the phases, since a three-phase charger pays the *price* (1 / level) of all
three. A node with a mix finds its three prices by coordinate descent, none lower than the price that its
parent sends down. That fixes the three-phase level, and single-phase chargers fill what is left. The
nodes below answer new prices with new wants, so that exchange is damped, and ends after a few rounds.
"""

from ...compat import Ints, const, ints, micropython, ptr8, ptr32
from ...config import ALL_PHASES
from ...slots import Slots, sum_by_phase
from ...wire.frames import MAX_CHARGER_MA, MAX_PRICE

_FULL = MAX_CHARGER_MA << 4  # Levels are in 1/16 mA for each unit of weight.
_SWEEPS = const(24)
_ROUNDS = const(16)


@micropython.viper
def filled_sum(
    share: ptr32,
    weight: ptr8,
    phases: ptr8,
    count: int,
    bit: int,
    floor: int,
    one: int,
    three: int,
    store: int,
) -> int:
    """Return a phase's sum at the single and three-phase levels, and keep the shares if `store`."""
    total = 0
    for slot in range(count):
        mask = phases[slot]
        if mask & bit:
            value = (weight[slot] * (three if mask == 7 else one)) >> 4
            if value < floor:
                value = floor
            if value >= share[slot]:
                value = share[slot]
            elif store:
                share[slot] = value
            total += value
    return total


def _level(price: int) -> int:
    return min(MAX_PRICE // price, _FULL) if price > 0 else _FULL


class Waterfill:
    def __init__(self, slots: Slots, floor_ma: int) -> None:
        three_phase = sum(1 for mask in slots.phases if mask == ALL_PHASES)
        self.priced = 0 < three_phase < slots.count
        self._slots = slots
        self._floor_ma = floor_ma
        self._sums_ma = ints(3)
        self._prices = ints(3)
        self._digest = -1
        self._rounds = 0
        self._damping = [0, 0, 0]
        self._gaps = [0, 0, 0]

    def lower(self, share_ma: Ints, capacity_ma: "list[int]", above: Ints, prices: Ints) -> None:
        """Lower the shares until they fit. `above` has the parent's prices, and `prices` gets this node's."""
        slots = self._slots
        if self.priced:
            self._price_phases(share_ma, capacity_ma, above, prices)
        for _ in range(3):
            sum_by_phase(share_ma, slots.phases, slots.count, self._sums_ma)
            tightest = -1
            for phase in range(3):
                over = self._sums_ma[phase] > capacity_ma[phase]
                if over and (tightest < 0 or capacity_ma[phase] < capacity_ma[tightest]):
                    tightest = phase
            if tightest < 0:
                return
            self._fill(share_ma, 1 << tightest, capacity_ma[tightest])

    def _sum(self, share_ma: Ints, bit: int, one: int, three: int, store: int) -> int:
        slots = self._slots
        return filled_sum(
            share_ma, slots.weight, slots.phases, slots.count, bit, self._floor_ma, one, three, store
        )

    def _fill(self, share_ma: Ints, bit: int, capacity_ma: int) -> None:
        """Fill one phase. In a mix, the three-phase chargers have their shares already."""
        fits = 0
        too_high = _FULL
        while too_high - fits > 1:
            level = (fits + too_high) >> 1
            if self._sum(share_ma, bit, level, _FULL if self.priced else level, 0) > capacity_ma:
                too_high = level
            else:
                fits = level
        self._sum(share_ma, bit, fits, _FULL if self.priced else fits, 1)

    def _price_phases(self, share_ma: Ints, capacity_ma: "list[int]", above: Ints, prices: Ints) -> None:
        own = self._prices
        level = _FULL
        for phase in range(3):
            own[phase] = max(own[phase], above[phase])
        for _ in range(_SWEEPS):
            level = _FULL
            moved = False
            for phase in range(3):
                others = own[0] + own[1] + own[2] - own[phase]
                price = self._clearing_price(share_ma, 1 << phase, capacity_ma[phase], others)
                level = min(level, 0 if price > MAX_PRICE else _level(price + others))
                price = min(max(price, above[phase]), MAX_PRICE)
                moved = moved or abs(price - own[phase]) > (price + others) >> 10
                own[phase] = price
            if not moved:
                break
        self._sum(share_ma, ALL_PHASES, _FULL, level, 1)
        if self._is_new_problem(share_ma, capacity_ma, above):
            self._rounds = 0
            for phase in range(3):
                self._damping[phase] = self._gaps[phase] = 0
        if self._rounds < _ROUNDS:
            self._publish(prices)

    def _is_new_problem(self, share_ma: Ints, capacity_ma: "list[int]", above: Ints) -> bool:
        """Return whether more has changed than the line nodes below can have, in answer to the prices."""
        digest = 0
        for slot in range(self._slots.count):
            digest = (digest * 31 + (self._slots.weight[slot] if share_ma[slot] else 0)) % 65521
        for phase in range(3):
            digest = (digest * 31 + capacity_ma[phase] + above[phase]) % 65521
        new = digest != self._digest
        self._digest = digest
        return new

    def _publish(self, prices: Ints) -> None:
        """Move the prices that go down towards this node's own, by half as much after each overshoot."""
        own = self._prices
        least = max(own[0] + own[1] + own[2], prices[0] + prices[1] + prices[2]) >> 8
        moved = False
        for phase in range(3):
            gap = own[phase] - prices[phase]
            if gap < 0 < self._gaps[phase] or self._gaps[phase] < 0 < gap:
                self._damping[phase] = min(self._damping[phase] + 1, _ROUNDS)
            self._gaps[phase] = gap
            if abs(gap) >> self._damping[phase] > least:
                prices[phase] += gap >> self._damping[phase]
                moved = True
        if moved:
            self._rounds += 1

    def _clearing_price(self, share_ma: Ints, bit: int, capacity_ma: int, others: int) -> int:
        """Return the lowest price at which a phase fits. Below 0, it lowers three-phase chargers only."""
        too_low = -others
        if self._sum(share_ma, bit, _FULL, _FULL, 0) <= capacity_ma:
            return too_low
        fits = MAX_PRICE + 1
        while fits - too_low > 1:
            price = (too_low + fits) >> 1
            if self._sum(share_ma, bit, _level(price), _level(price + others), 0) > capacity_ma:
                too_low = price
            else:
                fits = price
        return fits
