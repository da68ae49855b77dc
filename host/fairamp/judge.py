"""The judge reads the plant's true currents on every line and phase, whenever one changes.

- A line's *capacity* on a phase is its rating less all that it carries besides the chargers' current, and
  never below 0.
- An *overload* is the chargers below it drawing more than that. No controller can prevent the one that a
  household causes by switching on.
- A *violation* is the chargers drawing more than the highest capacity that the line had during the last
  *grace*: 200 ms, plus the cars' response time, plus one lease while a fault is active on the way.

It shares no code with the firmware.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fairamp.feeder import PHASES, Floats
from fairamp.result import Overload

TRIP_US = 200_000
TOLERANCE_A = 1e-6
_NEVER_US = 1 << 62

Cell = tuple[int, int]  # segment and phase


@dataclass
class _Spell:
    start_us: int
    excess_a: float = 0.0
    covered_until_us: int = 0  # the last instant at which the capacity was as high as the present draw
    due_us: int = _NEVER_US  # when it becomes a violation
    violation_us: int | None = None
    frames: tuple[str, ...] = ()


class Judge:
    """`faulty(segment, since_us)` tells whether a fault has been active on the way to a segment's chargers.

    `evidence(segment)` gives the frames that led up to the present, in words.
    """

    def __init__(
        self,
        names: Sequence[str],
        rating_a: Floats,
        response_us: int,
        lease_us: int,
        faulty: Callable[[int, int], bool] = lambda segment, since_us: False,
        evidence: Callable[[int], tuple[str, ...]] = lambda segment: (),
    ) -> None:
        self.overloads: list[Overload] = []
        self.violations = 0
        self.capacity_a = np.full((len(names), 3), np.inf)
        self.next_us = _NEVER_US  # `advance` must be called by then
        self._names = names
        self._rating_a = rating_a[:, None]
        self._grace_us = TRIP_US + response_us
        self._lease_us = lease_us
        self._faulty = faulty
        self._evidence = evidence
        self._history: deque[tuple[int, Floats]] = deque()  # each earlier capacity, and when it ended
        self._since_us = -_NEVER_US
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
            while history[0][0] < time_us - self._grace_us - self._lease_us:
                history.popleft()
        self._since_us = time_us
        self.capacity_a = np.maximum(self._rating_a - line_a + charging_a, 0)
        excess_a = charging_a - self.capacity_a
        if self._spells or excess_a.max() > TOLERANCE_A:
            self._track(time_us, excess_a, charging_a)

    def advance(self, time_us: int) -> None:
        """Note that the last currents have held up to now."""
        if time_us < self.next_us:
            return
        for (segment, _), spell in self._spells.items():
            if spell.due_us >= time_us:
                continue
            lenient_us = spell.covered_until_us + self._grace_us + self._lease_us
            if spell.due_us < lenient_us and self._faulty(segment, spell.covered_until_us - self._lease_us):
                spell.due_us = lenient_us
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

    def _track(self, time_us: int, excess_a: Floats, charging_a: Floats) -> None:
        over = excess_a > TOLERANCE_A
        for cell in [cell for cell in self._spells if not over[cell]]:
            self._close(cell, time_us)
        for segment, phase in np.argwhere(over).tolist():
            cell = (segment, phase)
            spell = self._spells.setdefault(cell, _Spell(time_us))
            spell.excess_a = max(spell.excess_a, float(excess_a[cell]))
            if spell.violation_us is None:
                draw_a = charging_a[cell] - TOLERANCE_A
                covers = (
                    end_us for end_us, capacity_a in reversed(self._history) if capacity_a[cell] >= draw_a
                )
                spell.covered_until_us = next(covers, -_NEVER_US)
                spell.due_us = max(spell.covered_until_us + self._grace_us, time_us)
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
                )
            )
