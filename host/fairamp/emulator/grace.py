"""How long the judge lets an overload last on each line, from the cars, devices and faults below it."""

import numpy as np

from fairamp.emulator.witness import Witness
from fairamp.judge import TRIP_US
from fairamp.network import Network
from fairamp.plan import Plan
from fairamp.plant.cars import Cars
from fairamp.plant.fitting import Fitting
from fairamp.plant.meters import Meters
from fairamp.plant.timing import NEVER_US
from fairamp.settings import MAX_CAR_DELAY_S
from fairamp_hil.virtual.rig import Rig


class SiteGrace:
    """See `fairamp.judge.Grace`. Each device on the way counts once, with its worst delay."""

    def __init__(
        self,
        network: Network,
        plan: Plan,
        fitting: Fitting,
        cars: Cars,
        meters: Meters,
        rig: Rig,
        witness: Witness,
    ) -> None:
        self.lease_us = plan.lease_ms * 1000
        self.faulty = witness.faulty
        self._cars = cars
        self._meters = meters
        self._stations = [rig.stations[node] for node in plan.charger_nodes]
        boxes = [fitting.wallbox(charger.name) for charger in plan.chargers]
        self._box_us = np.array([1000 * (box.command_ms + box.lag_ms) for box in boxes], dtype=np.int64)
        self._linger_us = [1000 * max(box.watchdog_ms - box.command_ms, 0) for box in boxes]

        at = network.load_segment[[charger.load for charger in plan.chargers]]
        order = np.argsort(at, kind="stable")
        firsts, ends = np.searchsorted(at[order], [np.arange(len(network.names)), network.end])
        self._bays_below = [order[first:end] for first, end in zip(firsts, ends, strict=True)]
        self._miswired = [
            bay
            for bay, charger in enumerate(plan.chargers)
            if fitting.mistake(charger.name).phases not in (None, charger.phases)
        ]

        row_at = {segment: row for row, segment in enumerate(plan.segments.values()) if segment is not None}
        self._late_us = [1000 * fitting.meter(plan.nodes[node].name).late_ms for node in plan.segments]
        self._rows_above: list[tuple[int, ...]] = []  # the meters at or above each segment, nearest first
        for segment, parent in enumerate(network.parent.tolist()):
            above = self._rows_above[parent] if parent >= 0 else ()
            self._rows_above.append((row_at[segment], *above) if segment in row_at else above)
        self._first_row = tuple(row_at.values())[:1]  # guards a transformer that needs no node of its own

        slowest_us = int(self._box_us.max(initial=0)) + max(self._linger_us, default=0)
        self.longest_us = (
            TRIP_US + MAX_CAR_DELAY_S * 10**6 + slowest_us + max(self._late_us, default=0) + self.lease_us
        )

    def plain_us(self, segment: int, phase: int) -> int:
        bays = self._bays_below[segment]
        drawing = bays[self._cars.draw_a[bays, phase] > 0]
        cars_us = int((self._cars.delay_us[drawing] + self._box_us[drawing]).max(initial=0))
        return TRIP_US + cars_us + sum(self._late_us[row] for row in self._guards(segment)[:1])

    def linger_us(self, segment: int, since_us: int) -> int:
        bays = self._bays_below[segment].tolist()
        return max(
            (self._linger_us[bay] for bay in bays if self._stations[bay].dead_until_us >= since_us), default=0
        )

    def lied_until_us(self, segment: int) -> int:
        """A charger on the wrong phases makes every meter above it tell the nodes something false."""
        if any(bay in self._bays_below[segment] for bay in self._miswired):
            return NEVER_US
        return max((self._meters.lying_until_us[row] for row in self._guards(segment)), default=-NEVER_US)

    def _guards(self, segment: int) -> tuple[int, ...]:
        return self._rows_above[segment] or self._first_row
