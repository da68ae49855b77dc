"""From the steps that meters have shown to what is wired wrongly.

One step that is right proves a meter, as chance does not make those. A household can spoil any step, so a
fault needs two that are wrong in the same way, and more of those than right ones.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from statistics import median
from typing import Literal, NamedTuple

from fairamp.check.finding import Finding, listed
from fairamp.check.steps import Step
from fairamp.feeder import PHASES
from fairamp_hil.watching import Layout, Place

_TOLERANCE = 0.15  # of a step's size, for the two devices' errors and the households' power factor
_RESOLUTION_A = 0.5
_NOISE = 0.15  # of a step's size, beyond which it shows nothing
_MOVED = 0.25  # of the largest change on any phase
_AGREEING = 2

Phases = frozenset[int]


class Sight(NamedTuple):
    """How a meter has shown a step."""

    kind: Literal["right", "elsewhere", "missing", "reversed", "low", "high"]
    phases: Phases = frozenset()  # where it showed instead, or else those that are wrong


class _Trial(NamedTuple):
    line: int
    charger: int
    phases: Phases


RIGHT = Sight("right")


def sight_of(step: Step, meter: Place) -> Sight | None:
    """Return None if other load has moved too."""
    size_a = abs(step.size_a)
    if step.noise_a > _NOISE * size_a + _RESOLUTION_A:
        return None
    least_a = max(_MOVED * max(map(abs, step.seen_a)), _RESOLUTION_A + step.noise_a)
    moved = frozenset(phase for phase in range(3) if abs(step.seen_a[phase]) > least_a)
    if meter.one_ct:
        moved &= step.phases
    if moved < step.phases:
        return Sight("missing", step.phases - moved)
    if len(moved) != len(step.phases):
        return None
    if moved != step.phases:
        return Sight("elsewhere", moved)
    gains = {phase: step.seen_a[phase] / step.size_a for phase in moved}
    slack = _TOLERANCE + _RESOLUTION_A / size_a
    sights = (
        Sight("reversed", frozenset(phase for phase in moved if gains[phase] < 0)),
        Sight("low", frozenset(phase for phase in moved if gains[phase] < 1 - slack)),
        Sight("high", frozenset(phase for phase in moved if gains[phase] > 1 + slack)),
    )
    return next((sight for sight in sights if sight.phases), RIGHT)


class Evidence:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._places = layout.places
        self._steps: dict[_Trial, list[tuple[Sight, Step]]] = defaultdict(list)
        self.verdicts: dict[_Trial, Sight] = {}
        self.meters = [line for line in layout.lines if layout.places[line].device]

    def add(self, step: Step) -> Sight | None:
        """Take a step, and return what it shows if that is news."""
        sight = sight_of(step, self._places[step.line])
        if sight is None:
            return None
        trial = _Trial(step.line, step.charger, step.phases)
        self._steps[trial].append((sight, step))
        counts = Counter(each for each, _ in self._steps[trial])
        usual, count = counts.most_common(1)[0]
        if count >= _AGREEING and count > counts[RIGHT]:
            self.verdicts[trial] = usual
        elif counts[RIGHT]:
            self.verdicts[trial] = RIGHT
        return sight if counts[sight] == 1 else None

    def has_fault(self) -> bool:
        return any(sight != RIGHT for sight in self.verdicts.values())

    def is_complete(self) -> bool:
        """Return whether no further car could show more."""
        return all(self._sized(line) >= self._needed(line) for line in self.meters) and all(
            self._is_placed(charger) or not self._places[charger].measures
            for charger in self._layout.chargers
        )

    def findings(self) -> list[Finding]:
        faults = list(dict.fromkeys(self._faults()))
        blamed = {fault.node for fault in faults}
        others = [*map(self._of_meter, self.meters), *map(self._of_charger, self._layout.chargers)]
        if faults:  # A fault ends the check, so what is still unseen is no news.
            return [each for each in others if each.outcome == "ok" and each.node not in blamed] + faults
        return others

    def _faults(self) -> Iterator[Finding]:
        gains: dict[tuple[int, str], list[tuple[Phases, float]]] = defaultdict(list)
        for trial, sight in self.verdicts.items():
            if sight.kind == "elsewhere":
                yield self._misplaced(trial, sight.phases)
            elif sight.kind == "missing":
                yield self._missing(trial, sight.phases)
            elif sight.kind == "reversed":
                yield self._reversed(trial.line, sight.phases)
            elif sight != RIGHT:
                steps = (step for each, step in self._steps[trial] if each == sight)
                gains[trial.line, sight.kind] += [
                    (sight.phases, step.seen_a[phase] / step.size_a)
                    for step in steps
                    for phase in sight.phases
                ]
        for (line, _), found in gains.items():
            phases = frozenset().union(*(each for each, _ in found))
            yield self._scaled(line, phases, median(gain for _, gain in found))

    def _misplaced(self, trial: _Trial, seen: Phases) -> Finding:
        """The charger is at fault if the meters on its way agree, and the meter if another has it right."""
        line, charger = self._places[trial.line], self._places[trial.charger]
        inputs = "CTs" if line.device == "ct" else "wires through the meter"
        swap = f"the {inputs} of {line.name} on {listed(trial.phases ^ seen)} are swapped"
        others = [
            self.verdicts.get(trial._replace(line=other))
            for other in self._way(trial.charger)
            if other != trial.line
        ]
        cleared = any(
            sight == RIGHT
            and each.line == trial.line
            and len(each.phases) == 1
            and each.phases <= trial.phases ^ seen
            for each, sight in self.verdicts.items()
        )
        if RIGHT in others and not cleared:
            return Finding(line.name, "fault", f"{swap}. Put each on its own phase.")
        shown = f"draws on {listed(seen)}, where the plan has {listed(trial.phases)}"
        remedy = f"Wire it as {_rotation(charger)}, or correct its phases in the site file and flash again."
        if cleared or (others and all(other == Sight("elsewhere", seen) for other in others)):
            return Finding(charger.name, "fault", f"is rotated: it {shown}. {remedy}")
        return Finding(
            charger.name,
            "fault",
            f"{shown}. Either it is rotated, or {swap}. A car at another charger would tell which.",
        )

    def _missing(self, trial: _Trial, phases: Phases) -> Finding:
        line, charger = self._places[trial.line], self._places[trial.charger]
        if phases <= self._sized(trial.line):
            text = f"is not seen by {line.name}, which sees other cars. Check which cable feeds it."
            return Finding(charger.name, "fault", text)
        if line.device != "ct":
            text = f"its meter sees no car on {listed(phases)}. Lead the chargers' cable through it."
        else:
            text = f"{_cts(line, phases)} no car. Clip each CT shut, around its own phase alone."
        return Finding(line.name, "fault", text)

    def _reversed(self, index: int, phases: Phases) -> Finding:
        line = self._places[index]
        fall = f"its reading on {listed(phases)} falls when a car draws more."
        if line.signed:
            return Finding(
                line.name, "fault", f"{fall} The meter is reversed there: exchange its input and output."
            )
        return Finding(
            line.name, "untested", f"{fall} CTs do so while a line exports. Check again when it does not."
        )

    def _scaled(self, index: int, phases: Phases, gain: float) -> Finding:
        line = self._places[index]
        shown = f"reads {100 * gain:.0f} % of a car's current on {listed(phases)}."
        if line.ct_amps is None:
            return Finding(line.name, "fault", f"{shown} Check the meter's ratio and its wiring.")
        tried = (trial.phases for trial in self.verdicts if trial.line == index)
        if right := frozenset().union(*tried) - phases:
            return Finding(
                line.name,
                "fault",
                f"{shown} Close that CT, and match its burden to that on {listed(right)}.",
            )
        remedy = f"Its ct_amps is {line.ct_amps}, and about {line.ct_amps / gain:.0f} would fit."
        return Finding(
            line.name, "fault", f"{shown} {remedy} Check its CTs, or correct it and flash every board."
        )

    def _of_meter(self, line: int) -> Finding:
        name = self._places[line].name
        sized, needed = self._sized(line), self._needed(line)
        if not needed:
            return Finding(name, "note", "cannot be tested, as no charger below it measures its car.")
        if needed - sized:
            text = f"has yet to see a car on {listed(needed - sized)}. Charge one below it, and unplug it."
            return Finding(name, "untested", text)
        text = f"sees cars on {listed(sized)} at the right size and sign"
        placed = frozenset().union(
            *(trial.phases for trial in self._right() if trial.line == line and len(trial.phases) < 3)
        )
        if len(unsure := needed - placed) > 1:
            return Finding(
                name, "note", f"{text}. Only a single-phase car could tell {listed(unsure)} apart."
            )
        return Finding(name, "ok", f"{text}, each on its own phase.")

    def _of_charger(self, charger: int) -> Finding:
        place = self._places[charger]
        if not place.measures:
            return Finding(place.name, "note", "measures no current, so its wiring cannot be tested.")
        if self._is_placed(charger):
            return Finding(place.name, "ok", f"every meter on its way sees it, with L1 on {place.phases[0]}.")
        if self._passed(charger):
            return Finding(
                place.name,
                "note",
                "every meter on its way sees it. Only a single-phase car shows a rotation.",
            )
        return Finding(place.name, "note", "has not been seen with a car by every meter on its way.")

    def _way(self, charger: int) -> list[int]:
        return [line for line in self._layout.above(charger) if self._places[line].device]

    def _right(self) -> Iterator[_Trial]:
        return (trial for trial, sight in self.verdicts.items() if sight == RIGHT)

    def _passed(self, charger: int) -> set[Phases]:
        """Return the sets of phases on which every meter on its way has seen a charger."""
        tried = {trial.phases for trial in self._right() if trial.charger == charger}
        way = self._way(charger)
        return {
            each
            for each in tried
            if all(self.verdicts.get(_Trial(line, charger, each)) == RIGHT for line in way)
        }

    def _is_placed(self, charger: int) -> bool:
        return any(len(phases) < 3 for phases in self._passed(charger))

    def _sized(self, line: int) -> Phases:
        return frozenset().union(*(trial.phases for trial in self._right() if trial.line == line))

    def _needed(self, line: int) -> Phases:
        below = (self._places[each] for each in self._layout.chargers if line in self._layout.above(each))
        return frozenset(PHASES.index(phase) for place in below if place.measures for phase in place.phases)


def _cts(line: Place, phases: Phases) -> str:
    many = len(phases) > 1
    return f"the CT{'s' * many} of {line.name} on {listed(phases)} see{'s' * (not many)}"


def _rotation(charger: Place) -> str:
    return ", ".join(f"L{number} on {phase}" for number, phase in enumerate(charger.phases, 1))
