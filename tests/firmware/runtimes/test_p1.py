"""The P1 driver on both MicroPythons with the heap locked, against `dsmr-parser`."""

import json
import random

import pytest

from telegrams import VERSIONS, expected_ma, random_telegram, sealed

# Each telegram comes once for each of its bytes, with a pause before that byte. It prints every reading once.
_SCRIPT = """
import json, micropython
class machine:
    class Pin:
        IN = PULL_UP = 0
        def __init__(self, *_):
            pass
    class UART:
        INV_RX = 0
        data = b""
        at = end = 0
        def __init__(self, *_, **__):
            pass
        def any(self):
            return self.end - self.at
        def readinto(self, buffer, count):
            for index in range(count):
                buffer[index] = self.data[self.at + index]
            self.at += count
            return count
sys.modules["machine"] = machine
from fairamp_node.board.drivers.p1 import Driver

def deliver(end):
    uart.end = end
    taken = 0
    while uart.any():
        taken += meter.poll(0)
    return taken

for line in sys.stdin:
    text, every = json.loads(line)
    meter = Driver({"p1": {"uart": 1, "tx": 4, "rx": 5, "baud": 1}, "p1_seconds": 1, "meter_phase": 0})
    uart = meter._uart
    uart.data = text.encode()
    deliver(len(text))
    readings = set()
    for split in range(0, len(text), every):
        uart.at = meter.reading_ma[0] = 0
        micropython.heap_lock()
        taken = deliver(split) + deliver(len(text))
        micropython.heap_unlock()
        readings.add(tuple([taken] + meter.reading_ma))
    print(json.dumps(list(readings)))
"""


def readings(interpreter, telegrams):
    """The runtime without viper is slow, and is there for its 31 bits. So it tries only a few splits."""
    every = 1 if interpreter.viper else 199
    given = "".join(json.dumps([each.decode(), every]) + "\n" for each in telegrams)
    return [json.loads(line) for line in interpreter.run(_SCRIPT, given.encode()).splitlines()]


@pytest.fixture(params=["unix", "wasm"])
def interpreter(request):
    return request.getfixturevalue(request.param)


@pytest.mark.slow
def test_each_version_split_at_any_byte_reads_as_dsmr_parser_has_it(interpreter):
    draw = random.Random(1)
    cases = [
        (random_telegram(draw, version, lines), version, lines)
        for version in VERSIONS.values()
        for lines in (1, 3, 3, 3)
    ]
    assert max(len(data) for data, _, _ in cases) > 1423
    assert readings(interpreter, [data for data, _, _ in cases]) == [
        [[1, *expected_ma(*case)]] for case in cases
    ]


def test_no_number_however_long_leaves_31_bits(interpreter):
    numbers = ["9" * digits + tail for digits in (5, 6, 7, 15) for tail in ("", ".999")]
    telegrams = [sealed(["/", f"1-0:21.7.0({each}*kW)", f"1-0:31.7.0({each}*A)"]) for each in numbers]
    assert readings(interpreter, telegrams) == [[[0, 0, 0, 0]]] * len(numbers)
