"""What a line's meter shows when one car below it starts, stops or changes its draw.

A *plateau* is a time in which no draw below the line changes. The chargers and the meter are both heard late,
so only readings from well within a plateau count. A step lies between two plateaus.
"""

from dataclasses import dataclass, field
from statistics import median

from fairamp.watch.view import current_notes
from fairamp_hil.watching import Layout, Note, Round
from fairamp_node import terms

_LEVEL_A = 0.5  # within which a draw counts as unchanged
_LEAST_STEP_A = 4.0
_READINGS = 3  # on each side of a step, at most
_LONGEST_STEP_MS = 30_000
_ROUND_MS = 500  # for the root to pass a change on
_LONGEST_GAP_MS = 3000  # between two rounds; after a longer one, the draws may have changed unseen

Amps = tuple[float, ...]  # on each phase


@dataclass(frozen=True)
class Step:
    line: int
    charger: int
    phases: frozenset[int]  # the planned ones, on which the car's draw changed
    size_a: float  # negative for a fall
    seen_a: Amps  # the change in the readings
    noise_a: float  # by how much the readings on one side of it differ


@dataclass
class _Plateau:
    draws_a: dict[int, Amps]
    from_ms: int
    until_ms: int
    notes: list[Note] = field(default_factory=list)
    stepped_to: bool = False


class Steps:
    """Those of one line."""

    def __init__(self, layout: Layout, line: int) -> None:
        self._line = line
        self._chargers = [charger for charger in layout.chargers if line in layout.above(charger)]
        buses = max(len(list(layout.above(charger))) for charger in self._chargers)
        travel_ms = _ROUND_MS + buses * layout.period_ms
        self._reading_lag_ms = layout.places[line].lag_ms + travel_ms
        self._draw_lag_ms = max(layout.places[charger].lag_ms for charger in self._chargers) + travel_ms
        self._gap_ms = _LONGEST_GAP_MS + 5 * len(layout.chargers)
        self._measured = [charger for charger in self._chargers if layout.places[charger].measures]
        self._before: _Plateau | None = None
        self._plateau: _Plateau | None = None

    def take(self, seen: Round) -> Step | None:
        note = current_notes(seen).get(self._line)
        plateau = self._plateau
        if (
            note is None
            or note.alarms & terms.METER_SILENT
            or (plateau and seen.at_ms - plateau.until_ms > self._gap_ms)
        ):
            self._before = self._plateau = None
            return None
        draws_a = {charger: _draw_a(seen, charger) for charger in self._chargers}
        step = None
        if plateau is None or _changed(plateau.draws_a, draws_a):
            if plateau and self._sure(plateau):
                step = self._step_to(plateau)
                self._before = plateau
            self._plateau = plateau = _Plateau(draws_a, seen.at_ms, seen.at_ms)
        plateau.until_ms = seen.at_ms
        if note.at_ms >= plateau.from_ms + self._reading_lag_ms and note not in plateau.notes[-1:]:
            plateau.notes.append(note)
            del plateau.notes[_READINGS:-20]
        return self._step_to(plateau) if len(self._sure(plateau)) >= _READINGS else step

    def _sure(self, plateau: _Plateau) -> list[Note]:
        return [note for note in plateau.notes if note.at_ms <= plateau.until_ms - self._draw_lag_ms]

    def _step_to(self, after: _Plateau) -> Step | None:
        before = self._before
        if after.stepped_to or before is None or after.from_ms - before.until_ms > _LONGEST_STEP_MS:
            return None
        after.stepped_to = True
        changed = _changed(before.draws_a, after.draws_a)
        if len(changed) != 1 or changed[0] not in self._measured:
            return None
        changes_a = [
            new - old for old, new in zip(before.draws_a[changed[0]], after.draws_a[changed[0]], strict=True)
        ]
        sizes_a = {change_a for change_a in changes_a if change_a}
        if len(sizes_a) != 1 or abs(size_a := sizes_a.pop()) < _LEAST_STEP_A:
            return None
        old_a, new_a = _by_phase(self._sure(before)[-_READINGS:]), _by_phase(self._sure(after)[:_READINGS])
        return Step(
            line=self._line,
            charger=changed[0],
            phases=frozenset(phase for phase in range(3) if changes_a[phase]),
            size_a=size_a,
            seen_a=tuple(median(new) - median(old) for old, new in zip(old_a, new_a, strict=True)),
            noise_a=max(max(readings) - min(readings) for readings in old_a + new_a),
        )


def _draw_a(seen: Round, charger: int) -> Amps:
    slot = seen.slots[charger]
    return tuple(slot.draw_ca / 100 * (slot.drawn >> phase & 1) for phase in range(3))


def _changed(old: dict[int, Amps], new: dict[int, Amps]) -> list[int]:
    return [
        charger
        for charger in old
        if any(abs(a - b) > _LEVEL_A for a, b in zip(old[charger], new[charger], strict=True))
    ]


def _by_phase(notes: list[Note]) -> list[list[float]]:
    return [[note.readings_ca[phase] / 100 for note in notes] for phase in range(3)]
