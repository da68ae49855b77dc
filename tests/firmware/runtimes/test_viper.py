"""Viper wraps silently, so each function is held to its own source as bytecode on the 31-bit runtime."""

import copy
import random
from array import array

import pytest

from effort import LONG
from fairamp_node import slots, terms
from fairamp_node.line import turns
from fairamp_node.wire import stream
from fairamp_node.wire.framing import CRC_TABLE, wire_size
from firmware.runtimes.runs import AT_THE_LIMITS, EVERYDAY, GARBLED, MISLED, run
from firmware.runtimes.tapes import framed
from firmware.runtimes.viper import FUNCTIONS, READER, call_of, function_of

pytestmark = pytest.mark.search
_CALLER = f"""{READER}
result = None
while call := next_call():
    micropython.heap_lock()
    result = call()
    micropython.heap_unlock()
    sys.stdout.buffer.write(array("i", [result]))
    for x in arguments:
        if type(x) is array:
            sys.stdout.buffer.write(x)
"""
_CURRENTS = ("MOST", "WANT", "DRAW", "COUNTED", "TRIAL", "SHARE", "ALLOWED", "GRANT", "OUT", "HOLD")
_SMALL = (slots.PHASES, slots.WHY)
_HIGHEST = {getattr(slots, name): terms.MAX_CHARGER_CA for name in _CURRENTS} | {slots.CLAIM: terms.MAX_CLAIM}


def written_calls(draw, count):
    """Return calls that no node makes on the virtual rig, and frames as long as a block of COBS."""

    def up_to(high):
        return draw.choice((0, high, high, draw.randint(0, high)))

    data = bytes(up_to(255) or draw.random() < 0.99 for _ in range(count))
    wire = draw.randbytes(up_to(9)) + framed(data)
    room = up_to(2) + count + 1
    block, subkeys = draw.randbytes(16), draw.randbytes(32)
    table = [up_to(7 if at % slots.ROW in _SMALL else terms.MAX_CHARGER_CA) for at in range(5 * slots.ROW)]
    idle = list(table)  # Some of its cars take nothing, and some are tried on a higher offer.
    for row in range(0, len(idle), slots.ROW):
        idle[row + slots.CLAIM] = up_to(1)
        idle[row + slots.WANT_WHY] = up_to(1) * terms.WHY_IDLE
    rooms = [turns.ROOM_BIAS + up_to(3 * terms.MAX_CHARGER_CA) - up_to(600) for _ in range(3)]
    capacities = [up_to(2 * terms.MAX_CHARGER_CA) for _ in range(3)]
    cases = {
        "line.turns.favour": [idle, up_to(1), 5, rooms, capacities, draw.choice((slots.GRANT, slots.WANT))],
        "line.turns.hand_out_rest": [idle, draw.sample(range(5), 5), up_to(1), 5, rooms],
        "compat.min2": [-up_to(2**30), up_to(2**30 - 1) - up_to(9)],
        "compat.max2": [up_to(2**30 - 1), -up_to(2**30)],
        "wire.tags.double": [block, subkeys, 16 * up_to(1)],
        "wire.tags.absorb": [block, data, up_to(count - 1) // 16 * 16, count, subkeys],
        "wire.framing.stuff": [data, count, bytes(wire_size(count))],
        "wire.framing.unstuff": [wire, 0, len(wire), bytes(room), [0, 0, 0, 0xFFFF, 0, room], CRC_TABLE],
        "wire.stream.write_chargers": [table, up_to(4), 5, bytes(stream.FRAME_SIZE)],
        "line.meter.smooth": [
            [0] * 12,
            up_to(2),
            draw.choice((-1, 1)) * up_to(2**30 - 1),
            up_to(1),
            up_to(1),
        ],
        "board.drivers.analog.to_counts": [[up_to(3300000) for _ in range(9)], [0] * 9, 8, 9375, 1867],
        "board.drivers.telegram.take_line": [
            bytes(draw.choice(b"/!\r\n" + 20 * b"1\xff") for _ in range(count)),
            0,
            count,
            bytes(32),
            [0, up_to(0xFFFF), 0],
            CRC_TABLE,
        ],
        "board.drivers.ct.rms": [[up_to(4095) for _ in range(120)], up_to(152)],
    }
    return [call_of(name, arguments) for name, arguments in cases.items()]


def extreme(call):
    """Return a recorded call with every slot at its highest currents and claim, and every byte at 255."""
    call = copy.deepcopy(call)
    for name, argument in zip(FUNCTIONS[call.name], call.arguments, strict=True):
        if name == "table" and not call.name.startswith("wire."):
            for column, value in _HIGHEST.items():
                argument[column :: slots.ROW] = array("H", [value]) * (len(argument) // slots.ROW)
        elif name in ("frame", "data", "bits", "counts") and isinstance(argument, array):
            argument[:] = array("B", b"\xff" * len(argument))
    return call


def keeps_its_sums(call):
    """A sum that did not count the raised slots may fall below 0, which no array of a node may."""
    arguments = copy.deepcopy(call.arguments)
    function_of(call.name)(*arguments)
    return all(min(each, default=0) >= 0 for each in arguments if isinstance(each, array))


@pytest.fixture(scope="module")
def calls():
    draw = random.Random(1)
    cases = (EVERYDAY[0], EVERYDAY[3], MISLED[0], AT_THE_LIMITS[0 if LONG else 1], GARBLED[0])
    recorded = [call for case in cases for call in run(case).viper_calls]
    written = [
        call for count in [1, 2, 29, 252, 253, 254, 255, 1000] * 3 for call in written_calls(draw, count)
    ]
    return [*recorded, *filter(keeps_its_sums, map(extreme, recorded[::2])), *written]


def compare(calls, unix, wasm):
    given = b"".join(call.encoded() for call in calls)
    viper, bytecode = (interpreter.run(_CALLER, given) for interpreter in (unix, wasm))
    at = 0
    for call in calls:
        end = at + 4 + sum(len(each) * each.itemsize for each in call.arguments if isinstance(each, array))
        if viper[at:end] != bytecode[at:end]:
            raise AssertionError(f"{call.name} differs in viper, for {str(call.arguments)[:2000]}")
        at = end
    assert at == len(viper) == len(bytecode)


def test_every_viper_function_has_cases(calls):
    assert {call.name for call in calls} == set(FUNCTIONS)


def test_viper_gives_the_results_of_its_source_on_the_31_bit_runtime(calls, unix, wasm):
    compare(calls, unix, wasm)


@pytest.mark.parametrize(
    ("body", "sign"),
    [("return sums[1] << 16 >> 16", "MemoryError"), ("totals[0] = -1; return totals[0] >> 31", "differs")],
    ids=["overflow", "negative"],
)
def test_a_planted_fault_in_viper_is_caught(calls, unix, wasm, body, sign):
    planted = f"def by_phase(sums: ptr32, blocks: int, totals: ptr32) -> int:\n    {body}\n"
    unix.append("slots.py", "@micropython.viper\n" + planted)
    wasm.append("slots.py", planted)
    with pytest.raises(AssertionError, match=sign):
        compare([call for call in calls if call.name == "slots.by_phase"], unix, wasm)
