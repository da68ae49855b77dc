"""Weighted water-filling: lower each share to min(share, claim × level), with the level as high as fits.

From the leaves to the root, that gives the exact optimum if the chargers below a node are all three-phase or
all single-phase. A mix couples the phases, since a car pays the *price* (1 / level) of each that it uses.
A node with a mix finds its three prices by coordinate descent, none lower than the price that its parent
sends down. That fixes the levels of cars on several phases, and single-phase ones fill what is left. The
nodes below answer new prices with new wants, so that exchange is damped, and ends after a few rounds.
"""

from ...compat import Ints, const, ints, micropython, ptr16, ptr32
from ...slots import CALL, CLAIM, LEAST, PHASES, ROW, TRIAL, Slots
from ...terms import MAX_CHARGER_CA, MAX_PRICE
from .search import DIGEST, Search, total_trials

_LEVEL_BITS = const(7)  # Levels are in 1/128 cA for each unit of claim.
_FULL = const(MAX_CHARGER_CA << _LEVEL_BITS)
_SWEEPS = const(24)
_ROUNDS = const(16)
_SLOT_EFFORT = const(110)

# Stages.
_SURVEY = const(0)
_PRICE = const(1)
_CAP = const(2)
_CHOOSE = const(3)
_FILL = const(4)
_STORE = const(5)


@micropython.viper
def filled_sum(table: ptr16, count: int, bits: int, levels: ptr32, store: int) -> int:
    """Return the sum over these phases at the levels, which are by mask, and keep the shares if `store`."""
    total = 0
    row = 0
    end = count * ROW
    while row < end:
        phases = table[row + PHASES]
        if phases & bits:
            share = table[row + CLAIM] * levels[phases] >> _LEVEL_BITS
            if share < table[row + LEAST]:
                share = table[row + LEAST]
            if share >= table[row + TRIAL]:
                share = table[row + TRIAL]
            elif store:
                table[row + TRIAL] = share
            total += share
        row += ROW
    return total


@micropython.viper
def set_levels(prices: ptr32, phase: int, price: int, levels: ptr32) -> int:
    """Set the level of each mask with this phase, at this price and the other phases' own."""
    mask = 1
    while mask < 8:
        if mask >> phase & 1:
            rest = mask ^ 1 << phase
            paid = price + prices[0] * (rest & 1) + prices[1] * (rest >> 1 & 1) + prices[2] * (rest >> 2)
            levels[mask] = MAX_PRICE // paid if paid > MAX_PRICE // _FULL else _FULL
        mask += 1
    return 0


@micropython.viper
def cap_levels(ceilings: ptr32, level: int, levels: ptr32) -> int:
    mask = 1
    while mask < 8:
        levels[mask] = level if level < ceilings[mask] else ceilings[mask]
        mask += 1
    return 0


class Waterfill:
    """See `Primal` for how a rule is called."""

    def __init__(self, slots: Slots, prices_above: Ints) -> None:
        self.prices = ints(3)  # for the line nodes below
        self.totals_ca = ints(3)
        self._slots = slots
        self._above = prices_above
        self._own = ints(3)
        self._capacity_ca = self.totals_ca
        self._sums = ints(9)
        self._levels = ints(8)
        self._ceilings = ints(8)  # of the levels, from the prices
        self._last_levels = ints(3, _FULL)
        self._search = Search()
        self._stage = _SURVEY
        self._phase = 0
        self._filled = 0  # a mask
        self._sweeps = 0
        self._moved = False
        self._digest = -1
        self._rounds = 0
        self._damping = [0, 0, 0]
        self._gaps = [0, 0, 0]

    def pass_on(self) -> None:
        for phase in range(3):
            self.prices[phase] = self._own[phase] = self._above[phase]

    def begin(self, capacity_ca: Ints) -> None:
        self._capacity_ca = capacity_ca
        self._stage = _SURVEY
        self._filled = 0

    def advance(self) -> bool:
        slots = self._slots
        search = self._search
        stage = self._stage
        if stage == _SURVEY or stage == _CHOOSE:
            total_trials(slots, self._sums, self.totals_ca)
            return not ((stage == _SURVEY and self._begin_prices()) or self._choose())
        slots.effort += 2 * CALL + _SLOT_EFFORT * slots.count
        if stage == _CAP:
            slots.effort += 4 * CALL
            self._publish()
            filled_sum(slots.table, slots.count, 7, self._ceilings, 1)
            self._stage = _CHOOSE
            return False
        if stage == _PRICE:
            set_levels(self._own, self._phase, -search.trial, self._levels)
        else:
            cap_levels(self._ceilings, search.trial if stage == _FILL else search.best, self._levels)
        if stage == _STORE:
            filled_sum(slots.table, slots.count, 1 << self._phase, self._levels, 1)
            self._last_levels[self._phase] = search.best
            self._stage = _CHOOSE
        elif search.narrow(
            filled_sum(slots.table, slots.count, 1 << self._phase, self._levels, 0)
            <= self._capacity_ca[self._phase]
        ):
            if stage == _PRICE:
                self._take_price(-search.best)
            else:
                self._stage = _STORE
        return False

    def _choose(self) -> bool:
        """Fill the phase with the least capacity of those that are over, and return whether there is one."""
        capacity_ca = self._capacity_ca
        tightest = -1
        for phase in range(3):
            over = self.totals_ca[phase] > capacity_ca[phase] and not self._filled >> phase & 1
            if over and (tightest < 0 or capacity_ca[phase] < capacity_ca[tightest]):
                tightest = phase
        if tightest < 0:
            return False
        self._phase = tightest
        self._filled |= 1 << tightest
        last = self._last_levels[tightest]
        self._search.begin(0, _FULL, last, 1 + (last >> 16))
        self._stage = _FILL
        return True

    def _begin_prices(self) -> bool:
        """Return whether there is a mix."""
        used = 0
        mixed = False
        self._slots.effort += 2 * CALL
        for mask in range(1, 8):
            self._ceilings[mask] = _FULL
            if self._sums[mask]:
                mixed = mixed or used & mask != 0
                used |= mask
        if not mixed:
            self.pass_on()
            return False
        for phase in range(3):
            if self._own[phase] < self._above[phase]:
                self._own[phase] = self._above[phase]
        self._sweeps = 0
        self._moved = False
        self._stage = _PRICE
        self._seek_price(0)
        return True

    def _seek_price(self, phase: int) -> None:
        """Seek the lowest price at which a phase fits. Below 0, it bears only on cars with other phases."""
        own = self._own
        paid = own[0] + own[1] + own[2]
        self._phase = phase
        others = paid - own[phase]
        guess = -own[phase] if self.totals_ca[phase] > self._capacity_ca[phase] else others
        self._search.begin(-MAX_PRICE - 1, others, guess, 1 + (paid >> 12))

    def _take_price(self, price: int) -> None:
        own = self._own
        phase = self._phase
        ceilings = self._ceilings
        self._slots.effort += 4 * CALL
        set_levels(own, phase, price, self._levels)
        for mask in range(3, 8):
            if mask != 4 and mask >> phase & 1:
                first = not mask & ((1 << phase) - 1)
                if first or self._levels[mask] < ceilings[mask]:
                    ceilings[mask] = self._levels[mask]
        price = min(max(price, self._above[phase]), MAX_PRICE)
        others = own[0] + own[1] + own[2] - own[phase]
        self._moved = self._moved or abs(price - own[phase]) > 1 + ((price + others) >> 9)
        own[phase] = price
        self._sweeps += phase >> 1
        if phase < 2 or (self._moved and self._sweeps < _SWEEPS):
            self._moved = self._moved and phase < 2
            self._seek_price((phase + 1) % 3)
            return
        self._stage = _CAP

    def _publish(self) -> None:
        """Move the prices that go down towards this node's own, by half as much after each overshoot."""
        own = self._own
        prices = self.prices
        digest = self._sums[DIGEST]
        for phase in range(3):
            digest = (digest % 65521 * 31 + self._capacity_ca[phase] + self._above[phase]) % 65521
        if digest != self._digest:  # More has changed than the line nodes below can have, in answer.
            self._digest = digest
            self._rounds = 0
            for phase in range(3):
                self._damping[phase] = self._gaps[phase] = 0
        if self._rounds >= _ROUNDS:
            return
        least = max(own[0] + own[1] + own[2], prices[0] + prices[1] + prices[2]) >> 8
        moved = False
        for phase in range(3):
            gap = own[phase] - prices[phase]
            if gap < 0 < self._gaps[phase] or self._gaps[phase] < 0 < gap:
                self._damping[phase] += 1
            self._gaps[phase] = gap
            if abs(gap) >> self._damping[phase] > least:
                prices[phase] += gap >> self._damping[phase]
                moved = True
        if moved:
            self._rounds += 1
