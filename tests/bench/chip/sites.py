"""The sites on which the nodes are counted. All their cars plug in at the start, and not all of them fit."""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fairamp import Feeder, Settings, load_feeder
from fairamp.emulator.emulation import Emulation, Scenario
from fairamp.readers import default_sessions
from fairamp_hil.nodes import NodeSpec

NAMED = ("ieee", "ieee-mixed", "car-park")
THREE_PHASE = ("ABC",)
MIXED = ("ABC", "A", "ABC", "B", "ABC", "C")

_START = 18 * 60


def scenario(
    site: str | int, mix: Sequence[str] | None = None, minutes: int = 2, **settings: Any
) -> Scenario:
    """`site` is one of `NAMED`, or a number of chargers. They take their phases from `mix`, in turn."""
    if site in NAMED:
        feeder = load_feeder("car-park" if site == "car-park" else "ieee-european-lv")
        mix = mix or (MIXED if site == "ieee-mixed" else None)
    else:
        feeder = _three_buses_deep(int(site), mix or THREE_PHASE)
    sessions = [
        replace(car, arrival=_START, departure=None, phases=mix[index % len(mix)] if mix else car.phases)
        for index, car in enumerate(default_sessions(feeder, 0))
    ]
    return Scenario(
        feeder=feeder,
        sessions=sessions,
        settings=Settings(**settings),
        grid="ideal",
        start=_START,
        minutes=minutes,
    )


def nodes(scenario: Scenario, rule: str) -> Sequence[NodeSpec]:
    return Emulation(scenario, rule).plan.nodes


def largest_way_down(specs: Sequence[NodeSpec]) -> list[str]:
    """Return the names from the root to a charger, each time by the child with the most nodes below it."""
    sizes = [1] * len(specs)
    for index in range(len(specs) - 1, 0, -1):
        sizes[specs[index].parent] += sizes[index]
    way = [0]
    while children := [index for index, spec in enumerate(specs) if spec.parent == way[-1]]:
        way.append(max(children, key=sizes.__getitem__))
    return [specs[index].name for index in way]


def _three_buses_deep(count: int, mix: Sequence[str]) -> Feeder:
    """A supply, trunks and branches that can each be overloaded, and a building that steps every minute."""
    fan = math.ceil(round(count ** (1 / 3), 6))

    def amps(first: int, size: int, each_a: int) -> int:
        bays = range(first, min(first + size, count))
        return each_a * max(sum(phase in mix[bay % len(mix)] for bay in bays) for phase in "ABC")

    supply_a = amps(0, count, 9)
    kw = [round(share * supply_a * 0.69, 1) for share in (0.1, 0.5)] * 720
    lines = [f"supply = {{ amps = {supply_a} }}", f"loads.building = {{ kw = {kw} }}"]
    for bay in range(count):
        trunk, branch = f"trunk{bay // fan**2}", f"branch{bay // fan}"
        if bay % fan**2 == 0:
            lines.append(f"cables.{trunk} = {{ amps = {amps(bay, fan**2, 10)} }}")
        if bay % fan == 0:
            lines.append(f'cables.{branch} = {{ from = "{trunk}", amps = {amps(bay, fan, 12)} }}')
        lines.append(
            f'chargers.bay{bay} = {{ on = "{branch}", phases = "{mix[bay % len(mix)]}", amps = 16 }}'
        )
        lines.append(f'sessions.bay{bay} = {{ arrival = "18:00", kwh = 60, weight = {1 + (bay % 7 == 0)} }}')
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"{count}-chargers.toml")
        path.write_text("\n".join(lines))
        return load_feeder(path)
