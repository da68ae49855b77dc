"""The fast path: from too little capacity, or a parent's cut, straight to one frame for the whole bus.

A cut is a factor for each phase, by which every grant's part above its least shrinks. If that is not enough,
it also names the cars that pause: first those that take nothing, then the highest ranks. It is fair only
roughly, and sharing puts that right afterwards. A node sends a cut before it applies it.
"""

from .. import work
from ..compat import TYPE_CHECKING, Ints, const, ints, micropython, ptr8, ptr16, ptr32
from ..config import Config
from ..safety.ledger import HOLD_CA, OUT_CA, Ledger
from ..slots import (
    CLAIM,
    FLAGS,
    LEAST,
    OUT,
    PHASES,
    ROW,
    STUCK,
    TO_CHECK,
    TO_RAISE,
    Slots,
    by_phase,
    clear,
    spread,
)
from ..terms import WHOLE, WHOLE_BITS
from ..uplink import Uplink
from .bus import Bus
from .capacity import Capacity
from .turns import ROOM_BIAS

if TYPE_CHECKING:
    from collections.abc import Iterator

# Blocks of the tally, each with a sum for each mask. The names that end in _CA are their totals by phase.
_FLOORS = const(0)  # the cars' least currents
_ABOVE = const(8)  # their grants above those, which a factor can shrink
_IDLE = const(16)  # not 0 if some car has a grant and no claim
_FIXED = const(24)  # the holds of chargers out of reach, which no cut lowers
_FLOORS_CA = const(0)
_ABOVE_CA = const(3)
_IDLE_CA = const(6)
_FIXED_CA = const(9)

_OVER = const(3)  # After the rooms comes the mask of the phases that the cut is for.
_EXACT_BELOW = const(1 << 16)  # A product with WHOLE must fit 31 bits.


@micropython.viper
def tally(table: ptr16, slot: int, end: int, pauses: ptr8, sums: ptr32) -> int:
    row = slot * ROW
    while slot < end:
        out = table[row + OUT]
        phases = table[row + PHASES]
        if table[row + FLAGS] & STUCK:
            sums[_FIXED + phases] = sums[_FIXED + phases] + out
        elif out != 0 and pauses[slot >> 3] >> (slot & 7) & 1 == 0:
            least = table[row + LEAST] if table[row + LEAST] < out else out
            sums[_ABOVE + phases] = sums[_ABOVE + phases] + out - least
            sums[_FLOORS + phases] = sums[_FLOORS + phases] + least
            if not table[row + CLAIM]:
                sums[_IDLE + phases] = 1
        slot += 1
        row += ROW
    return 0


@micropython.viper
def pick(table: ptr16, order: ptr16, at: int, end: int, rooms: ptr32, pauses: ptr8) -> int:
    """Go through the cars by rank, and pause each whose least no longer fits. Return 1 if any is."""
    picked = 0
    while at < end:
        slot = order[at]
        row = slot * ROW
        at += 1
        phases = table[row + PHASES] & rooms[_OVER]
        if phases == 0 or table[row + OUT] == 0 or pauses[slot >> 3] >> (slot & 7) & 1 != 0:
            continue
        least = table[row + LEAST] if table[row + LEAST] < table[row + OUT] else table[row + OUT]
        if table[row + FLAGS] & STUCK:
            least = 0  # It has its room already, if there is any.
        need = least + ROOM_BIAS
        if (
            table[row + CLAIM] == 0
            or (phases & 1 != 0 and rooms[0] < need)
            or (phases & 2 != 0 and rooms[1] < need)
            or (phases & 4 != 0 and rooms[2] < need)
        ):
            pauses[slot >> 3] = pauses[slot >> 3] | 1 << (slot & 7)
            picked = 1
            continue
        rooms[0] = rooms[0] - least * (phases & 1)
        rooms[1] = rooms[1] - least * (phases >> 1 & 1)
        rooms[2] = rooms[2] - least * (phases >> 2)
    return picked


@micropython.viper
def move_bits(source: ptr8, count: int, target: ptr8, keep: int) -> int:
    """Move bytes to `target`, where the bits in `keep` stay set. Return whether any bit has moved."""
    moved = 0
    while count:
        count -= 1
        moved |= source[count]
        target[count] = target[count] & keep | source[count]
        source[count] = 0
    return moved


def _factor(room_ca: int, above_ca: int) -> int:
    """Return the highest factor that leaves no more than `room_ca` of `above_ca`, after rounding down."""
    if room_ca <= 0:
        return 0
    room_ca += 1
    while above_ca >= _EXACT_BELOW:
        room_ca >>= 1
        above_ca = (above_ca + 1) >> 1
    return ((room_ca << WHOLE_BITS) - 1) // above_ca if room_ca else 0


class Cut:
    def __init__(
        self, config: Config, slots: Slots, ledger: Ledger, capacity: Capacity, bus: Bus, order: Ints
    ) -> None:
        self.busy = False  # A cut is being worked out or applied, or waits for the bus.
        self._config = config
        self._slots = slots
        self._ledger = ledger
        self._capacity = capacity
        self._bus = bus
        self._order = order
        self._has_lines = max(config.children) > 0
        # The cut to be sent next gathers in these, so that a parent's may come at any moment.
        self._owed = False
        self._factors = ints(8, WHOLE)
        self._pauses = bytearray((slots.count + 7) >> 3)
        self._sent_factors = ints(8, WHOLE)
        self._sent_pauses = bytearray(len(self._pauses))
        self._forwarded = False
        self._allowed_ca = ints(3)  # what the parent's cut has left
        self._aim_ca = ints(3)
        self._rooms_ca = ints(4)
        self._sums = ints(32)
        self._totals_ca = ints(12)
        self._now = 0
        self._slices = self._cut_for_ever()

    def forward(self, uplink: Uplink) -> None:
        """Pass on the cut that the parent has just sent."""
        for phase in range(3):
            self._merge(phase, uplink.factors[1 << phase])
            self._allowed_ca[phase] = uplink.allowance.left_ca[phase]
        move_bits(uplink.pauses, len(self._pauses), self._pauses, 0xFF)
        self._owed = self._forwarded = self.busy = True
        self._slots.to_do |= TO_CHECK

    def advance(self, now: int) -> int:
        """Do a slice of the work and return its kind, or NOTHING if there is none to do now."""
        self._now = now
        return next(self._slices)

    def _cut_for_ever(self) -> "Iterator[int]":
        slots = self._slots
        table = slots.table
        edges = slots.edges
        while True:
            if self._owed and self._bus.may_cut(self._now):
                self._send()
                yield work.CUT
                for chunk in range(slots.chunks):
                    self._ledger.cut(edges[chunk], edges[chunk + 1], self._sent_factors, self._sent_pauses)
                    yield work.APPLY
                slots.to_do |= TO_RAISE
            elif self._owed or not slots.to_do & TO_CHECK:
                self.busy = self._owed
                yield work.NOTHING
            else:
                slots.to_do &= ~TO_CHECK
                forwarded = self._forwarded
                self._forwarded = picked = False
                if not self._find_excess(forwarded):
                    yield work.CHECK
                    continue
                self.busy = True
                while True:
                    clear(self._sums, 32)
                    for chunk in range(slots.chunks):
                        tally(table, edges[chunk], edges[chunk + 1], self._pauses, self._sums)
                        yield work.TALLY
                    by_phase(self._sums, 4, self._totals_ca)
                    if slots.to_do & TO_CHECK:  # A newer reading has shown more of the step.
                        self._find_excess(forwarded)
                        yield work.CHECK
                    if picked or not self._must_pause():
                        break
                    picked = True
                    for chunk in range(slots.chunks):
                        if pick(
                            table, self._order, edges[chunk], edges[chunk + 1], self._rooms_ca, self._pauses
                        ):
                            self._owed = True
                        yield work.PICK
                self._set_factors(picked)

    def _find_excess(self, forwarded: bool) -> bool:
        """Note the phases whose grants are too high, and return whether there are any.

        If only the holds are too high, a line node below may not yet have passed on a lower grant. A cut
        that takes nothing is then sent, since it makes that node check its grants against its allowances.
        """
        capacity = self._capacity
        totals_ca = self._ledger.totals_ca
        over = 0
        for phase in range(3):
            bound_ca = capacity.bound_ca[phase]
            if forwarded:
                bound_ca = min(bound_ca, self._allowed_ca[phase])
            self._aim_ca[phase] = aim_ca = min(capacity.aim_ca[phase], bound_ca)
            self._rooms_ca[phase] = bound_ca + ROOM_BIAS
            if totals_ca[OUT_CA + phase] > min(aim_ca + self._config.slack_ca, bound_ca):
                over |= 1 << phase
            elif totals_ca[HOLD_CA + phase] > bound_ca and self._has_lines and not forwarded:
                self._owed = self.busy = True
        self._rooms_ca[_OVER] = over
        return over != 0

    def _must_pause(self) -> bool:
        totals_ca = self._totals_ca
        must = False
        for phase in range(3):
            self._rooms_ca[phase] -= totals_ca[_FIXED_CA + phase]
            crowded = totals_ca[_FLOORS_CA + phase] + ROOM_BIAS > self._rooms_ca[phase]
            if self._rooms_ca[_OVER] >> phase & 1 and (crowded or totals_ca[_IDLE_CA + phase]):
                must = True
        return must

    def _set_factors(self, picked: bool) -> None:
        totals_ca = self._totals_ca
        for phase in range(3):
            if self._rooms_ca[_OVER] >> phase & 1:
                room_ca = self._aim_ca[phase] - totals_ca[_FIXED_CA + phase] - totals_ca[_FLOORS_CA + phase]
                factor = WHOLE
                if totals_ca[_ABOVE_CA + phase] > max(room_ca, 0):
                    factor = _factor(room_ca, totals_ca[_ABOVE_CA + phase])
                    self._merge(phase, factor)
                    self._owed = True
                self._capacity.recur(phase, picked or factor < WHOLE - (WHOLE >> 2), self._now)

    def _merge(self, phase: int, factor: int) -> None:
        self._factors[1 << phase] = self._factors[1 << phase] * factor >> WHOLE_BITS

    def _send(self) -> None:
        for phase in range(3):
            self._sent_factors[1 << phase] = self._factors[1 << phase]
            self._factors[1 << phase] = WHOLE
        spread(self._sent_factors)
        pausing = move_bits(self._pauses, len(self._pauses), self._sent_pauses, 0) != 0
        self._bus.broadcast(self._sent_factors, self._sent_pauses, pausing)
        self._owed = False
