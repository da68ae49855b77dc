"""Each viper loop against its own source as bytecode, both on the unix port of MicroPython.

The inputs are those of the IEEE feeder's root node: 55 chargers, 18 children and a frame of 128 bytes.
"""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import fairamp_node
from fairamp_hil.remote.processes import find_micropython

_ROUNDS = 7  # The two take turns, so that a slow spell of the machine does not fall on one alone.
_SETUP = """
import sys, time
sys.path[:] = sys.argv[1:]
from fairamp_node.line.bus import _find
from fairamp_node.compat import ints
from fairamp_node.wire.frames import pack_runs, unpack_runs
from fairamp_node.wire.framing import CRC_TABLE, Port, crc16, stuff, unstuff
from fairamp_node.line.rules.primal import shifted_sum
from fairamp_node.line.rules.waterfill import filled_sum
from fairamp_node.slots import sum_by_phase

def best_ns(call):
    best_us = None
    for _ in range(25):
        start = time.ticks_us()
        for _ in range(400):
            call()
        took_us = time.ticks_diff(time.ticks_us(), start)
        best_us = took_us if best_us is None else min(best_us, took_us)
    return best_us * 1000 / 400

shares, scratch, sums = ints(55), ints(55), ints(3)
for slot in range(55):
    shares[slot] = 6000 + 470 * slot
phases, weights = bytearray([7] * 55), bytearray(1 + slot % 3 for slot in range(55))
turns = bytearray(17) + b"\\1"
runs = bytearray(110)
pack_runs(shares, 0, 55, runs, 0)
port = Port(128, 128)
port.draft[:] = bytes(index * 37 % 64 for index in range(130))
port.send(128)
draft, wire, frame, count, state = port.draft, port.wire, port.frame, port.pending, port._state
"""

_CALLS = {
    "CRC": "crc16(draft, 128, CRC_TABLE)",
    "COBS encoding": "stuff(draft, 130, wire)",
    "COBS decoding with CRC": "unstuff(wire, 0, count, frame, state, CRC_TABLE)",
    "Packing grants": "pack_runs(shares, 0, 55, runs, 0)",
    "Unpacking grants": "unpack_runs(runs, 0, 110, 0, scratch, 55)",
    "Sums by phase": "sum_by_phase(shares, phases, 55, sums)",
    "Next child to poll": "_find(turns, 18, 0, 1)",
    "waterfill's inner loop": "filled_sum(shares, weights, phases, 55, 1, 6000, 128000, 128000, 0)",
    "primal's inner loop": "shifted_sum(shares, phases, 55, 1, 6000, 5000, 0)",
}


def measure() -> list[tuple[str, str]]:
    """Return a label and a figure for each loop. Each time is the best of all, and includes the call."""
    package = Path(fairamp_node.__file__).parent
    with tempfile.TemporaryDirectory() as folder:
        for path in shutil.copytree(package, Path(folder, package.name)).rglob("*.py"):
            path.write_text(path.read_text("utf-8").replace("@micropython.viper\n", ""), "utf-8")
        rounds = [(_times_ns(package.parent), _times_ns(Path(folder))) for _ in range(_ROUNDS)]
    times_ns = zip(_CALLS, *np.min(rounds, axis=0), strict=True)
    return [
        (
            label,
            f"{slow_ns / fast_ns:.1f} times as fast ({fast_ns:.0f} ns against {slow_ns:.0f} ns)",
        )
        for label, fast_ns, slow_ns in times_ns
    ]


def _times_ns(folder: Path) -> list[float]:
    program = _SETUP + "".join(f"print(best_ns(lambda: {call}))\n" for call in _CALLS.values())
    output = subprocess.check_output([find_micropython(), "-c", program, str(folder)])
    return [float(line) for line in output.split()]
