"""How long a call into a node takes on a Pico.

A call costs a fixed part, a part for each byte that it takes in and puts out, and the effort that the node
has counted. `make bench SECTIONS=chip` holds this model to the instructions of an emulated Cortex-M0+.
"""

from fairamp_node.slots import SLICE

INSTRUCTIONS_A_MS = 57_000
LONGEST_CALL_MS = 5

# The fixed parts.
STEP = 72_000
CUT = 5_000  # a step that sends a cut, and so ends early
CHARGER_STEP = 14_000
RECEIVE = 37_000
INPUT = 13_000  # a reading, a car's state, or the end of a frame
SEND = 38_000
BYTE = 520

_SPARE = 0.9  # The CT sampler takes a tenth of the processor.


def instructions(fixed: int, bytes_in: int, bytes_out: int, effort: int) -> int:
    return fixed + BYTE * (bytes_in + bytes_out) + (SEND if bytes_out else 0) + effort


def call_us(fixed: int, bytes_in: int = 0, bytes_out: int = 0, effort: int = 0) -> int:
    return instructions(fixed, bytes_in, bytes_out, effort) * 1000 // int(INSTRUCTIONS_A_MS * _SPARE) + 1


def slice_us(chargers: int) -> int:
    """Return the longest that a line node with so many chargers works between two looks at its buses."""
    return call_us(STEP, effort=SLICE + 60_000 + 125 * chargers)
