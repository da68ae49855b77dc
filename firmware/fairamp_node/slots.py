"""What a node knows of each charger at or below it: one table, with a row (a *slot*) for each.

The table is one flat array, so a cell is `table[slot * ROW + COLUMN]`. A set of phases is a *mask*, with 1
for A, 2 for B and 4 for C. Some loops keep a block of eight sums, one for each mask, so that a slot adds to
only one number. `by_phase` turns such a block into the three phases' totals.
"""

from .compat import const, micropython, ptr8, ptr16, ptr32, words
from .config import Config
from .terms import LAST_RANK, MAX_CHARGER_CA

# From the plan.
WIRED = const(0)  # the charger's phases
MOST = const(1)  # the most that it may want or hold
MOST_CLAIM = const(2)
CHILD = const(3)  # the child on this node's bus through which it is reached
# From the charger's reports.
PHASES = const(4)  # the phases that its car uses
WANT = const(5)  # what its car could use, as far as the lines below this node allow
LEAST = const(6)  # the current below which its car would stop
CLAIM = const(7)  # its weight in a rule; 0 for a car that takes only what is left over
RANK = const(8)  # Where not all cars fit, the lowest ranks charge.
WANT_WHY = const(9)  # why the want is no higher, as a WHY_ code of `terms`
DRAW = const(10)  # on phase A, and then on B and C
COUNTED = const(13)  # the most of a draw that is within the car's offer. The rest counts as other load.
# What this node proposes.
TRIAL = const(14)  # a share that the rule is still working on
SHARE = const(15)  # the want, lowered to fit this line
DIP = const(16)  # a lower limit, while the meter is probed
ASK = const(17)  # the share as this node last told it to its parent, for which it is the want
WHY = const(18)  # why that is no higher
# Only `safety` writes these.
ALLOWED = const(19)  # the parent's grant
GRANT = const(20)  # this node's grant to the child
OUT = const(21)  # the highest grant that the child may still be going by
HOLD = const(22)  # the most that the car may be drawing
FLAGS = const(23)
ROW = const(24)  # the length of a row

# The kernel's flags.
TELL_HOLD = const(0x001)  # The parent has yet to hear of the hold or the draw.
VOID = const(0x002)  # A change has outdated the parent's grants. None may rise until it has been told.
STUCK = const(0x004)  # The charger is out of reach, so nothing lowers its hold.
UNSENT = const(0x008)  # The child may not have the grant yet.
LOWERED = const(0x010)  # That grant is lower than one that the child may still have.
SENT = const(0x020)  # That grant is in the poll whose answer is awaited.
RAISED = const(0x040)  # The hold counts a grant that the child may never have received.
# The flags of sharing.
TELL_WANT = const(0x080)  # The parent has yet to hear of the want.
WAITING = const(0x100)  # The car is admitted here, and not yet by the parent.
FAVOURED = const(0x200)  # It gets all that it wants, to see whether it starts on that.
UNTOLD = const(TELL_HOLD | TELL_WANT)

# What a node has yet to do, as the bits of `Slots.to_do`.
TO_TELL = const(0x01)  # Some slot has news for the parent.
TO_CHECK = const(0x02)  # The grants may exceed the capacity.
TO_WEIGH = const(0x04)  # A hold or a draw has changed, so the capacity must be worked out anew.
TO_SHARE = const(0x08)  # The shares are out of date.
TO_RAISE = const(0x10)  # Some grant may now rise to its share.
TO_FOLLOW = const(0x20)  # The parent has changed an allowance or a hint.
TO_JUDGE = const(0x40)  # The capacity is new, and the meter has yet to be judged by it.

CHUNK = const(250)  # slots in one slice of long work


@micropython.viper
def by_phase(sums: ptr32, blocks: int, totals: ptr32) -> int:
    """Turn each block of sums by mask into three totals, one for each phase."""
    at = 0
    total = 0
    while at < 8 * blocks:
        totals[total] = sums[at + 1] + sums[at + 3] + sums[at + 5] + sums[at + 7]
        totals[total + 1] = sums[at + 2] + sums[at + 3] + sums[at + 6] + sums[at + 7]
        totals[total + 2] = sums[at + 4] + sums[at + 5] + sums[at + 6] + sums[at + 7]
        at += 8
        total += 3
    return 0


@micropython.viper
def clear(values: ptr32, count: int) -> int:
    while count:
        count -= 1
        values[count] = 0
    return 0


@micropython.viper
def find_flag(table: ptr16, slot: int, end: int, flag: int) -> int:
    """Return the first slot from here that has a flag, or else `end`."""
    at = slot * ROW + FLAGS
    while slot < end and not table[at] & flag:
        slot += 1
        at += ROW
    return slot


@micropython.viper
def set_flag(table: ptr16, slot: int, end: int, flag: int) -> int:
    at = slot * ROW + FLAGS
    while slot < end:
        table[at] = table[at] | flag
        slot += 1
        at += ROW
    return 0


@micropython.viper
def spread(factors: ptr32) -> int:
    """Fill in a cut's factors by mask, from those of single phases. A slot takes the lowest of its own."""
    factors[3] = factors[1] if factors[1] < factors[2] else factors[2]
    factors[5] = factors[1] if factors[1] < factors[4] else factors[4]
    factors[6] = factors[2] if factors[2] < factors[4] else factors[4]
    factors[7] = factors[3] if factors[3] < factors[4] else factors[4]
    return 0


@micropython.viper
def copy_bits(source: ptr8, bit: int, end: int, target: ptr8, count: int) -> int:
    """Give `target` the `count` bits from `bit` on. Those from `end` on count as 0."""
    at = 0
    while at < count:
        if not at & 7:
            target[at >> 3] = 0
        if bit < end and source[bit >> 3] >> (bit & 7) & 1:
            target[at >> 3] = target[at >> 3] | 1 << (at & 7)
        step = 1 if bit < end else 8 - (at & 7)
        at += step
        bit += step
    return 0


class Slots:
    """At first every charger is out of reach, and may be offering its fallback."""

    def __init__(self, config: Config) -> None:
        self.count = count = len(config.phases)
        self.table = table = words(count * ROW)
        self.to_do = 0
        self.chunks = (count + CHUNK - 1) // CHUNK
        self.edges = [min(chunk * CHUNK, count) for chunk in range(self.chunks + 1)]
        below = [max(chargers, 1) for chargers in config.children] if config.role == "line" else [1]
        self.due = bytearray(len(below))  # for each child, whether it has news to hear or to tell
        self.first = [0]  # each child's first slot, and then the count
        for child in range(len(below)):
            self.first.append(self.first[child] + below[child])
            for slot in range(self.first[child], self.first[child + 1]):
                row = slot * ROW
                table[row + WIRED] = table[row + PHASES] = config.phases[slot]
                table[row + MOST] = max(config.most_ca[slot], config.fallback_ca)
                table[row + MOST_CLAIM] = config.claims[slot]
                table[row + CHILD] = child
                table[row + RANK] = LAST_RANK
                table[row + DIP] = MAX_CHARGER_CA
                table[row + HOLD] = table[row + OUT] = config.fallback_ca
                table[row + FLAGS] = STUCK
                if not config.address:
                    table[row + ALLOWED] = table[row + MOST]
