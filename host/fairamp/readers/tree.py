"""Orient lines away from the supply, and refuse what is not one tree."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from fairamp.errors import InputError
from fairamp.readers.draft import DraftLine, listing, natural_key

_LINES_NAMED = 30


def orient(lines: Sequence[DraftLine], root_bus: str) -> list[DraftLine]:
    """Return the lines depth first with `bus1` nearer the supply, and those from one bus in order of name."""
    _refuse_loops(lines)
    ordered = _walk(lines, root_bus)
    if len(ordered) < len(lines):
        reached = {root_bus, *(line.bus2 for line in ordered)}
        island = [line for line in lines if line.bus1 not in reached]
        raise InputError(
            f'{island[0].place}: an island is not connected to the supply at bus "{root_bus}". Its lines: '
            f"{listing((line.name for line in island), _LINES_NAMED)}. Connect or remove them."
        )
    return ordered


def _walk(lines: Sequence[DraftLine], start: str) -> list[DraftLine]:
    """Return the lines that `start` reaches, pointing away from it. They must form no loop."""
    lines_at = defaultdict(list)
    for line in sorted(lines, key=lambda line: natural_key(line.name), reverse=True):
        lines_at[line.bus1].append(line)
        lines_at[line.bus2].append(line)
    ordered = []
    stack = [(start, line) for line in lines_at[start]]
    while stack:
        upper, line = stack.pop()
        lower = line.bus2 if line.bus1 == upper else line.bus1
        ordered.append(line if line.bus1 == upper else replace(line, bus1=upper, bus2=lower))
        stack.extend((lower, below) for below in lines_at[lower] if below is not line)
    return ordered


def _refuse_loops(lines: Sequence[DraftLine]) -> None:
    """Join buses in the order of the file, so that the row blamed is the one that closes the loop."""
    joined_to: dict[str, str] = {}

    def group(bus: str) -> str:
        while (above := joined_to.setdefault(bus, bus)) != bus:
            joined_to[bus] = joined_to[above]
            bus = joined_to[bus]
        return bus

    for count, line in enumerate(lines):
        first, second = group(line.bus1), group(line.bus2)
        if first != second:
            joined_to[second] = first
            continue
        line_to = {other.bus2: other for other in _walk(lines[:count], line.bus1)}
        loop, bus = [line.name], line.bus2
        while bus != line.bus1:
            loop.append(line_to[bus].name)
            bus = line_to[bus].bus1
        raise InputError(
            f'{line.place}: line "{line.name}" closes a loop, and a feeder must be radial, not a mesh. '
            f"The loop's lines: {listing(loop, _LINES_NAMED)}. Remove one of them."
        )
