"""Viper against the same source as bytecode, both on the unix port of MicroPython.

The calls are a sample of those that the nodes make in a run with 55 chargers on mixed phases. Each runs on
fresh copies of its arrays, since most change them. A time is the best of all rounds, and includes the call.
"""

import tempfile
from pathlib import Path

import numpy as np

from firmware.runtimes.interpreters import Unix
from firmware.runtimes.viper import READER, Call, sampling
from street import Bay, Street, one_line

_ROUNDS = 5  # The two take turns, so that a slow spell of the machine does not fall on one alone.
_COPIES = 50  # of each call, since the clock counts microseconds
_TIMER = f"""{READER}
import time
while next_call():
    copies = [[x[:] if type(x) is array else x for x in arguments] for _ in range({_COPIES})]
    start = time.ticks_us()
    for each in copies:
        function(*each)
    print(time.ticks_diff(time.ticks_us(), start))
"""


class _Bytecode(Unix):
    viper = False


def measure() -> list[tuple[str, str]]:
    """Return a label and a figure for each module with viper code, from the mean time of its calls."""
    calls = _calls()
    given = b"".join(call.encoded() for call in calls)
    with tempfile.TemporaryDirectory() as folder:
        both = Unix(Path(folder, "viper")), _Bytecode(Path(folder, "bytecode"))
        rounds = [[list(map(int, each.run(_TIMER, given).split())) for each in both] for _ in range(_ROUNDS)]
    times_ns = np.min(rounds, axis=0) * 1000 / _COPIES
    modules = np.array([call.name.rpartition(".")[0] for call in calls])
    rows = []
    for module in sorted(set(modules)):
        fast_ns, slow_ns = times_ns[:, modules == module].mean(axis=1)
        figure = f"{slow_ns / fast_ns:.1f} times as fast ({fast_ns:.0f} ns against {slow_ns:.0f} ns)"
        rows.append((str(module), figure))
    return rows


def _calls() -> list[Call]:
    bays = [Bay(0, 32, ("ABC", "A", "ABC", "B", "ABC", "C")[bay % 6], 1 + bay % 3) for bay in range(55)]
    with sampling() as calls:
        for rule in ("waterfill", "primal"):
            street = Street(one_line(400, *bays), rule, cars="real", step_period_s=10)
            street.arrive().wait(30).household(0, 250).wait(30)
    return calls
