"""The limits on a Pico: each call, the start-up, and the time to cut. A broken one fails the section."""

import math
import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from bench.chip import core, model, ordeal, steps
from bench.chip.drill import Drill
from bench.chip.replay import replay
from bench.chip.sites import MIXED, Site
from fairamp.boards import summary_of
from fairamp.plan.fields import DEFAULT_HEADROOM
from fairamp.plan.timing import TRIP_MS
from fairamp.settings import MIN_CAR_A
from fairamp_hil.virtual.chip import INSTRUCTIONS_A_MS, LONGEST_CALL_MS

_START_UP_S = 120
_LARGEST = ("supply", "main")  # The smaller nodes of such a site are counted on the others.

# Each site, and the nodes that are counted. By default, they are the root and the largest way down.
_COUNTED = (
    (Site("car-park"), ()),
    (Site(12, MIXED, "heidelberg", "primal", limited=True), ()),
    (Site("ieee"), ()),
    (Site("ieee", MIXED, "heidelberg"), ()),
    (Site("ieee", MIXED, rule="primal"), ()),
    (Site("ieee", MIXED, rule="dual"), ()),
    (Site(1000, MIXED, lopsided=True), (*_LARGEST, "trunk0")),
    (Site(1000, rule="primal", lopsided=True), _LARGEST),
    (Site(1000, MIXED, rule="dual", lopsided=True), _LARGEST),
)
# Each site, the goal for a cut in ms, and the number of steps.
_STEPPED = (
    (Site("car-park"), 80, 150),
    (Site("car-park", charger="heidelberg"), 80, 50),
    (Site("ieee"), 80, 150),
    (Site("ieee", MIXED), 80, 150),
    (Site(1000), 150, 30),
    (Site(1000, MIXED, "heidelberg"), 150, 20),
)

Outcome = tuple[list[tuple[str, str]], list[str]]  # figures by label, and faults


def measure() -> Iterator[tuple[str, str]]:
    core.executable()
    jobs = [(count_calls, *row) for row in _COUNTED] + [(time_steps, *row) for row in _STEPPED]
    faults = []
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        for job, future in [(job, pool.submit(*job)) for job in jobs]:
            figures, found = future.result()
            yield from figures
            faults += [f"{job[1]}: {fault}." for fault in found]
    if faults:
        raise SystemExit("\n".join(faults))


def count_calls(site: Site, names: tuple[str, ...]) -> Outcome:
    replays = [replay(tape) for tape in ordeal.record(site, names).values()]
    instructions, name, method = max(map(model.dearest, replays))
    figure = (
        f"{instructions / INSTRUCTIONS_A_MS:.2f} ms in {method} of {name} (goal: at most {LONGEST_CALL_MS}); "
        f"the model charges {model.overcharge(replays):.2f} times the counts"
    )
    return [(f"{site}: a call", figure)], list(model.faults(replays))


def time_steps(site: Site, goal_ms: int, count: int) -> Outcome:
    drill = Drill(site)
    started_s = _start_up(drill)
    promised = summary_of(drill.installation)["boards"]
    cut_ms, hidden_ms = promised["reaction_ms"], promised["reaction_ms"] + promised["hidden_ms"]
    plain, worst = _worst(drill, list(steps.tries(drill, count)))
    hidden, worst_hidden = _worst(drill, list(steps.tries(drill, count // 5, steps.HIDING)))
    start = f"{started_s:.0f} s (goal: at most {_START_UP_S}), {drill.missed()} polls missed"
    figures = [
        (f"{site}: start-up", f"{start}, {drill.stops} cars dropped"),
        (f"{site}: a step", f"{plain:.1f} ms (goal: at most {goal_ms}); plan says {cut_ms:.0f}"),
        (f"{site}: a hidden step", f"{hidden:.0f} ms; plan says {hidden_ms:.0f}"),
    ]
    checks = {
        "some car that fits is not charging": started_s <= _START_UP_S,
        "a poll is missed or a car is dropped": not (drill.missed() or drill.stops),
        f"{worst} takes {plain:.1f} ms": 0 < plain <= min(goal_ms, cut_ms),
        f"{worst_hidden} takes longer than plan says": hidden <= hidden_ms,
        f"plan says over {TRIP_MS} ms": cut_ms <= TRIP_MS,
    }
    return figures, [fault for fault, holds in checks.items() if not holds]


def _worst(drill: Drill, tries: list[steps.Try]) -> tuple[float, steps.Try]:
    return max(zip(steps.measure(drill, tries), tries, strict=True))


def _start_up(drill: Drill) -> float:
    """Run the start-up, and return the second from which all cars that fit have been charging."""
    since_s = math.inf
    for second in range(1, _START_UP_S + 1):
        drill.wait(1)
        since_s = math.inf if _has_room_for_a_car(drill) else min(since_s, second)
    return since_s


def _has_room_for_a_car(drill: Drill) -> bool:
    """Return whether a car that is waiting would fit, with those that charge at their least."""
    loop = drill.loop
    charging = np.array(loop.cars.draw_ma) > 0
    least_a = MIN_CAR_A * loop.cars.masks
    limit_a = (
        loop.judge.capacity_a - DEFAULT_HEADROOM * np.nan_to_num(drill.network.rating_a, posinf=0)[:, None]
    )
    room_a = np.maximum(limit_a - loop.carried(least_a * charging[:, None]), 0)
    bays = np.arange(len(charging))
    return any((loop.carried(least_a * (bays == bay)[:, None]) <= room_a).all() for bay in bays[~charging])
