"""The dearest call into a node, on each site and under each rule. One over the limit fails the section."""

from collections.abc import Iterator

from bench.chip import sites
from bench.chip.core import INSTRUCTIONS_A_MS
from bench.chip.replay import Replay, replay
from bench.chip.tape import record

LIMIT_MS = 5

_RULES = ("waterfill", "primal", "dual")
_SITES = {
    "IEEE, three-phase": ("ieee", None),
    "IEEE, mixed": ("ieee-mixed", None),
    "Car park": ("car-park", None),
    "1,000 three-phase": (1000, sites.THREE_PHASE),
    "1,000 mixed": (1000, sites.MIXED),
}
_EMULATOR_ONLY = ("idle_ms", "skip")  # No board calls these.


def measure() -> Iterator[tuple[str, str]]:
    too_long = []
    for title, (site, mix) in _SITES.items():
        scenario = sites.scenario(site, mix)
        for rule in _RULES:
            tapes = record(scenario, rule, sites.largest_way_down(sites.nodes(scenario, rule)))
            instructions, name, method = max(dearest(replay(tape)) for tape in tapes.values())
            took_ms = instructions / INSTRUCTIONS_A_MS
            figure = f"{took_ms:.2f} ms, {instructions:,} instructions, in {method} of {name}"
            yield f"{title}, {rule}", f"{figure} (goal: at most {LIMIT_MS} ms)"
            if took_ms > LIMIT_MS:
                too_long.append(f"{title}, {rule}")
    if too_long:
        raise SystemExit(f"A call takes over {LIMIT_MS} ms: {'; '.join(too_long)}.")


def dearest(played: Replay) -> tuple[int, str, str]:
    """Return the instructions, the node and the method of the dearest call that a board would make."""
    return max(
        (int(played.instructions[indices[0]]), played.tape.spec.name, method)
        for method, indices in played.by_method().items()
        if method not in _EMULATOR_ONLY
    )
