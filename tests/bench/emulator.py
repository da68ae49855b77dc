"""A day in the emulator and in the sweep's reference, against ACN-Sim; and a day ten times the size.

Times are CPU seconds, without imports and reading. Against ACN-Sim, the best of each one's turns counts.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path

import fairamp
from bench import inputs
from fairamp.sweep.case import Case, run_case

ROUNDS = 3
_DAY_APART = """
import sys, time, fairamp, fairamp.plant.powerflow
from bench.inputs import side_by_side
feeder, sessions = side_by_side(int(sys.argv[1]))
began = time.process_time()
summary = fairamp.run(feeder, sessions=sessions).summary
assert summary.violations == 0 and summary.cars_full == len(sessions), summary
print(time.process_time() - began)
"""


def measure() -> Iterator[tuple[str, str]]:
    yield from _against_acn_sim()
    (before_s, one_mb), (ten_s, ten_mb), (after_s, _) = (_day_apart(copies) for copies in (1, 10, 1))
    yield "Ten streets, time", _growth(ten_s, (before_s + after_s) / 2, "s")
    yield "Ten streets, memory", _growth(ten_mb, one_mb, "MB")
    with tempfile.TemporaryDirectory() as folder:
        _, peak_mb = _apart("-m", "fairamp", "run", "--out", folder)
    yield "`fairamp run`, with its report", f"{peak_mb:.0f} MB (goal: under 500 MB)"


def _against_acn_sim() -> Iterator[tuple[str, str]]:
    feeder, sessions = inputs.ieee_day()
    ideal = fairamp.Settings(cars="ideal")
    case = Case(feeder.name, 1, 0, "waterfill", "ideal")
    days: dict[tuple[str, int], Callable[[], float]] = {
        ("Ideal grid and cars", 4): lambda: (
            fairamp.run(feeder, sessions=sessions, grid="ideal", settings=ideal).summary.energy_kwh
        ),
        ("Power flow and real cars", 1): lambda: fairamp.run(feeder, sessions=sessions).summary.energy_kwh,
        ("A day of a sweep", 50): lambda: run_case(feeder, sessions, case).energy_kwh,
    }
    peer = [os.environ["ACN_PYTHON"], Path(__file__).with_name("acn_day.py")]
    given = json.dumps([asdict(session) for session in sessions])
    peer_s, own_s = [], {key: [] for key in days}
    for _ in range(ROUNDS):
        answer = json.loads(subprocess.check_output(peer, input=given, text=True))
        peer_s.append(answer["seconds"])
        for key, day in days.items():
            began = time.process_time()
            kwh = day()
            own_s[key].append(time.process_time() - began)
            assert abs(kwh - answer["kwh"]) < 1, "The peers must do the same work."
    yield "ACN-Sim, RoundRobin", f"{min(peer_s):.1f} s for {answer['kwh']:.0f} kWh"
    for (label, goal), times_s in own_s.items():
        ratio = min(peer_s) / min(times_s)
        verdict = "" if ratio >= goal else ", MISSED"
        yield label, f"{min(times_s):.3g} s: {ratio:.1f} times as fast (goal: {goal}{verdict})"


def _growth(ten: float, one: float, unit: str) -> str:
    verdict = "" if ten <= 15 * one else ", MISSED"
    return f"{ten:.0f} {unit} against {one:.1f} {unit}: {ten / one:.1f} times (goal: at most 15{verdict})"


def _day_apart(copies: int) -> tuple[float, float]:
    printed, peak_mb = _apart("-c", _DAY_APART, str(copies))
    return float(printed), peak_mb


def _apart(*arguments: str) -> tuple[str, float]:
    """Run Python, and return what it prints and its peak resident memory in MB."""
    # A process inherits its parent's peak, so a small one stands in between.
    weigh = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    printed = subprocess.check_output([sys.executable, "-c", weigh, sys.executable, *arguments], text=True)
    printed, _, peak = printed.strip().rpartition("\n")
    return printed, int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e6
