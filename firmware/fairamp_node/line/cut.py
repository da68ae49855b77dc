"""The fast path: from too little capacity, or a parent's cut, straight to one frame for the whole bus.

A cut is a factor for each phase, by which every grant's part above its least shrinks. If that is not enough,
it also names the cars that pause: first those that take nothing, then the highest ranks. It is fair only
roughly, and sharing puts that right afterwards. A node sends a cut before it applies it.
"""

from ..compat import Ints, const, ints, micropython, ptr8, ptr16, ptr32
from ..safety.ledger import HOLD_CA, OUT_CA, Ledger
from ..slots import (
    CALL,
    CHUNK,
    CLAIM,
    FLAGS,
    LEAST,
    OUT,
    PAUSE,
    PHASES,
    ROW,
    SLICE,
    STUCK,
    Slots,
    by_phase,
    clear,
    spread,
)
from ..terms import WHOLE, WHOLE_BITS
from .bus import Bus
from .turns import ROOM_BIAS

# Stages.
_NONE = const(0)
_TALLY = const(1)
_PICK = const(2)
_SEND = const(3)
_APPLY = const(4)

# Blocks of the tally, and their totals.
_FLOORS = const(0)
_ABOVE = const(8)
_IDLE = const(16)
_FIXED = const(24)
_FLOORS_CA = const(0)
_ABOVE_CA = const(3)
_IDLE_CA = const(6)
_FIXED_CA = const(9)

_TALLY_EFFORT = const(150)
_LIST_EFFORT = const(50)
_PICK_EFFORT = const(220)
_EXACT_BELOW = const(1 << 16)  # A product with WHOLE must fit 31 bits.


@micropython.viper
def tally(table: ptr16, row: int, end: int, sums: ptr32) -> int:
    while row < end:
        out = table[row + OUT]
        flags = table[row + FLAGS]
        phases = table[row + PHASES]
        if flags & STUCK:
            sums[_FIXED + phases] = sums[_FIXED + phases] + out
        elif out != 0 and flags & PAUSE == 0:
            least = table[row + LEAST]
            if out > least:
                sums[_ABOVE + phases] = sums[_ABOVE + phases] + out - least
            else:
                least = out
            sums[_FLOORS + phases] = sums[_FLOORS + phases] + least
            if not table[row + CLAIM]:
                sums[_IDLE + phases] = 1
        row += ROW
    return 0


@micropython.viper
def pick(table: ptr16, order: ptr16, at: int, end: int, rooms: ptr32, over: int) -> int:
    """Mark PAUSE on the cars of the phases that are `over` whose least does not fit, and return 1 if any."""
    picked = 0
    while at < end:
        row = order[at] * ROW
        at += 1
        flags = table[row + FLAGS]
        least = table[row + LEAST] if table[row + LEAST] < table[row + OUT] else table[row + OUT]
        phases = table[row + PHASES] & over
        if phases == 0 or table[row + OUT] == 0 or flags & PAUSE != 0:
            continue
        if flags & STUCK:
            least = 0  # It has its room already, if there is any.
        need = least + ROOM_BIAS
        if (
            table[row + CLAIM] == 0
            or (phases & 1 != 0 and rooms[0] < need)
            or (phases & 2 != 0 and rooms[1] < need)
            or (phases & 4 != 0 and rooms[2] < need)
        ):
            table[row + FLAGS] = flags | PAUSE
            picked = 1
            continue
        rooms[0] = rooms[0] - least * (phases & 1)
        rooms[1] = rooms[1] - least * (phases >> 1 & 1)
        rooms[2] = rooms[2] - least * (phases >> 2)
    return picked


@micropython.viper
def list_pauses(table: ptr16, count: int, bits: ptr8) -> int:
    """Set a bit for each slot that is marked PAUSE, and return 1 if any."""
    found = 0
    slot = 0
    at = FLAGS
    while slot < count:
        if not slot & 7:
            bits[slot >> 3] = 0
        if table[at] & PAUSE:
            bits[slot >> 3] = bits[slot >> 3] | 1 << (slot & 7)
            found = 1
        slot += 1
        at += ROW
    return found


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
    """While `busy`, the node neither polls nor raises."""

    def __init__(self, slots: Slots, ledger: Ledger, bus: Bus, order: Ints) -> None:
        self.busy = False
        self.deep = False  # The last cut paused a car, or took over a quarter of what it could.
        self._slots = slots
        self._ledger = ledger
        self._bus = bus
        self._order = order
        self._stage = _NONE
        self._at = 0
        self._over = 0  # the phases that the cut in hand is for
        self._picked = False
        self._owed = False  # `_factors` hold a cut that has not been sent.
        self._pausing = False
        self._factors = ints(8, WHOLE)
        self._sent_factors = ints(8, WHOLE)
        self._pauses = bytearray((slots.count + 7) >> 3)
        self._aim_ca = ints(3)
        self._bound_ca = ints(3)
        self._rooms_ca = ints(3)
        self._sums = ints(32)
        self._totals_ca = ints(12)

    def forward(self, factors: Ints, pausing: bool) -> None:
        """Pass on the parent's cut, whose pauses are marked already."""
        for phase in range(3):
            self._merge(phase, factors[1 << phase])
        self._pausing = self._pausing or pausing
        self._owed = self.busy = True
        if self._stage != _APPLY:
            self._stage = _SEND

    def check(self, aim_ca: Ints, bound_ca: Ints, holds: bool) -> bool:
        """Begin a cut to `aim_ca` on each phase whose grants exceed `bound_ca`, and return whether any do.

        With `holds`, a cut of nothing goes out if only the holds exceed it: a line node below may not yet
        have passed on a lower grant, and then makes a cut of its own.
        """
        totals_ca = self._ledger.totals_ca
        self._slots.effort += 2 * CALL
        self._over = 0
        for phase in range(3):
            self._aim_ca[phase] = aim_ca[phase]
            self._bound_ca[phase] = bound_ca[phase]
            if totals_ca[OUT_CA + phase] > bound_ca[phase]:
                self._over |= 1 << phase
            elif holds and totals_ca[HOLD_CA + phase] > bound_ca[phase]:
                self._owed = self.busy = True
                self._stage = _SEND
        if self._over:
            self.busy = True
            self._picked = False
            self._begin_tally()
        return self._over != 0

    def advance(self) -> bool:
        """Do a slice of the work, and return False if the rest must wait for the bus."""
        slots = self._slots
        while self.busy and slots.effort < 2 * SLICE:  # Nothing is more urgent.
            if self._stage == _SEND:
                if self._bus.busy:
                    return False
                self._send()
                return True
            first = self._at
            self._at = end = first + CHUNK if first + CHUNK < slots.count else slots.count
            if self._stage == _TALLY:
                slots.effort += CALL + _TALLY_EFFORT * (end - first)
                tally(slots.table, first * ROW, end * ROW, self._sums)
            elif self._stage == _PICK:
                slots.effort += CALL + _PICK_EFFORT * (end - first)
                if pick(slots.table, self._order, first, end, self._rooms_ca, self._over):
                    self._owed = self._pausing = True
            else:
                self._ledger.cut(first, end, self._sent_factors)
            if end == slots.count:
                self._end_stage()
        return True

    def _begin_tally(self) -> None:
        clear(self._sums, 0, 32)
        self._stage = _TALLY
        self._at = 0

    def _end_stage(self) -> None:
        if self._stage == _PICK:
            self._begin_tally()
            return
        if self._stage == _TALLY and not self._decide():
            return
        self.busy = self._owed
        self._stage = _SEND if self._owed else _NONE

    def _decide(self) -> bool:
        """Set the factors, or return False if cars must be picked first."""
        totals_ca = self._totals_ca
        by_phase(self._sums, 4, totals_ca)
        self._slots.effort += 3 * CALL
        for phase in range(0 if self._picked else 3):
            room_ca = self._bound_ca[phase] - totals_ca[_FIXED_CA + phase]
            self._rooms_ca[phase] = room_ca + ROOM_BIAS
            if self._over >> phase & 1 and (
                totals_ca[_FLOORS_CA + phase] > room_ca or totals_ca[_IDLE_CA + phase]
            ):
                self._stage = _PICK
        if self._stage == _PICK:
            self._picked = True
            self._at = 0
            return False
        for phase in range(3):
            if self._over >> phase & 1:
                room_ca = self._aim_ca[phase] - totals_ca[_FIXED_CA + phase] - totals_ca[_FLOORS_CA + phase]
                if totals_ca[_ABOVE_CA + phase] > (room_ca if room_ca > 0 else 0):
                    self._merge(phase, _factor(room_ca, totals_ca[_ABOVE_CA + phase]))
                    self._owed = True
        return True

    def _merge(self, phase: int, factor: int) -> None:
        self._factors[1 << phase] = self._factors[1 << phase] * factor >> WHOLE_BITS

    def _send(self) -> None:
        slots = self._slots
        for phase in range(3):
            self._sent_factors[1 << phase] = self._factors[1 << phase]
            self._factors[1 << phase] = WHOLE
        spread(self._sent_factors)
        slots.effort += CALL + (_LIST_EFFORT * slots.count if self._pausing else 0)
        pausing = self._pausing and list_pauses(slots.table, slots.count, self._pauses) != 0
        self._bus.broadcast(self._sent_factors, self._pauses, pausing)
        self.deep = pausing or self._sent_factors[7] < WHOLE - (WHOLE >> 2)
        self._owed = self._pausing = False
        self._stage = _APPLY
        self._at = 0
