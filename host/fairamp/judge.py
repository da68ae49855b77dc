"""The judge reads the plant's true currents on every line and phase, whenever one changes.

- A line's *capacity* on a phase is its rating less all that it carries besides the chargers' current, and
  never below 0.
- While the grid operator's contact is closed, the root's capacity is at most the operator's limit, plus what
  the rest of the site exports on that phase.
- An *overload* is the chargers below it drawing more than that. No controller can prevent the one that a
  household causes by switching on.
- A *violation* is the chargers drawing more than the highest capacity that the line had during the last
  *grace*: 200 ms, plus the delays of the slowest car that draws below it and of its devices, plus one lease
  while a fault is active on the way.
- While a meter lies, an overload below it may last 60 s, whatever its cause.

What a car takes beyond its offer is no part of the chargers' current: no node can foresee it.

It shares no code with the firmware.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fairamp.feeder import PHASES, Floats
from fairamp.result import Overload

TRIP_US = 200_000
LIE_US = 60_000_000
TOLERANCE_A = 1e-6
_NEVER_US = 1 << 62

Cell = tuple[int, int]  # segment and phase


class Grace(Protocol):
    """What the judge must know of a site to tell how long an overload may last."""

    lease_us: int
    longest_us: int  # No grace is longer, with faults or without.

    def plain_us(self, segment: int, phase: int) -> int:
        """Return the grace without faults, for the cars that draw now."""

    def faulty(self, segment: int, since_us: int) -> bool:
        """Tell whether a fault has been active on the way to a segment's chargers."""

    def linger_us(self, segment: int, since_us: int) -> int:
        """Return how much later than on command a wallbox may stop whose board has been dead."""

    def lied_until_us(self, segment: int) -> int:
        """Return the end of the latest lie that a meter at or above a segment has begun."""


@dataclass
class _Spell:
    start_us: int
    excess_a: float = 0.0
    covered_until_us: int = 0  # the last instant at which the capacity was as high as the present draw
    grace_us: int = 0
    due_us: int = _NEVER_US  # when it becomes a violation
    violation_us: int | None = None
    frames: tuple[str, ...] = ()
    operator: bool = False


class Judge:
    """`evidence(segment)` gives the frames that led up to the present, in words."""

    def __init__(
        self,
        names: Sequence[str],
        rating_a: Floats,
        grace: Grace,
        evidence: Callable[[int], tuple[str, ...]] = lambda segment: (),
    ) -> None:
        self.overloads: list[Overload] = []
        self.violations = 0
        self.overloaded_us = 0  # for how long, in all, some line has been overloaded
        self.capacity_a = np.full((len(names), 3), np.inf)
        self.next_us = _NEVER_US  # `advance` must be called by then
        self.operator_limit: tuple[int, float] | None = None  # the root's segment, and its amps
        self._names = names
        self._rating_a = rating_a[:, None]
        self._grace = grace
        self._evidence = evidence
        self._history: deque[tuple[int, Floats]] = deque()  # each earlier capacity, and when it ended
        self._since_us = -_NEVER_US
        self._counted_us = 0
        self._dimmed: set[Cell] = set()  # whose capacity is the operator's, while that has a limit
        self._spells: dict[Cell, _Spell] = {}

    @property
    def overloaded(self) -> bool:
        return bool(self._spells)

    def observe(self, time_us: int, line_a: Floats, charging_a: Floats) -> None:
        """Take the (segment, phase) currents that hold from now on: all of each line's, and its chargers'."""
        self.advance(time_us)
        history = self._history
        if time_us > self._since_us > -_NEVER_US:
            history.append((time_us, self.capacity_a))
            while history[0][0] < time_us - self._grace.longest_us:
                history.popleft()
        self._since_us = time_us
        self.capacity_a = np.maximum(self._rating_a - line_a + charging_a, 0)
        if self.operator_limit:
            root, limit_a = self.operator_limit
            export_a = np.maximum(charging_a[root] - line_a[root], 0)
            self._dimmed = {
                (root, phase)
                for phase in range(3)
                if limit_a + export_a[phase] < self.capacity_a[root, phase]
            }
            self.capacity_a[root] = np.minimum(self.capacity_a[root], limit_a + export_a)
        excess_a = charging_a - self.capacity_a
        if self._spells or excess_a.max() > TOLERANCE_A:
            self._track(time_us, excess_a, charging_a)

    def advance(self, time_us: int) -> None:
        """Note that the last currents have held up to now."""
        if self._spells:
            self.overloaded_us += time_us - self._counted_us
        self._counted_us = time_us
        if time_us < self.next_us:
            return
        for (segment, _), spell in self._spells.items():
            if spell.due_us >= time_us:
                continue
            spell.due_us = max(spell.due_us, self._excused_until_us(segment, spell))
            if spell.due_us < time_us:
                spell.violation_us, spell.due_us = spell.due_us, _NEVER_US
                spell.frames = self._evidence(segment)
                self.violations += 1
        self._set_deadline()

    def adjourn(self, time_us: int) -> None:
        """End every spell: the run is over, or the currents are not known."""
        self.advance(time_us)
        for cell in list(self._spells):
            self._close(cell, time_us)
        self._set_deadline()

    def _excused_until_us(self, segment: int, spell: _Spell) -> int:
        """Return until when a fault or a lie excuses a spell that has outlasted the plain grace."""
        grace = self._grace
        lenient_us = spell.grace_us + grace.lease_us
        until_us = min(spell.start_us + LIE_US, grace.lied_until_us(segment) + lenient_us)
        since_us = spell.covered_until_us - grace.lease_us
        if spell.covered_until_us > -_NEVER_US and grace.faulty(segment, since_us):
            until_us = max(until_us, spell.covered_until_us + lenient_us + grace.linger_us(segment, since_us))
        return until_us

    def _track(self, time_us: int, excess_a: Floats, charging_a: Floats) -> None:
        over = excess_a > TOLERANCE_A
        for cell in [cell for cell in self._spells if not over[cell]]:
            self._close(cell, time_us)
        for segment, phase in np.argwhere(over).tolist():
            cell = (segment, phase)
            spell = self._spells.setdefault(cell, _Spell(time_us))
            spell.excess_a = max(spell.excess_a, float(excess_a[cell]))
            if spell.violation_us is None:
                spell.operator = self.operator_limit is not None and cell in self._dimmed
                draw_a = charging_a[cell] - TOLERANCE_A
                covers = (
                    end_us for end_us, capacity_a in reversed(self._history) if capacity_a[cell] >= draw_a
                )
                spell.covered_until_us = next(covers, -_NEVER_US)
                spell.grace_us = self._grace.plain_us(segment, phase)
                spell.due_us = max(spell.covered_until_us + spell.grace_us, time_us)
        self._set_deadline()

    def _set_deadline(self) -> None:
        self.next_us = min((spell.due_us + 1 for spell in self._spells.values()), default=_NEVER_US)

    def _close(self, cell: Cell, time_us: int) -> None:
        spell = self._spells.pop(cell)
        if time_us > spell.start_us:
            self.overloads.append(
                Overload(
                    line=self._names[cell[0]],
                    phase=PHASES[cell[1]],
                    start_ms=spell.start_us / 1000,
                    length_ms=(time_us - spell.start_us) / 1000,
                    excess_a=spell.excess_a,
                    violation=spell.violation_us is not None,
                    violation_ms=None if spell.violation_us is None else spell.violation_us / 1000,
                    frames=spell.frames,
                    operator=spell.operator,
                )
            )
