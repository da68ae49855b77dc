"""A search for the household's step after which the set-points take longest to fit.

A trial is a train of steps on a settled site, at any level of its tree. Every other step comes within 100 ms
of the last. The first trials are random, and the rest are small changes to the slowest so far.

A step is *hidden* if it comes while a car that is drawing less, or has been raised, has yet to report that.
The meter alone cannot tell such a step from the car, so the guarantee gives it longer. That is judged on the
lines that were the last to fit.
"""

import math
import multiprocessing
import random
from typing import NamedTuple

import numpy as np

from bench.chip.core import ChipError
from bench.chip.drill import Drill
from fairamp.model.feeder import Floats

_BEFORE = (*4 * ("nothing", "nothing", "a watcher", "a new want"), "a raise", "a departure")
TRAIN = 4
_RANDOM_SHARE = 0.6
_LOOK_US = 500
_RAISE_US = 10_000_000
_GIVE_UP_US = 30_000_000


class Step(NamedTuple):
    after_us: int  # the one before
    line: str
    share: float  # of the set-points, for which it leaves no room
    phases: str


class Trial(NamedTuple):
    before: str  # what has just happened
    steps: tuple[Step, ...]


class Times(NamedTuple):
    plain_ms: list[float]
    hidden_ms: list[float]

    def add(self, other: "Times") -> None:
        self.plain_ms.extend(other.plain_ms)
        self.hidden_ms.extend(other.hidden_ms)


def search(drill: Drill, count: int, seed: int = 0) -> tuple[Times, Trial]:
    """Try until so many steps were not hidden. Return all the times, and the trial with the slowest of those.

    Each trial runs in a fork, so the drill stays as it is.
    """
    chance = random.Random(seed)
    times = Times([], [])
    tried: list[tuple[float, Trial]] = []
    while len(times.plain_ms) < count:
        if len(times.plain_ms) < _RANDOM_SHARE * count:
            trial = Trial(_BEFORE[len(tried) % len(_BEFORE)], train(drill, chance, TRAIN))
        else:
            trial = _changed(chance.choice(tried[:8])[1], chance)
        found = _in_a_fork(drill, trial)
        times.add(found)
        tried = sorted([*tried, (max(found.plain_ms, default=0), trial)], reverse=True)
        if len(tried) > count:
            raise ChipError("Nearly every step is hidden, so the site is not at rest.")
    return times, tried[0][1]


def train(drill: Drill, chance: random.Random, count: int, most_share: float = 0.95) -> tuple[Step, ...]:
    """Half of the steps are at the top, from where the way is longest."""
    lines = [name for name in drill.way_down if name in drill.segments]
    return tuple(
        Step(
            chance.randrange(chance.choice((30_000, 100_000)))
            if number % 2
            else chance.randrange(100_000, 300_000),
            chance.choice((lines[0], lines[0], chance.choice(lines), chance.choice(list(drill.segments)))),
            most_share * 50 ** -chance.random(),
            chance.choice(("ABC", "ABC", "ABC", "A", "B", "C")),
        )
        for number in range(count)
    )


def take_ms(drill: Drill, trial: Trial) -> Times:
    """Return the time from each step until the set-points fit beside it and the steps before it."""
    rig = drill.rig
    waiting: list[tuple[int, Floats]] = []  # each step's time, and the room that it has left
    late: list[int] = []  # the segments that were the last to fit
    times = Times([], [])

    def run(until_us: float) -> None:
        while waiting and rig.time_us < until_us:
            step_us, room_a = waiting[0]
            over = np.flatnonzero((drill.offers_a() > room_a).any(axis=1))
            if not len(over):
                if drill.offered_us > step_us:  # or else it found no car to cut
                    hidden = all(drill.may_hide(segment, step_us) for segment in late)
                    times[hidden].append((drill.offered_us - step_us) / 1000)
                del waiting[0]
                continue
            late[:] = over
            offered_us = drill.offered_us
            while drill.offered_us == offered_us and rig.time_us < until_us:
                drill.run(min(rig.time_us + _LOOK_US, until_us))
                if rig.time_us > step_us + _GIVE_UP_US:
                    raise ChipError(f"The set-points never fit in {trial}.")

    _prepare(drill, trial.before)
    drill.go_live()
    for step in trial.steps:
        step_us = rig.time_us + step.after_us
        run(step_us)
        drill.run(step_us)
        drill.overload(step.line, step.share, step.phases)
        drill.run(step_us + 1)
        waiting.append((step_us, drill.room_a()))
    run(math.inf)
    return times


def _changed(trial: Trial, chance: random.Random) -> Trial:
    steps = list(trial.steps)
    index = chance.randrange(len(steps))
    step = steps[index]
    steps[index] = step._replace(
        after_us=max(step.after_us + round(chance.gauss(0, chance.choice((500, 4000)))), 0),
        share=min(step.share * chance.lognormvariate(0, 0.3), 0.99),
    )
    return trial._replace(steps=tuple(steps))


def _in_a_fork(drill: Drill, trial: Trial) -> Times:
    context = multiprocessing.get_context("fork")
    results = context.SimpleQueue()
    process = context.Process(target=lambda: results.put(take_ms(drill, trial)))
    process.start()
    process.join()
    if process.exitcode:
        raise ChipError(f"{trial} failed.")
    return results.get()


def _prepare(drill: Drill, before: str) -> None:
    """A new want sets off a reshare, and fills the buses with news."""
    cars = drill.loop.cars
    bay = max(range(len(cars.offer_ma)), key=cars.offer_ma.__getitem__)
    if before == "a watcher":
        drill.rig.watch(True)
    elif before == "a new want":
        drill.rig.plug(drill.plan.charger_nodes[bay], 6000, 1)
    elif before != "nothing":
        left_us = drill.rig.time_us
        cars.send_off(cars.parked[bay], left_us)
        while before == "a raise" and drill.raised_us < left_us and drill.rig.time_us < left_us + _RAISE_US:
            drill.wait(0.05)
