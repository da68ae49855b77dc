"""A site on the virtual rig, at the speed of a Pico, whose households can step at any instant."""

import math

import numpy as np

from bench.chip.sites import Site, largest_way_down
from fairamp.boards.keys import EMULATED, with_keys
from fairamp.emulator.loop import Loop
from fairamp.feeder import Floats
from fairamp.judge import TOLERANCE_A
from fairamp.network import phase_mask
from fairamp.plant.fitting import Fitting
from fairamp.plant.grid import GridState, IdealGrid
from fairamp_hil.nodes import Runtime
from fairamp_hil.virtual.faults import Faults
from fairamp_hil.virtual.idle import SkippingRig
from fairamp_hil.virtual.station import Station

_EVENING = 18 * 60  # The households keep this minute's load.


class Drill:
    """All nodes boot at time 0, with every car plugged in. It is its own grid, and watches its own loop."""

    def __init__(self, site: Site, meter_noise: float = 0.0) -> None:
        self.installation, cars = site.install()
        self.plan = plan = self.installation.plan
        self.network = network = self.installation.network
        self.way_down = largest_way_down(plan.nodes)
        self.offered_us = 0  # when a set-point last changed
        self.raised_us = 0
        self.stops = 0  # how often a car's offer has fallen to 0 A
        self._grid = IdealGrid(network)
        self._extra_a = np.zeros((len(network.names), 3))  # at the end of each segment
        self._segments = {plan.nodes[node].name: segment for node, segment in plan.segments.items()}
        faults = Faults(meter_noise=meter_noise)
        self.rig = SkippingRig(with_keys(plan, EMULATED).nodes, 0, Runtime(), on_chip=True)
        fitting = Fitting(self.installation.hardware.devices)
        self.loop = Loop(
            network, cars, plan, site.settings, self, self.rig, 0, fitting=fitting, faults=faults
        )
        self.loop.watchers.append(self)
        for car in cars:
            self.loop.cars.expect(car, 0)

    def wait(self, seconds: float) -> None:
        self.loop.run(self.rig.time_us + math.ceil(seconds * 1e6))

    def segment(self, name: str) -> int:
        """Return the segment that a line node measures."""
        return self._segments[name]

    def offers_a(self) -> Floats:
        """Return the (segment, phase) sums of the set-points."""
        return self.loop.carried(self.loop.cars.masks * np.array(self.loop.wallboxes.set_ma)[:, None] / 1000)

    def fits(self) -> bool:
        return bool((self.offers_a() <= self.loop.judge.capacity_a + TOLERANCE_A).all())

    def overload_a(self, line: str, share: float, phases: str = "ABC") -> Floats:
        """Return the step below a line node that leaves no room for this share of the set-points."""
        segment = self.segment(line)
        room_a = self.loop.judge.capacity_a[segment] - (1 - share) * self.offers_a()[segment]
        return np.maximum(room_a, 0) * phase_mask(phases)

    def step(self, line: str, amps: Floats) -> None:
        """Add to the households' load at the end of a line."""
        self._extra_a[self.segment(line)] += amps
        self.loop.loads_changed = True

    def stay_awake(self, name: str) -> None:
        """Have a line node make every renewal, from its next step on."""
        self.station(name).awaited += 1

    def station(self, name: str) -> Station:
        return next(station for station in self.rig.stations if station.spec.name == name)

    def missed(self) -> int:
        return sum(station.node._bus.missed for station in self.rig.stations if not station.is_charger)

    def solve(self, minute: int, charging_a: Floats, on: Floats | None = None) -> GridState:
        state = self._grid.solve(_EVENING, charging_a)
        extra_a = self.network.carried(self._extra_a, np.arange(len(self._extra_a)))
        return GridState(state.line_a + extra_a, state.load_v)

    def disturbed(self, time_us: int) -> None:
        pass

    def offered(self, time_us: int, bay: int, before_ma: int, offer_ma: int) -> None:
        self.stops += offer_ma == 0
        self.offered_us = time_us
        if offer_ma > before_ma:
            self.raised_us = time_us

    def flowed(self, time_us: int, state: GridState | None, charging_a: Floats) -> None:
        pass
