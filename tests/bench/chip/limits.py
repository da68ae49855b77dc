"""The limits on a Pico: its heap, a pass of its main loop, and the time to cut. A broken one is a failure."""

import multiprocessing
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from bench.chip import boots, core, model, ordeal, steps
from bench.chip.counted import CountedDrill
from bench.chip.drill import START_UP_S, Drill
from bench.chip.sites import MIXED, Site, largest_way_down
from fairamp.model.boards.heap import SPARE_KB, needed_kb
from fairamp.model.plan.timing import TRIP_MS
from fairamp_hil.compiled import choose_engine

LONGEST_PASS_MS = 10

_ROW = Site(16, charger="heidelberg", row=True)
# Each site, and the place of a board on its largest way down.
_BOOTED = (
    (Site("car-park"), -1),
    (Site(12, charger="heidelberg", rule="primal", limited=True), -1),
    (Site("car-park", charger="amtron"), -1),
    (Site("car-park"), 1),
    (Site("house", charger="heidelberg", meter="p1", row=True), 0),
    (Site("ieee"), 0),
    (Site("ieee", MIXED, rule="primal", meter="sdm630"), 0),
    (Site("ieee", rule="dual"), 0),
    (Site(550), 0),
    (Site(1000, MIXED), 0),
    (Site(1000, MIXED, lopsided=True), 1),
    (_ROW, 0),
)
# Each site, and how many of its boards are counted.
_COUNTED = (
    (Site(1000, MIXED), 1),
    (_ROW, 1),
    (Site("car-park"), 3),
    (Site("ieee", MIXED), 1),
    (Site("ieee", MIXED, rule="primal"), 1),
)
# Each site, the goal for a step in ms, and the steps of a full search. Then the limit of the short one, which
# only keeps the firmware from getting slower.
_SEARCHED = (
    (Site(1000, MIXED), 120, 200, 170),
    (Site("ieee"), 60, 2000, 100),
    (Site("ieee", MIXED), 60, 2000, 100),
    (Site("car-park"), 60, 2000, 80),
)

Outcome = tuple[list[tuple[str, str]], dict[str, bool]]  # figures by label, and whether each fault is absent
Job = tuple[Callable[..., Outcome], Site, *tuple[int, ...]]


def measure() -> Iterator[tuple[str, str]]:
    """The quick section, which CI runs. It tries a twentieth of the steps."""
    core.executable()
    yield from _run(
        [
            *((count_boards, *row) for row in _COUNTED),
            *((search_steps, site, most_ms, count // 20) for site, _, count, most_ms in _SEARCHED),
            *((boot, *row) for row in _BOOTED),
        ]
    )


def measure_steps() -> Iterator[tuple[str, str]]:
    choose_engine(worth_a_build=True)
    return _run((search_steps, *row[:3]) for row in _SEARCHED)


def _run(jobs: Iterable[Job]) -> Iterator[tuple[str, str]]:
    faults = []
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        for site, future in [(job[1], pool.submit(*job)) for job in jobs]:
            figures, checks = future.result()
            yield from ((f"{site}: {label}", figure) for label, figure in figures)
            faults += [f"{site}: {fault}." for fault, absent in checks.items() if not absent]
    if faults:
        raise SystemExit("\n".join(faults))


def boot(site: Site, place: int) -> Outcome:
    installation = site.install()[0]
    board = installation.board_of(installation.node(largest_way_down(installation.plan.nodes)[place]))
    files = installation.bundle(board)
    heaps = boots.weigh(installation, board, files)
    piece_kb = min(heap.piece_bytes for heap in heaps.values()) / 1024
    figure = (
        f"{sum(map(len, files.values())) / 1024:.0f} KB of flash, {heaps['running'].used_bytes / 1024:.0f} "
        f"KB of heap, at least {piece_kb:.0f} KB free in one piece (goal: {SPARE_KB})"
    )
    used_kb = max(heap.used_bytes for heap in heaps.values()) / 1024
    planned_kb = needed_kb(board, len(installation.carried(board)))
    return [(board.name, figure)], {
        f"{board.name} has {piece_kb:.0f} KB in one piece": piece_kb >= SPARE_KB,
        f"{board.name} uses up to {used_kb:.0f} KB, and plan says {planned_kb:.0f}": 0
        <= planned_kb - used_kb
        < 20,
    }


def count_boards(site: Site, depth: int, bursts: int = 1) -> Outcome:
    with CountedDrill(site, depth) as drill:
        found = ordeal.undergo(drill, bursts)
    pass_ms = max(pico.longest_pass_us for pico in drill.picos.values()) / 1000
    fit = model.fit([call for twins in drill.twins.values() for call in twins.calls])
    figures = [
        ("start-up", f"{found.started_s} s, {found.missed} polls missed, {found.dropped} cars dropped"),
        ("a pass", f"at most {pass_ms:.1f} ms (goal: {LONGEST_PASS_MS})"),
        ("the model", f"{fit.overcharge:.2f} times the counts (goal: at most {model.MOST_OVERCHARGE})"),
        ("counted steps", f"{_spread(found.times.plain_ms)}; hidden: {_spread(found.times.hidden_ms)}"),
    ]
    return figures, {
        "some car that fits is not charging": found.started_s <= START_UP_S,
        fit.short: not fit.short,
        "the model charges too much": fit.overcharge <= model.MOST_OVERCHARGE,
        "a poll is missed": not found.missed,
        f"cars dropped at start-up: {found.dropped}": not found.dropped,
        f"a pass takes {pass_ms:.1f} ms": pass_ms <= LONGEST_PASS_MS,
        **_as_promised(found.times, drill),
    }


def search_steps(site: Site, most_ms: int, count: int) -> Outcome:
    drill = Drill(site, choose_engine(worth_a_build=False))
    drill.start_up()
    drill.settle()
    times, slowest = steps.search(drill, count)
    worst_ms, promised_ms = max(times.plain_ms), drill.promised["reaction_ms"]
    hidden_ms = promised_ms + drill.promised["hidden_ms"]
    figures = [
        ("steps", f"{_spread(times.plain_ms)} (limit: {most_ms}); plan says {promised_ms:.0f}"),
        ("hidden steps", f"{_spread(times.hidden_ms)}; plan says {hidden_ms:.0f}"),
    ]
    return figures, {
        f"{slowest} takes {worst_ms:.1f} ms": worst_ms <= most_ms,
        **_as_promised(times, drill),
        f"plan says over {TRIP_MS} ms": promised_ms <= TRIP_MS,
    }


def _as_promised(times: steps.Times, drill: Drill) -> dict[str, bool]:
    promised_ms = drill.promised["reaction_ms"]
    hidden_ms = promised_ms + drill.promised["hidden_ms"]
    return {
        "no step was timed": any(times),
        "a step takes longer than plan says": max(times.plain_ms, default=0) <= promised_ms,
        "a hidden step takes longer than plan says": max(times.hidden_ms, default=0) <= hidden_ms,
    }


def _spread(times_ms: list[float]) -> str:
    if not times_ms:
        return "none"
    return f"of {len(times_ms):,}, median {np.median(times_ms):.1f} ms, worst {max(times_ms):.1f}"
