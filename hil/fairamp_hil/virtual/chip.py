"""How long a call into a node takes on a Pico, with the pass of the main loop that makes it.

A call costs a part for its kind, a part for each byte that it takes in and puts out, and a part for the work
that the node says it did. `make bench SECTIONS=chip` holds this model to the instructions of an emulated
Cortex-M0+: it is below no call, and not far above them all.
"""

from fairamp_hil.virtual.wire import wire_us
from fairamp_node import work
from fairamp_node.slots import CHUNK
from fairamp_node.terms import MAX_CHARGERS
from fairamp_node.wire import frames
from fairamp_node.wire.framing import PAYLOAD_AT, wire_size

INSTRUCTIONS_A_MS = 57_000
LONGEST_CALL_MS = 5
PASS = 16_000  # the main loop's and the drivers' own part

# The kinds of call.
STEP = 0  # of a line node, after which it may wait
SLICE = 1  # one after which more follows at once
CHARGER_STEP = 2
POLL = 3  # taking one, and answering it
REPORT = 4
CUT = 5  # taking one
INPUT = 6  # a reading, or a car's state

# For each: a fixed part, a part for each byte in and for each byte out, and a part for a frame that it tags.
_CALLS = [
    (88_000, 0, 500, 75_000),
    (30_000, 0, 300, 0),
    (15_000, 0, 0, 0),
    (4000, 700, 2000, 57_000),
    (6000, 3000, 0, 0),
    (10_000, 300, 0, 0),
    (21_000, 0, 0, 0),
]

# Each kind of work: a fixed part, a part for each slot, and the most slots that one call goes over.
_WORK = {
    work.NOTHING: (0, 0, 0),
    work.RENEWAL: (0, 0, 0),
    work.NEWS: (30_000, 52, MAX_CHARGERS),
    work.LOSS: (20_000, 150, MAX_CHARGERS),
    work.JUDGE: (180_000, 0, 0),
    work.SENSE: (52_000, 0, 0),
    work.REVIEW: (184_000, 0, 0),
    work.CUT: (56_000, 100, MAX_CHARGERS),
    work.TALLY: (45_000, 170, CHUNK),
    work.PICK: (10_000, 260, CHUNK),
    work.APPLY: (5000, 170, CHUNK),
    work.SORT: (130_000, 0, 0),
    work.GATHER: (52_000, 420, CHUNK),
    work.ADMIT: (42_000, 230, CHUNK),
    work.RULE: (50_000, 110, MAX_CHARGERS),
    work.PUBLISH: (43_000, 420, CHUNK),
    work.RAISE: (105_000, 620, CHUNK),
    work.DIP: (45_000, 400, CHUNK),
    work.WEIGH: (206_000, 0, 0),
    work.CHECK: (20_000, 0, 0),
}
_COSTS = [_WORK[kind] for kind in range(len(_WORK))]

# The frames of a renewal, on the wire.
BARE_POLL = wire_size(frames.BARE_POLL_SIZE)
BARE_REPORT = wire_size(frames.BARE_REPORT_SIZE)

_LEFT_A_MS = INSTRUCTIONS_A_MS * 93 // 100  # The CT's sampler takes the rest.
_ADDRESS_AT = PAYLOAD_AT + frames.ADDRESS_AT

LONGEST_CALL_US = LONGEST_CALL_MS * INSTRUCTIONS_A_MS * 1000 // _LEFT_A_MS + 1


def is_cut(wire: bytes | bytearray) -> bool:
    return len(wire) > _ADDRESS_AT and wire[_ADDRESS_AT] == frames.EVERYONE


def from_above(wire: bytes | bytearray) -> int:
    """Return the kind of the call that takes a parent's frame."""
    return CUT if is_cut(wire) else POLL


def kind_of_step(did: int, is_charger: bool) -> int:
    return CHARGER_STEP if is_charger else SLICE if did >= work.CUT else STEP


def work_of(did: int, slots: int) -> int:
    """Return the instructions of one kind of work, in a node with so many slots."""
    fixed, each, most = _COSTS[did]
    return fixed + each * (slots if slots < most else most)


def instructions(kind: int, bytes_in: int, bytes_out: int, worked: int) -> int:
    """Return those of the call alone."""
    fixed, each_in, each_out, sending = _CALLS[kind]
    return fixed + each_in * bytes_in + each_out * bytes_out + (sending if bytes_out else 0) + worked


def call_us(kind: int, bytes_in: int = 0, bytes_out: int = 0, worked: int = 0) -> int:
    return (PASS + instructions(kind, bytes_in, bytes_out, worked)) * 1000 // _LEFT_A_MS + 1


def renewal_us(baud: int) -> int:
    """Return for how long a board is taken up by answering a bare poll."""
    return call_us(POLL, BARE_POLL, BARE_REPORT) + wire_us(BARE_REPORT, baud)
