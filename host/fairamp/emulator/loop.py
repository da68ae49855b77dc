"""The run loop. Set-points go from the rig to the cars, and readings from the grid to the rig."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from fairamp.emulator.witness import Witness
from fairamp.feeder import Floats, Session
from fairamp.judge import Judge
from fairamp.network import Network, adder
from fairamp.plan import Plan
from fairamp.plan.configure import mask_of
from fairamp.plant.cars import MINUTE_US, Cars
from fairamp.plant.grid import Grid, GridState, IdealGrid
from fairamp.settings import Settings
from fairamp_hil.virtual.rig import Rig
from fairamp_node.charger.demand import PLUGGED, REQUESTING, UNPLUGGED


class Watcher(Protocol):
    """Whatever records a run."""

    def disturbed(self, time_us: int) -> None:
        """A minute has begun, or a car has come, gone or filled up."""

    def offered(self, time_us: int, bay: int, before_ma: int, offer_ma: int) -> None: ...

    def flowed(self, time_us: int, state: GridState | None, charging_a: Floats) -> None:
        """The (segment, phase) currents have changed. There is no state if the power flow has no solution."""


class Loop:
    def __init__(
        self,
        network: Network,
        sessions: Sequence[Session],
        plan: Plan,
        settings: Settings,
        grid: Grid,
        rig: Rig,
        start_us: int,
    ) -> None:
        self.network = network
        self.rig = rig
        self.cars = Cars([charger.name for charger in plan.chargers], sessions, settings, start_us)
        self.witness = Witness(network, plan, rig)
        self.judge = Judge(
            network.names,
            network.rating_a,
            self.cars.response_us,
            plan.lease_ms * 1000,
            self.witness.faulty,
            self.witness.evidence,
        )
        self.loads_changed = False  # for a grid whose loads change within a minute
        self.watchers: list[Watcher] = []
        self._grid = grid
        self._estimate = IdealGrid(network)
        self._nodes = plan.charger_nodes
        self._bays = {node: bay for bay, node in enumerate(plan.charger_nodes)}
        self._loads = np.array([charger.load for charger in plan.chargers], dtype=np.intp)
        self._at_loads = adder(self._loads, len(network.load_share))
        self.carried = network.carrier(network.load_segment[self._loads])  # from bays to segments
        self._metered = np.array([segment or 0 for segment in plan.segments.values()], dtype=np.intp)
        self._minute = start_us // MINUTE_US - 1
        self._line_a = self._estimate.solve(self._minute + 1, np.zeros_like(network.load_share)).line_a
        self._readings_ma: list[list[int]] | None = None
        rig.read_meters = self._read_meters
        rig.run(start_us)

    def run(self, until_us: int) -> None:
        """Run up to, and not including, an instant."""
        rig = self.rig
        cars = self.cars
        judge = self.judge
        while rig.time_us < until_us:
            self._act(rig.time_us)
            minute_end_us = (self._minute + 1) * MINUTE_US
            rig.run(min(until_us, minute_end_us, cars.next_us, judge.next_us))
            judge.advance(rig.time_us)

    def _act(self, time_us: int) -> None:
        """Do all that happens in one instant."""
        cars = self.cars
        new_minute = time_us // MINUTE_US > self._minute
        disturbed, self.loads_changed = new_minute or self.loads_changed, False
        if new_minute:
            self._minute += 1
            cars.taper(time_us)
        if cars.next_us <= time_us:
            disturbed = cars.advance(time_us) or disturbed
        if disturbed:
            for watcher in self.watchers:
                watcher.disturbed(time_us)
        while cars.stirred or self.rig.changed:
            disturbed = self._tell_chargers() or disturbed
            self._tell_cars(time_us)
        if disturbed:
            self._solve(time_us)

    def _tell_chargers(self) -> bool:
        cars = self.cars
        stirred, cars.stirred = cars.stirred, {}
        for bay, swapped in stirred.items():
            node = self._nodes[bay]
            car = cars.parked[bay]
            if swapped:
                self.rig.sense(node, UNPLUGGED, 0, 0)
            if car is None:
                continue
            if swapped:
                self.rig.plug(node, round(car.session.max_amps * 1000), car.session.weight)
            state = REQUESTING if car.full_us is None else PLUGGED
            self.rig.sense(node, state, cars.draw_ma[bay], mask_of(car.session.phases))
        return bool(stirred)

    def _tell_cars(self, time_us: int) -> None:
        for station in self.rig.changed:
            bay = self._bays[station.index]
            before_ma = self.cars.offer_ma[bay]
            if station.limit_ma != before_ma:
                self.cars.offer(bay, station.limit_ma, time_us)
                for watcher in self.watchers:
                    watcher.offered(time_us, bay, before_ma, station.limit_ma)
        self.rig.changed.clear()

    def _solve(self, time_us: int) -> None:
        draw_a = self.cars.draw_a
        at_loads_a = self._at_loads(draw_a)
        charging_a = self.carried(draw_a)
        state = self._grid.solve(self._minute, at_loads_a)
        if state is None:
            self.judge.adjourn(time_us)
        else:
            self.judge.observe(time_us, state.line_a, charging_a)
        # With no solution, the meters read what they would at 230 V, so that the nodes can recover.
        metered = state or self._estimate.solve(self._minute, at_loads_a)
        self._line_a = metered.line_a
        self._readings_ma = None
        self.cars.energise(metered.load_v.take(self._loads, axis=0), time_us)
        for watcher in self.watchers:
            watcher.flowed(time_us, state, charging_a)

    def _read_meters(self) -> list[list[int]]:
        """Round loads up. The margin is for the error of a float."""
        if self._readings_ma is None:
            self._readings_ma = np.ceil(self._line_a[self._metered] * 1000 - 1e-4).astype(int).tolist()
        return self._readings_ma
