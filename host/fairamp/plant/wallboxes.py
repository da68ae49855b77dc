"""The devices between the charger nodes and their cars. Set-points go down late, and reports come up late."""

import heapq
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import count

import numpy as np

from fairamp.devices import Wallbox
from fairamp.feeder import Floats
from fairamp.network import phase_mask
from fairamp.plan import Plan
from fairamp.plan.fields import mask_of
from fairamp.plant.cars import Car, Cars
from fairamp.plant.timing import MAINS_US, MINUTE_US, NEVER_US, next_look, round_up
from fairamp_hil.virtual.rig import Rig
from fairamp_node.terms import PLUGGED, REQUESTING, UNPLUGGED

_SLOW_EVERY = 3  # One command in so many takes every retry, since a node can be wrong about either delay.
_mask = cache(mask_of)


@dataclass(eq=False)
class _Report:
    """What a device saw of its car at one look."""

    due_us: int
    car: Car | None
    state: int
    draw_ma: int
    phases: int


@dataclass(eq=False)
class _Voltage:
    """What a device saw of the voltage at one look."""

    due_us: int
    volts: int


class Wallboxes:
    """One for each bay. `set_ma` has the nodes' set-points; what has reached the cars is `Cars.offer_ma`.

    If `truthful`, each node is told its car's departure and need, as a driver's app would.
    """

    def __init__(
        self, plan: Plan, devices: Sequence[Wallbox], cars: Cars, rig: Rig, truthful: bool = False
    ) -> None:
        self.devices = devices
        self.set_ma = [0] * len(devices)
        self._cars = cars
        self._rig = rig
        self._nodes = plan.charger_nodes
        self._wired = [_mask(charger.phases) for charger in plan.chargers]
        # No two boxes keep the same time.
        self._offsets_us = [zlib.crc32(charger.name.encode()) % 500 * MAINS_US for charger in plan.chargers]
        self._latest = [_Report(-NEVER_US, None, UNPLUGGED, 0, 0) for _ in devices]
        self._told = list(self._latest)
        self._commanded_us = [-NEVER_US] * len(devices)
        self._commands = [0] * len(devices)
        self._events: list[tuple[int, int, int, _Report | _Voltage | int]] = []
        self._order = count()
        self._truthful = truthful
        self.feeling = [bay for bay, node in enumerate(self._nodes) if "min_volts" in plan.nodes[node].fields]
        self._live = np.array([phase_mask(plan.chargers[bay].phases) > 0 for bay in self.feeling])
        self._voltages = [_Voltage(-NEVER_US, 0) for _ in devices]

    @property
    def next_us(self) -> int:
        return self._events[0][0] if self._events else NEVER_US

    def advance(self, time_us: int) -> None:
        while self._events and self._events[0][0] <= time_us:
            _, _, bay, event = heapq.heappop(self._events)
            if isinstance(event, _Report):
                self._tell(bay, event)
            elif isinstance(event, _Voltage):
                self._rig.feel(self._nodes[bay], event.volts)
            else:
                self._offer(bay, event, time_us)

    def command(self, bay: int, set_ma: int, dead_until_us: int, time_us: int) -> None:
        """Take a node's new set-point. If its board is dead, the box goes on until its watchdog fires."""
        device = self.devices[bay]
        self.set_ma[bay] = set_ma
        offer_ma = int(min(set_ma, device.max_a * 1000)) // device.step_ma * device.step_ma
        if offer_ma < device.min_a * 1000:
            offer_ma = 0
        self._commands[bay] += 1
        saved_ms = 0 if self._commands[bay] % _SLOW_EVERY == 0 else device.retries_ms
        due_us = time_us + (device.command_ms - saved_ms) * 1000
        if dead_until_us > time_us:
            due_us = min(time_us + device.watchdog_ms * 1000, dead_until_us + device.command_ms * 1000)
        self._commanded_us[bay] = due_us = max(due_us, self._commanded_us[bay])
        if due_us > time_us:
            heapq.heappush(self._events, (due_us, next(self._order), bay, offer_ma))
        else:
            self._offer(bay, offer_ma, time_us)
        if not device.measures_draw:
            self._sense(bay)

    def watch(self, bay: int, time_us: int) -> None:
        """A bay's car has changed."""
        device = self.devices[bay]
        report = self._look(bay)
        if not device.lag_ms:
            self._tell(bay, report)
            return
        looked_us = next_look(time_us, device.refresh_ms * 1000, self._offsets_us[bay])
        latest = self._latest[bay]
        if report.car is not latest.car:  # Cars that come together are seen together, and as late as can be.
            looked_us = time_us + device.refresh_ms * 1000
        due_us = max(round_up(looked_us + device.read_ms * 1000, 1000), latest.due_us)
        if latest.due_us == due_us:
            latest.car, latest.state = report.car, report.state
            latest.draw_ma, latest.phases = report.draw_ma, report.phases
        elif (latest.car, latest.state, latest.draw_ma) != (report.car, report.state, report.draw_ma):
            report.due_us = due_us
            self._latest[bay] = report
            heapq.heappush(self._events, (due_us, next(self._order), bay, report))

    def energise(self, volts: Floats, time_us: int) -> None:
        """Take the (bay, phase) voltages. A box reports the lowest of its own, rounded down to a volt."""
        lowest_v = np.where(self._live, volts[self.feeling], np.inf).min(axis=1).astype(int).tolist()
        for bay, seen_v in zip(self.feeling, lowest_v, strict=True):
            latest = self._voltages[bay]
            if seen_v == latest.volts:
                continue
            device = self.devices[bay]
            looked_us = next_look(time_us, device.refresh_ms * 1000, self._offsets_us[bay])
            due_us = round_up(looked_us + device.read_ms * 1000 + 1, MAINS_US)
            if latest.due_us == due_us:
                latest.volts = seen_v
            else:
                self._voltages[bay] = latest = _Voltage(due_us, seen_v)
                heapq.heappush(self._events, (due_us, next(self._order), bay, latest))

    def _offer(self, bay: int, offer_ma: int, time_us: int) -> None:
        if offer_ma != self._cars.offer_ma[bay]:
            self._cars.offer(bay, offer_ma, time_us)

    def _look(self, bay: int) -> _Report:
        """A box knows its phases only as L1 to L3, so it names them as the plan does."""
        device = self.devices[bay]
        car = self._cars.parked[bay]
        if car is None:
            return _Report(0, None, UNPLUGGED, 0, 0)
        asks = car.charging if device.pilot_states and self._cars.real else car.asking
        state = REQUESTING if asks else PLUGGED
        if not device.measures_draw:
            return _Report(0, car, state, 0, self._wired[bay])
        draw_ma = round(self._cars.draw_ma[bay] / device.step_ma) * device.step_ma
        if draw_ma and draw_ma >= device.least_draw_a * 1000:
            return _Report(0, car, state, draw_ma, _mask(car.phases))
        return _Report(0, car, state, 0, _mask(car.session.phases))

    def _tell(self, bay: int, report: _Report) -> None:
        node = self._nodes[bay]
        car = report.car
        if car is not self._told[bay].car:
            self._rig.sense(node, UNPLUGGED, 0, 0)
            if car:
                self._rig.plug(node, round(car.session.max_amps * 1000), car.session.weight)
            if car and self._truthful and car.session.departure is not None:
                stay_min = round(car.session.departure - self._rig.time_us / MINUTE_US)
                self._rig.expect(node, stay_min, round(car.session.kwh * 1000))
        self._told[bay] = report
        self._sense(bay)

    def _sense(self, bay: int) -> None:
        report = self._told[bay]
        device = self.devices[bay]
        draw_ma = report.draw_ma
        if not device.measures_draw and report.state == REQUESTING:
            draw_ma = self.set_ma[bay] if self.set_ma[bay] >= device.min_a * 1000 else 0
        if report.car:
            self._rig.sense(self._nodes[bay], report.state, draw_ma, report.phases)
