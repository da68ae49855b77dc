"""The layout of the frames on a bus. Numbers go low byte first, and currents in units of 10 mA.

    poll     head address plan:2 sequence:2 flags token lease_ms:2 [prices:12] [grants]
    cut      head 255     plan:2 sequence:2 flags [limits]
    report   head address sequence:2 flags token [records]
    refusal  head address plan:2

The head is `version << 2 | kind`. It, the address and the refusal keep their layout in every version.
"""

from ..compat import const, micropython, ptr8, ptr32

VERSION = const(1)
POLL = const(0)
CUT = const(1)
REPORT = const(2)
REFUSAL = const(3)
KIND_MASK = const(3)
HEAD = const(VERSION << 2)
EVERYONE = const(255)

CUT_SIZE = const(7)
POLL_SIZE = const(10)
PRICES_SIZE = const(12)
REPORT_SIZE = const(6)
REFUSAL_SIZE = const(4)

# Flags of a poll or a cut.
ROLL_MASK = const(0x1F)  # the number of the latest roll call
TELL_ALL = const(0x20)  # the last poll went unanswered
GRANTING = const(0x40)  # the token and the lease are valid
PRICES = const(0x80)

# Flags of a report.
ANSWERED = const(0x01)  # it completes this child's answer to the roll call
MORE = const(0x02)  # there is more to tell
UNGRANTED = const(0x04)  # the child lacks its grants

# A record is  slot|phases|flags:2 hold:2 [draw:2] [want:2 rank:2 weight]
SLOT_MASK = const(0x3FF)
PHASES_SHIFT = const(10)
STUCK = const(0x2000)  # the charger is out of reach, so a cut will not lower its hold
HAS_DRAW = const(0x4000)  # or else it draws all that it holds
HAS_DEMAND = const(0x8000)
RECORD_SIZE = const(11)
RECORDS_SIZE = const(128)  # A cut waits for the report in flight, so reports are kept short.

UNIT_MA = const(10)
MAX_CHARGER_MA = const(80000)
MAX_LINE_MA = const(10000000)
MAX_WEIGHT = const(100)
MAX_CHARGERS = const(1000)
MAX_PRICE = const(0x10000000)

_REPEAT = const(0x8000)


def poll_size(chargers: int) -> int:
    return POLL_SIZE + PRICES_SIZE + 2 * chargers


def report_size(chargers: int) -> int:
    return REPORT_SIZE + min(RECORD_SIZE * chargers, RECORDS_SIZE)


@micropython.viper
def pack_runs(values: ptr32, first: int, end: int, frame: ptr8, at: int) -> int:
    """Write currents as 16-bit words, and return the end. A word with its top bit set repeats the last."""
    while first < end:
        value = values[first]
        word = value // 10
        frame[at] = word & 0xFF
        frame[at + 1] = word >> 8
        at += 2
        first += 1
        repeats = 0
        while first < end and values[first] == value:
            repeats += 1
            first += 1
        if repeats:
            frame[at] = repeats & 0xFF
            frame[at + 1] = (repeats | _REPEAT) >> 8
            at += 2
    return at


@micropython.viper
def unpack_runs(frame: ptr8, at: int, end: int, skip: int, values: ptr32, count: int) -> int:
    """Read `count` currents after the first `skip`, and return how many there were."""
    value = 0
    filled = 0
    while at + 1 < end and filled < count:
        word = frame[at] | frame[at + 1] << 8
        at += 2
        repeats = 1
        if word & _REPEAT:
            repeats = word ^ _REPEAT
        else:
            value = word * 10
        if repeats <= skip:
            skip -= repeats
            continue
        repeats -= skip
        skip = 0
        while repeats > 0 and filled < count:
            values[filled] = value
            filled += 1
            repeats -= 1
    return filled
