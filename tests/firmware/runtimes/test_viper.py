"""Viper wraps silently, so each function is held to its own source as bytecode on the 31-bit runtime."""

import json
import random
import re

from fairamp_node.terms import MAX_CHARGER_MA, MAX_CHARGERS, MAX_WEIGHT
from fairamp_node.wire.framing import CRC_TABLE, wire_size
from firmware.runtimes.interpreters import FIRMWARE, VIPER
from firmware.runtimes.tapes import framed

_CALLER = """
import json, micropython
from array import array
class machine:
    ADC = Pin = Timer = None
sys.modules["machine"] = machine
result = None
for line in sys.stdin:
    module, name, given = json.loads(line)
    function = getattr(__import__("fairamp_node." + module, None, None, ("",)), name)
    arguments = [array(*x) if type(x) is list else x for x in given]
    call = eval("lambda: function(%s)" % ",".join("arguments[%d]" % n for n in range(len(given))))
    micropython.heap_lock()
    result = call()
    micropython.heap_unlock()
    print(json.dumps([name, result, [list(x) for x in arguments if type(x) is array]]))
"""


def octets(values):
    return ["B", list(values)]


def words(values):
    return ["i", list(values)]


def cases(draw, count):
    """Return arguments for each function, for `count` chargers or bytes, with the limits often among them."""

    def up_to(high):
        return draw.choice((0, high, high, draw.randint(0, high)))

    table = ["H", list(CRC_TABLE)]
    data = bytes(up_to(255) or draw.random() < 0.99 for _ in range(count))
    wire = draw.randbytes(up_to(9)) + framed(data)
    currents = words(up_to(MAX_CHARGER_MA) for _ in range(count))
    phases = octets(draw.choice((1, 2, 4, 7, 7)) for _ in range(count))
    weights = octets(up_to(MAX_WEIGHT - 1) + 1 for _ in range(count))
    bit, floor_ma, store = draw.choice((1, 2, 4, 7)), up_to(6000), up_to(1)
    levels = [up_to(MAX_CHARGER_MA << 4) for _ in range(2)]
    room = up_to(2) + count + 1
    block, subkeys = octets(draw.randbytes(16)), octets(draw.randbytes(32))
    return {
        "wire.tags.double": [block, subkeys, 16 * up_to(1)],
        "wire.tags.absorb": [block, octets(data), up_to(count - 1) // 16 * 16, count, subkeys],
        "wire.tags.put_tag": [block, subkeys, up_to(28)],
        "wire.tags.tag_errors": [block, subkeys, up_to(28)],
        "wire.framing.crc16": [octets(data), count, table],
        "wire.framing.stuff": [octets(data), count, octets(bytes(wire_size(count)))],
        "wire.framing.unstuff": [
            octets(wire),
            0,
            len(wire),
            octets(bytes(room)),
            words([0, 0, 0, 0xFFFF, 0, room]),
            table,
        ],
        "wire.frames.pack_runs": [currents, 0, count, octets(bytes(2 * count + 1)), 1],
        "wire.frames.unpack_runs": [octets(data), 0, count, up_to(count), words([0] * count), count],
        "slots.sum_by_phase": [currents, phases, count, words([0, 0, 0])],
        "line.bus._find": [phases, count, up_to(count), 1 << draw.randrange(5)],
        "line.rules.primal.shifted_sum": [
            currents,
            phases,
            count,
            bit,
            floor_ma,
            up_to(MAX_CHARGER_MA),
            store,
        ],
        "line.rules.waterfill.filled_sum": [currents, weights, phases, count, bit, floor_ma, *levels, store],
        "board.tether._copy": [octets(data), 1, count - 1, octets(bytes(count + 2)), 3],
        "board.drivers.analog.to_counts": [words(up_to(3300000) for _ in range(9)), 1, 8, 9375, 1867],
        "board.drivers.ct.rms": [words(up_to(4095) for _ in range(60)), up_to(2)],
    }


def test_every_viper_function_has_cases():
    found = {
        ".".join([*path.relative_to(FIRMWARE).with_suffix("").parts, name])
        for path in FIRMWARE.rglob("*.py")
        for name in re.findall(re.escape(VIPER) + r"def (\w+)", path.read_text())
    }
    assert found == set(cases(random.Random(0), 1))


def test_viper_gives_the_results_of_its_source_on_the_31_bit_runtime(unix, wasm):
    draw = random.Random(1)
    calls = [
        [*name.rsplit(".", 1), arguments]
        for count in [1, 2, 3, 29, 55, 252, 253, 254, 255, MAX_CHARGERS] * 3
        for name, arguments in cases(draw, count).items()
    ]
    given = "".join(json.dumps(call) + "\n" for call in calls).encode()
    viper, bytecode = (interpreter.run(_CALLER, given).splitlines() for interpreter in (unix, wasm))
    assert len(viper) == len(calls)
    for native, interpreted in zip(viper, bytecode, strict=True):
        assert native == interpreted
