"""What a node knows of each charger at or below it: one table, with a row (a *slot*) for each.

Loops over slots are in viper, and take `table[row + COLUMN]`. A sum is kept *by mask*, in a block of eight,
so that a slot adds to one number whichever phases it is on.
"""

from .compat import const, micropython, ptr8, ptr16, ptr32, words
from .config import Config
from .terms import LAST_RANK
from .wire import records

# From the plan.
WIRED = const(0)  # the charger's phases
MOST = const(1)  # the most that it may want or hold
MOST_CLAIM = const(2)
CHILD = const(3)  # through which it is reached
# From below.
PHASES = const(4)  # those that its car uses
WANT = const(5)
LEAST = const(6)  # on less, its car would stop
CLAIM = const(7)  # its weight in a rule; 0 for a car that takes only what is left over
RANK = const(8)  # Where not all cars fit, the lowest ranks charge.
WANT_WHY = const(9)
DRAW = const(10)
DRAWN = const(11)  # the phases of the draw
# This node's part.
TRIAL = const(12)  # a share in the making
SHARE = const(13)  # what this node asks of its parent
WHY = const(14)
ALLOWED = const(15)  # the parent's grant
GRANT = const(16)  # this node's
OUT = const(17)  # the highest grant that the child may still be going by
HOLD = const(18)  # the most that the car may be drawing
FLAGS = const(19)
ASKED_FOR = const(20)  # the share that the parent was last told
ROW = const(21)

# Flags.
TELL_HOLD = const(0x001)  # The parent has yet to hear of the hold or the draw,
TELL_WANT = const(0x002)  # or of the share.
VOID = const(0x004)  # The parent's grants are from before a change, and cannot raise until it has heard.
STUCK = const(0x008)  # The charger is out of reach, so nothing lowers its hold.
UNSENT = const(0x010)  # The child may lack the grant,
LOWERED = const(0x020)  # which is lower than the one that it has,
SENT = const(0x040)  # and is in the poll that is out.
PAUSE = const(0x080)  # The cut in hand stops this car.
WAITING = const(0x100)  # It is admitted here, and not yet by the parent.
RAISED = const(0x200)  # The child may never have had the grant that its hold counts.
NEWS = const(TELL_HOLD | TELL_WANT)

# What has happened, as the parts of a node tell each other.
TOLD = const(0x001)  # Some slot has news for the parent.
WANTS = const(0x002)  # The shares must be worked out again.
RANKS = const(0x004)
HOLDS = const(0x008)  # A hold or a draw has changed.
ALLOWANCE = const(0x010)
STUCK_HOLD = const(0x020)
CALLED = const(0x040)  # The parent has begun a roll call.
ASKED = const(0x080)
PARENT_CUT = const(0x100)
HINTS = const(0x200)  # The parent's TIGHT or WATCHED may have changed.
POLLED = const(0x400)  # The parent waits for a report.
CAPACITY = const(0x800)  # The capacity for shares has changed,
SHRUNK = const(0x1000)  # and may be less than is granted.
ROOM = const(0x2000)  # There may be more room for raises.
SURVEY = const(0x4000)  # The gauge needs a roll call.
PROBE = const(0x8000)  # The meter must be put to the test.
SOONER = const(0x10000)  # There is nothing to do but the next step, as the bus is free or a timer has moved.

# A share matters to the parent only while it is within an eighth of what the parent allows.
NEAR_BITS = const(3)

# Long work is done in slices, of about this much effort. Effort is counted in a Pico's instructions.
SLICE = const(50000)
CHUNK = const(250)  # slots in one call of a heavy loop
CALL = const(6400)  # the effort around such a call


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
def clear(values: ptr32, first: int, end: int) -> int:
    while first < end:
        values[first] = 0
        first += 1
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
def flag_from_bits(table: ptr16, count: int, bits: ptr8, bit: int, end_bit: int) -> int:
    """Mark PAUSE on each slot whose bit is set. Slot 0 has the one at `bit`."""
    at = FLAGS
    if end_bit > bit + count:
        end_bit = bit + count
    while bit < end_bit:
        if bits[bit >> 3] >> (bit & 7) & 1:
            table[at] = table[at] | PAUSE
        bit += 1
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
def to_record(table: ptr16, slot: int, record: ptr32) -> int:
    """Describe a slot for the parent. Whatever the parent has allowed counts as held."""
    row = slot * ROW
    flags = table[row + FLAGS]
    hold = table[row + HOLD]
    record[records.SLOT] = slot
    record[records.PHASES] = table[row + PHASES]
    record[records.STUCK] = flags & STUCK
    record[records.HOLD] = hold if hold > table[row + ALLOWED] else table[row + ALLOWED]
    record[records.DRAW] = table[row + DRAW]
    record[records.DRAWN] = table[row + DRAWN]
    record[records.HAS_WANT] = flags & TELL_WANT
    record[records.WANT] = table[row + SHARE]
    if flags & TELL_WANT:
        table[row + ASKED_FOR] = table[row + SHARE]
    record[records.RANK] = table[row + RANK]
    record[records.CLAIM] = table[row + CLAIM]
    record[records.LEAST] = table[row + LEAST]
    record[records.WHY] = table[row + WHY]
    return 0


class Slots:
    """At first every charger is out of reach, and may be offering its fallback."""

    def __init__(self, config: Config) -> None:
        self.count = count = len(config.phases)
        self.table = table = words(count * ROW)
        self.effort = 0  # of the step in hand
        below = [max(chargers, 1) for chargers in config.children] if config.role == "line" else [1]
        self.due = bytearray(len(below))  # for each child, whether it has grants to hear
        self.first = [0]  # each child's first slot, and then the count
        for child in range(len(below)):
            self.first.append(self.first[child] + below[child])
            for slot in range(self.first[child], self.first[child + 1]):
                row = slot * ROW
                table[row + WIRED] = table[row + PHASES] = table[row + DRAWN] = config.phases[slot]
                table[row + MOST] = max(config.most_ca[slot], config.fallback_ca)
                table[row + MOST_CLAIM] = config.claims[slot]
                table[row + CHILD] = child
                table[row + RANK] = LAST_RANK
                table[row + HOLD] = table[row + OUT] = config.fallback_ca
                table[row + FLAGS] = STUCK
                if not config.address:
                    table[row + ALLOWED] = table[row + MOST]
