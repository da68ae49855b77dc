"""The OpenDSS engine builds a circuit from a script made safe, and this module reads it back."""

import os
import pickle
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import opendssdirect

from fairamp.errors import InputError
from fairamp.feeder import MINUTES_A_DAY, PHASES, Source, Transformer
from fairamp.readers.draft import Draft, DraftLine, DraftLoad, listing
from fairamp.readers.dss_data import Shape, read_coordinates, read_shape
from fairamp.readers.dss_script import Element, Script, read_script, unquote
from fairamp.readers.ieee import METRES
from fairamp.readers.limits import MAX_RATING_A
from fairamp.readers.table import Row
from fairamp.readers.tree import orient

_DEFAULT_NORMAMPS = 400
_METRES_BY_UNIT = (0.0, *METRES.values(), 0.001)  # in the order of the engine's units, where 0 is none

Nodes = tuple[int, ...]
Wiring = dict[str, dict[int, str]]  # for each bus, the supply's phase at each of its nodes


def main() -> None:
    """Read the master file that the command line names, and print the draft or the refusal, pickled."""
    with os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(2, 1)  # for whatever the engine prints
        try:
            pickle.dump(read_circuit(Path(sys.argv[1])), answers)
        except InputError as error:
            pickle.dump(error, answers)


def read_circuit(master: Path) -> Draft:
    dss = opendssdirect.dss
    dss.Basic.AllowChangeDir(False)
    dss.Text.Commands(["clear", "set defaultbasefrequency=60"])
    executive = dss.Executive
    verbs = [executive.Command(index + 1).lower() for index in range(executive.NumCommands())]
    options = [executive.Option(index + 1).lower() for index in range(executive.NumOptions())]
    script = read_script(master, verbs, options)
    if ("vsource", "source") not in script.elements:
        raise InputError(f'{master}: no "New Circuit". Pass the master file of the model.')

    place = str(master)
    try:
        for place, command in script.commands:  # noqa: B007 (the handler names the place)
            dss.Text.Command(command)
        place = str(master)
        dss.Text.Command("calcvoltagebases")  # Builds the admittances. BuildYMatrix crashes on a bad model.
        return _Circuit(dss, script).draft(master)
    except opendssdirect.DSSException as error:
        raise InputError(f"{place}: OpenDSS says: {' '.join(str(error.args[-1]).split())}") from None


class _Circuit:
    """The engine's circuit. Its methods read whichever element the engine has active."""

    def __init__(self, dss: Any, script: Script) -> None:
        self._dss = dss
        self._script = script
        self._shapes: dict[str, Shape] = {}
        self._notes: dict[str, None] = {}  # an ordered set

    def draft(self, master: Path) -> Draft:
        source, root_bus, nodes = self._source(master)
        transformer = None
        for element in self._each("transformer", self._dss.Transformers):
            if transformer:
                raise _refusal(
                    element, "is a second transformer. Give each transformer's feeder its own model"
                )
            transformer, root_bus, nodes = self._transformer(element, root_bus)
        wiring = {root_bus: dict(zip(nodes, PHASES, strict=True))}
        lines = self._lines(root_bus, wiring)
        loads = [self._load(element, wiring) for element in self._each("load", self._dss.Loads)]
        if not transformer:
            self._note("The source's zero-sequence impedance is taken to equal its positive-sequence one.")

        script = self._script
        if classes := [
            f"{kind} ({count})" for kind, count in sorted(script.ignored_classes.items()) if count
        ]:
            self._note(f"The model's objects of these classes are ignored: {listing(classes, 50)}.")
        if script.ignored_commands:
            self._note(
                f"The model's commands that were not run: {listing(sorted(script.ignored_commands), 50)}."
            )
        return Draft(
            place=str(master),
            name=master.resolve().parent.name or master.stem,
            root_bus=root_bus,
            lines=lines,
            loads=loads,
            source=source,
            transformer=transformer,
            coordinates={
                bus: at for file in script.coordinate_files for bus, at in read_coordinates(file).items()
            },
            notes=list(self._notes),
        )

    def _note(self, sentence: str) -> None:
        self._notes[sentence] = None

    def _each(self, kind: str, collection: Any) -> Iterator[Element]:
        """Activate each element of a class that is enabled and closed."""
        active = self._dss.CktElement
        more = collection.First()
        while more:
            element = self._script.elements[kind, collection.Name().casefold()]
            terminals = range(1, active.NumTerminals() + 1)
            opened = [terminal for terminal in terminals if active.IsOpen(terminal, 0)]
            if not opened:
                yield element
            elif all(active.IsOpen(opened[0], phase + 1) for phase in range(active.NumPhases())):
                self._note("Elements with an open terminal are left out.")
            else:
                raise _refusal(element, "is open on some of its phases. Open or close them all")
            more = collection.Next()

    def _terminals(self) -> list[tuple[str, Nodes]]:
        """Return the bus and the nodes of each terminal."""
        active = self._dss.CktElement
        nodes, count = list(active.NodeOrder()), active.NumConductors()
        buses = (name.partition(".")[0].casefold() for name in active.BusNames())
        return [(bus, tuple(nodes[index * count : (index + 1) * count])) for index, bus in enumerate(buses)]

    def _property(self, name: str) -> float:
        return float(self._dss.Properties.Value(name))

    def _source(self, master: Path) -> tuple[Source, str, Nodes]:
        engine = self._dss.Vsources
        found = []
        for element in self._each("vsource", engine):
            if engine.Phases() != 3:
                raise _refusal(element, "is not a three-phase source. Give it phases=3")
            line_v, ohm = engine.BasekV() * 1000, complex(self._property("r1"), self._property("x1"))
            if not (0 < line_v < 1e7 and 0.5 <= engine.PU() <= 1.5 and ohm.real >= 0 and ohm.imag > 0):
                raise _refusal(element, "needs a positive basekv and reactance, and pu from 0.5 to 1.5")
            source = Source(line_v, engine.PU(), line_v**2 / abs(ohm), ohm.real / ohm.imag)
            found.append((source, *self._terminals()[0]))
        if len(found) != 1:
            raise InputError(f"{master}: the model has {len(found)} sources, and a feeder has exactly one.")
        return found[0]

    def _transformer(self, element: Element, source_bus: str) -> tuple[Transformer, str, Nodes]:
        engine, terminals = self._dss.Transformers, self._terminals()
        if len(terminals) != 2 or self._dss.CktElement.NumPhases() != 3:
            raise _refusal(element, "must have three phases and two windings")
        if source_bus not in (terminals[0][0], terminals[1][0]):
            raise _refusal(
                element, f'is not at the source\'s bus "{source_bus}". Move the source to its primary'
            )
        windings = []
        for number in (1, 2):
            engine.Wdg(number)
            windings.append((engine.IsDelta(), engine.kV() * 1000, engine.Tap(), engine.R(), engine.kVA()))
        kva = windings[0][-1]
        if terminals[0][0] != source_bus:
            windings.reverse()
            terminals.reverse()
        (delta1, volts1, tap1, percent1, _), (delta2, volts2, tap2, percent2, _) = windings
        bus, nodes = terminals[1]
        if not delta1 or delta2 or nodes[3] != 0:
            raise _refusal(
                element, "must be delta to wye with a grounded neutral, the only kind that fairamp models"
            )
        sound = all(0 < size < 1e7 for size in (kva, volts1, volts2)) and 0.5 < tap1 < 2 and 0.5 < tap2 < 2
        if not (sound and 0 <= percent1 + percent2 <= 50 and 0 < engine.Xhl() <= 50):
            raise _refusal(element, "needs positive kVA and kV, taps near 1, and impedances up to 50 %")
        if self._property("%imag"):
            self._note("The transformer's magnetising current is ignored.")
        transformer = Transformer(
            name=element.name,
            kva=kva,
            primary_v=volts1 * tap1 / tap2,
            secondary_v=volts2,
            resistance_pu=(percent1 + percent2) / 100 * tap2**2,
            reactance_pu=engine.Xhl() / 100 * tap2**2,
            no_load_pu=self._property("%noloadloss") / 100,
        )
        return transformer, bus, nodes[:3]

    def _lines(self, root_bus: str, wiring: Wiring) -> list[DraftLine]:
        """Read the lines, and trace each conductor from the supply, since a line may renumber its nodes."""
        lines, nodes_at = [], {}
        for element in self._each("line", self._dss.Lines):
            terminals = self._terminals()
            if len(terminals[0][1]) > 3:
                raise _refusal(
                    element, "has a neutral conductor of its own. Reduce it away, as kron=yes does"
                )
            lines.append(self._line(element, terminals[0][0], terminals[1][0]))
            nodes_at[element.name] = dict(terminals)

        phases_of = {}
        for line in orient(lines, root_bus):
            nodes = nodes_at[line.name]
            phases = _phases(line.place, line.name, line.bus1, nodes[line.bus1], wiring)
            wiring[line.bus2] = dict(zip(nodes[line.bus2], phases, strict=True))
            if 0 in wiring[line.bus2] or len(wiring[line.bus2]) < len(phases):
                raise InputError(f'{line.place}: "{line.name}" joins a phase to ground or to another phase.')
            phases_of[line.name] = "".join(sorted(phases))
        return [replace(line, phases=phases_of[line.name]) for line in lines]

    def _line(self, element: Element, bus1: str, bus2: str) -> DraftLine:
        engine = self._dss.Lines
        z1_ohm, z0_ohm = self._impedances(element)
        rating_a = self._rating(element)
        if rating_a is None and engine.IsSwitch():
            self._note("Switches without a rating are taken to limit nothing.")
            rating_a = MAX_RATING_A
        unit, code = engine.Units(), engine.LineCode() or engine.Geometry()
        if not unit and engine.LineCode():
            self._dss.LineCodes.Name(code)
            unit = self._dss.LineCodes.Units()
        length_m = engine.Length() * _METRES_BY_UNIT[unit]
        return DraftLine(
            element.place, element.name, bus1, bus2, code, length_m, z1_ohm, z0_ohm, rating_a=rating_a
        )

    def _impedances(self, element: Element) -> tuple[complex, complex]:
        """Return sequence impedances from the engine's admittance matrix, however the line was defined."""
        count = self._dss.CktElement.NumConductors()
        admittance = (
            np.asarray(self._dss.CktElement.YPrim(), dtype=float).view(complex).reshape(2 * count, -1)
        )
        series = -admittance[:count, count:]
        if not (np.isfinite(series).all() and np.linalg.det(series)) or series[0, 0].real < 0:
            raise _refusal(element, "has no usable impedance. Check its length and its line code")
        if self._dss.Lines.C1():
            self._note("The lines' capacitance is ignored.")
        ohm = np.linalg.inv(series)
        own = complex(ohm.trace()) / count
        mutual = (complex(ohm.sum()) - own * count) / (count * (count - 1)) if count > 1 else 0j
        if np.abs(ohm - mutual - np.eye(count) * (own - mutual)).max() > 0.01 * abs(own):
            self._note("Lines whose phases differ in impedance are given the mean of their phases.")
        return own - mutual, own + 2 * mutual

    def _rating(self, element: Element) -> float | None:
        """Return the line's normamps, unless it is only the engine's default."""
        engine = self._dss.Lines
        amps = engine.NormAmps()
        if amps == _DEFAULT_NORMAMPS:
            keys = ("linecode", engine.LineCode().casefold()), ("linegeometry", engine.Geometry().casefold())
            owners = [*filter(None, map(self._script.elements.get, keys)), element]
            stated = [text for owner in owners for key, text in owner.parameters if _is_normamps(key)]
            amps = Row(element.place, {"normamps": unquote(stated[-1])}).number("normamps") if stated else 0
        if amps > MAX_RATING_A:
            raise _refusal(element, f"is rated {amps:g} A, and the firmware handles up to {MAX_RATING_A:,} A")
        return amps if amps > 0 else None

    def _load(self, element: Element, wiring: Wiring) -> DraftLoad:
        engine, count = self._dss.Loads, self._dss.CktElement.NumPhases()
        ((bus, nodes),) = self._terminals()
        if count < 3 if engine.IsDelta() else nodes[-1] != 0:
            raise _refusal(
                element, "is not connected from its phases to ground, as fairamp needs. Make it wye"
            )
        phases = "".join(sorted(_phases(element.place, element.name, bus, nodes[:count], wiring)))
        if engine.Model() != 1:
            self._note("Load models are ignored: every load draws constant power.")
        if engine.PF() < 0:
            self._note("Leading power factors are taken as lagging.")
        power_factor = Row(element.place, {"pf": str(abs(engine.PF()))}).number("pf", 0.1, 1)

        scale = self._dss.Solution.LoadMult() if engine.Status() == 0 else 1
        kw = None
        if engine.Status() == 1:  # fixed
            kw = np.full(MINUTES_A_DAY, engine.kW())
        elif shape := self._shape(engine.Daily() or engine.Yearly()):
            kw = shape.values * scale * (1 if shape.in_kw else engine.kW())
        return DraftLoad(element.place, element.name, bus, phases, power_factor, kw, engine.kW() * scale)

    def _shape(self, name: str) -> Shape | None:
        element = self._script.elements.get(("loadshape", name.casefold()))
        if element is None:
            return None
        if element.name not in self._shapes:
            self._shapes[element.name] = read_shape(element)
        if self._shapes[element.name].cut_short:
            self._note("Of load shapes that are longer than a day, the first day is used.")
        return self._shapes[element.name]


def _phases(place: str, name: str, bus: str, nodes: Sequence[int], wiring: Wiring) -> list[str]:
    """Return the supply's phase at each of the nodes of a bus."""
    if bus not in wiring:
        raise InputError(f'{place}: "{name}" is on the unknown bus "{bus}". Name a bus that a line reaches.')
    if len(set(nodes)) < len(nodes) or not wiring[bus].keys() >= set(nodes):
        raise InputError(
            f'{place}: "{name}" is on nodes {_dotted(nodes)} of bus "{bus}", where the phases are on '
            f"{_dotted(sorted(wiring[bus]))}. Use each of those at most once."
        )
    return [wiring[bus][node] for node in nodes]


def _dotted(nodes: Sequence[int]) -> str:
    return "".join(f".{node}" for node in nodes)


def _is_normamps(key: str) -> bool:
    return len(key) > 1 and "normamps".startswith(key)


def _refusal(element: Element, cause: str) -> InputError:
    return InputError(f'{element.place}: "{element.name}" {cause}.')
