"""From a household's step until the set-points fit, at many instants. Each try forks one settled site.

A CT's reading is of one mains cycle. The plant shows a step only in the first cycle that lies wholly after
it, which is 40 ms later at worst. A real CT also shows a part of it one cycle sooner, and the cut for that
part may be in the way of the next. So half of the tries have that too.
"""

import multiprocessing
import random
from collections.abc import Iterator
from typing import NamedTuple

from bench.chip.drill import Drill
from fairamp_hil.virtual.wire import SAMPLE_US

_GIVE_UP_US = 20_000_000
_RAISE_US = 30_000_000
_SHARES = (0.08, 0.3, 0.9)  # of the set-points, for which a step leaves no room. The last pauses cars.
PLAIN = ("nothing", "a watcher", "a step", "a step", "a new want")
HIDING = ("a raise", "a departure")  # a change in a car's draw, of which the line node has yet to hear


class Try(NamedTuple):
    before: str  # what has just happened
    after_ms: int  # since then
    into_us: int  # the meter's cycle
    line: str
    share: float
    phases: str
    in_parts: bool


def tries(drill: Drill, count: int, before: tuple[str, ...] = PLAIN) -> Iterator[Try]:
    """Most are at the root, just after a cycle has begun, which is the longest way and the longest wait."""
    chance = random.Random(0)
    lines = [name for name in drill.way_down[:-1] if drill.segment(name) is not None]
    spans_ms = {"a step": 400, "a watcher": 2000, "a raise": drill.plan.follow_ms}
    for number in range(count):
        what = before[number % len(before)]
        yield Try(
            what,
            chance.randrange(spans_ms.get(what, 4 * drill.plan.period_ms)),
            chance.choice((1, 1, chance.randrange(1, SAMPLE_US))),
            chance.choice((lines[0], lines[0], lines[-1])),
            chance.choice(_SHARES),
            chance.choice(("ABC", "ABC", "A")),
            chance.random() < 0.5,
        )


def measure(drill: Drill, attempts: list[Try]) -> list[float]:
    """Return the milliseconds of each try. The drill stays as it is."""
    context = multiprocessing.get_context("fork")
    results = context.SimpleQueue()
    times_ms = []
    for attempt in attempts:
        process = context.Process(target=lambda attempt=attempt: results.put(take_ms(drill, attempt)))
        process.start()
        process.join()
        if process.exitcode:
            raise SystemExit(f"{attempt} failed.")
        times_ms.append(results.get())
    return times_ms


def take_ms(drill: Drill, attempt: Try) -> float:
    rig = drill.rig
    _prepare(drill, attempt.before)
    drill.wait(attempt.after_ms / 1000)
    drill.loop.run(rig.time_us + -rig.time_us % SAMPLE_US)
    step_us = rig.time_us + attempt.into_us
    step_a = drill.overload_a(attempt.line, attempt.share, attempt.phases)
    early = 1 - attempt.into_us / SAMPLE_US if attempt.in_parts else 0
    drill.step(attempt.line, early * step_a)
    drill.loop.run(step_us)
    drill.step(attempt.line, (1 - early) * step_a)
    drill.loop.run(step_us + 1)
    while not drill.fits() and rig.time_us < step_us + _GIVE_UP_US:
        drill.loop.run(rig.time_us + (1000 if rig.time_us > drill.offered_us + 1000 else 250))
    return max(drill.offered_us - step_us if drill.fits() else _GIVE_UP_US, 0) / 1000


def _prepare(drill: Drill, before: str) -> None:
    """A step or a new want sets off a reshare, and fills the buses with news."""
    root = drill.way_down[0]
    cars = drill.loop.cars
    bay = max(range(len(cars.offer_ma)), key=cars.offer_ma.__getitem__)
    if before == "a watcher":
        drill.rig.watch(True)
    elif before == "a step":
        drill.step(root, drill.overload_a(root, 0.1))
    elif before == "a new want":
        drill.rig.plug(drill.plan.charger_nodes[bay], 6000, 1)
    elif before != "nothing":
        cars.send_off(cars.parked[bay], drill.rig.time_us)
        left_us = drill.rig.time_us
        while before == "a raise" and drill.raised_us < left_us < drill.rig.time_us + 1 < left_us + _RAISE_US:
            drill.wait(0.01)
