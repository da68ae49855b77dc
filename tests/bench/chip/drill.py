"""A site on the virtual rig, at the speed of a Pico, whose households can step at any instant."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from bench.chip.sites import Site, largest_way_down
from fairamp.emulator.judge import TOLERANCE_A
from fairamp.emulator.loop import Loop
from fairamp.model.boards import summary_of
from fairamp.model.devices import METERS
from fairamp.model.feeder import Floats
from fairamp.model.network import phase_mask
from fairamp.model.plan.fields import DEFAULT_HEADROOM
from fairamp.model.plant.fitting import Fitting
from fairamp.model.plant.grid import GridState, IdealGrid
from fairamp.model.settings import MIN_CAR_A
from fairamp_hil.compiled import PLAIN, Engine
from fairamp_hil.virtual.rig import Rig
from fairamp_hil.virtual.station import Station
from fairamp_node.slots import ALLOWED
from fairamp_node.terms import UNIT_MA

START_UP_S = 120
_WINDOW_US = 1000 * METERS["ct"].read_ms
_READING_US = 1000 * METERS["ct"].period_ms


class Drill:
    """All nodes boot at time 0, with every car plugged in. It is its own grid, and watches its own loop."""

    def __init__(self, site: Site, engine: Engine = PLAIN) -> None:
        self.installation, cars = site.install()
        self.plan = plan = self.installation.plan
        self.network = network = self.installation.network
        self.promised = summary_of(self.installation)["boards"]
        self.way_down = largest_way_down(plan.nodes)
        self.segments = {plan.nodes[node].name: at for node, at in plan.segments.items() if at is not None}
        self.offered_us = self.raised_us = 0  # when a set-point last changed, and rose
        self.stops = 0  # how often a car's offer has fallen to 0 A
        self._unsure_us = 1000 * self.promised["hidden_ms"]
        self._minute = site.minute
        self._grid = IdealGrid(network)
        self._extra_a = np.zeros((len(network.names), 3))  # at the end of each segment
        self._flows = deque([(-math.inf, self._extra_a.copy())])  # each segment's currents, and since when
        self._draws_ma = np.zeros(len(plan.chargers), dtype=int)
        self._untold: deque[tuple[int, int, int]] = deque()  # falls and raises: the time, the bay and the mA
        self._live = False
        self.picos: dict[Station, Any] = {}  # the boards that are counted, whose nodes are not the rig's
        self.rig = self._make_rig(engine)
        fitting = Fitting(self.installation.hardware.devices)
        self.loop = Loop(network, cars, plan, site.settings, self, self.rig, 0, fitting=fitting)
        self.loop.watchers.append(self)
        for car in cars:
            self.loop.cars.expect(car, 0)

    def _make_rig(self, engine: Engine) -> Rig:
        return engine.skipping_rig(self.plan.nodes, 0, engine.runtime(), on_chip=True)

    def run(self, until_us: int) -> None:
        while self._live and self.rig.time_us + _READING_US < until_us:
            self.loop.run(self.rig.time_us + _READING_US)  # The rig looks at resting meters once in a call.
        self.loop.run(until_us)

    def wait(self, seconds: float) -> None:
        self.run(self.rig.time_us + math.ceil(seconds * 1e6))

    def start_up(self) -> int:
        """Run until all cars that fit are charging, and return that second, or the one after START_UP_S."""
        while self.rig.time_us <= START_UP_S * 1e6 and self._has_room_for_a_car():
            self.wait(1)
        return self.rig.time_us // 1_000_000

    def settle(self) -> None:
        """Run until nothing could hide a step on the largest way down."""
        give_up_us = self.rig.time_us + START_UP_S * 1e6
        lines = [self.segments[name] for name in self.way_down if name in self.segments]
        while self.rig.time_us < give_up_us and any(self.may_hide(line, self.rig.time_us) for line in lines):
            self.wait(0.1)

    def may_hide(self, segment: int, step_us: int) -> bool:
        """Return whether its cars' raises and falls around a step add up to half of a line's headroom."""
        while self._untold and self._untold[0][0] < step_us - self._unsure_us:
            self._untold.popleft()
        untold_a = np.zeros((len(self._draws_ma), 1))
        for time_us, bay, ma in self._untold:
            untold_a[bay] += ma / 1000 if time_us <= step_us + _WINDOW_US + _READING_US else 0
        most_a = self.loop.carried(self.loop.cars.masks * untold_a)[segment].max()
        return bool(most_a > DEFAULT_HEADROOM / 2 * self.network.rating_a[segment])

    def go_live(self) -> None:
        """From now on the CTs read as the driver does: a step grows over a cycle, and no reading repeats."""
        self._live = True
        self.rig.read_meters = self._read_cts

    def currents_a(self) -> Floats:
        return self._flows[-1][1]

    def offers_a(self) -> Floats:
        """Return the (segment, phase) sums of the set-points."""
        return self.loop.carried(self.loop.cars.masks * np.array(self.loop.wallboxes.set_ma)[:, None] / 1000)

    def room_a(self) -> Floats:
        """Return the most that those sums may be."""
        return self.loop.judge.capacity_a + TOLERANCE_A

    def overload(self, line: str, share: float, phases: str = "ABC") -> None:
        """Switch on a load at the end of a line, which leaves no room for this share of the set-points."""
        segment = self.segments[line]
        capacity_a = self.loop.judge.capacity_a[segment]
        kept_a = (1 - share) * np.minimum(self.offers_a()[segment], capacity_a)
        self._extra_a[segment] += (capacity_a - kept_a) * phase_mask(phases)
        self.loop.loads_changed = True
        self._note_held_back()

    def switch_off(self) -> None:
        self._extra_a[:] = 0
        self.loop.loads_changed = True

    def station(self, name: str) -> Station:
        return next(station for station in self.rig.stations if station.spec.name == name)

    def _note_held_back(self) -> None:
        """To a line node, a raise that a charger has yet to offer is like one not yet reported."""
        for bay, index in enumerate(self.plan.charger_nodes):
            station = self.rig.stations[index]
            if station.board not in self.picos:
                held_ma = station.node._slots.table[ALLOWED] * UNIT_MA - station.set_ma
                self._untold += [(self.rig.time_us, bay, held_ma)] * (held_ma > 0)

    def _has_room_for_a_car(self) -> bool:
        """Return whether a car that is waiting would fit, with those that charge at their least."""
        loop = self.loop
        charging = np.array(loop.cars.draw_ma) > 0
        least_a = MIN_CAR_A * loop.cars.masks
        headroom_a = DEFAULT_HEADROOM * np.nan_to_num(self.network.rating_a, posinf=0)[:, None]
        room_a = np.maximum(loop.judge.capacity_a - headroom_a - loop.carried(least_a * charging[:, None]), 0)
        bays = np.arange(len(charging))
        fits = ((loop.carried(least_a * (bays == bay)[:, None]) <= room_a).all() for bay in bays[~charging])
        return not charging.any() or any(fits)

    def _read_cts(self) -> Sequence[Sequence[int]]:
        end_us = now_us = self.rig.time_us
        squares = np.zeros_like(self._extra_a)
        for since_us, amps in reversed(self._flows):
            start_us = max(since_us, now_us - _WINDOW_US)
            squares += amps**2 * max(end_us - start_us, 0) / _WINDOW_US
            end_us = start_us
        rows = [segment or 0 for segment in self.plan.segments.values()]
        noise_ma = 20 * (now_us // _READING_US % 3)
        return np.ceil(1000 * np.sqrt(squares[rows]) + noise_ma).astype(int).tolist()

    # The loop calls the rest.

    def solve(self, minute: int, charging_a: Floats, on: Floats | None = None) -> GridState:
        state = self._grid.solve(self._minute, charging_a)
        extra_a = self.network.carried(self._extra_a, np.arange(len(self._extra_a)))
        return GridState(state.line_a + extra_a, state.load_v)

    def disturbed(self, time_us: int) -> None:
        pass

    def offered(self, time_us: int, bay: int, before_ma: int, offer_ma: int) -> None:
        self.stops += offer_ma == 0
        self.offered_us = time_us
        if offer_ma > before_ma:
            self.raised_us = time_us
            self._untold.append((time_us, bay, offer_ma - before_ma))

    def flowed(self, time_us: int, state: GridState, charging_a: Floats) -> None:
        draws_ma = np.array(self.loop.cars.draw_ma)
        falls_ma, self._draws_ma = self._draws_ma - draws_ma, draws_ma
        self._untold += ((time_us, bay, falls_ma[bay]) for bay in np.flatnonzero(falls_ma > 0))
        self._flows.append((time_us, state.line_a))
        while self._flows[1][0] < time_us - _WINDOW_US:
            self._flows.popleft()
