"""Each node's own part of its configuration, as `fairamp_node.config` reads it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairamp.model.devices import Meter, Wallbox
from fairamp.model.feeder import NOMINAL_V, PHASES
from fairamp.model.network import Network
from fairamp.model.plan.limits import charger_limits, root_limits
from fairamp.model.plan.tree import Branch, Charger, walk
from fairamp.model.settings import Hardware, Settings
from fairamp_node import terms

DEFAULT_HEADROOM = 0.02
LEAST_KEEP_MS = 5000  # IEC 61851-1 asks that a pilot signal change no more often.


def mask_of(phases: str) -> int:
    return sum(1 << PHASES.index(phase) for phase in phases)


@dataclass(frozen=True)
class Site:
    """What the fields are made from."""

    network: Network
    settings: Settings
    hardware: Hardware
    urge: int = 0  # See `limits.urge_of`.

    def place_fields(self, node: Branch | Charger, parent: Branch | None) -> dict[str, Any]:
        chargers = node.chargers if isinstance(node, Branch) else [node]
        boxes = [self._wallbox(charger) for charger in chargers]
        fields = {
            "name": node.name,
            "address": 0,
            "phases": [mask_of(charger.phases) for charger in chargers],
            "most_ma": [self._most_ma(charger) for charger in chargers],
            "claims": [charger.most_weight * (self.urge or 1) for charger in chargers],
            "measured": int(all(box.measures_draw for box in boxes)),
            "keep_ms": max(LEAST_KEEP_MS, *(box.keep_ms for box in boxes)),
        }
        if parent is None:
            return fields | root_limits(chargers, boxes, self.settings)
        return fields | {
            "address": next(address for address, child in enumerate(parent.children, 1) if child is node),
            "first_slot": next(
                slot for slot, charger in enumerate(parent.chargers) if charger is chargers[0]
            ),
            "parent_slots": len(parent.chargers),
        }

    def charger_fields(self, charger: Charger) -> dict[str, Any]:
        return {
            "role": "charger",
            "max_ma": self._most_ma(charger),
            "lag_ms": self._wallbox(charger).lag_ms,
            "weight": charger.weight,
            "turn_wh": round(self.settings.turn_kwh * 1000),
            **charger_limits(
                self.network.feeder.loads[charger.load], self._wallbox(charger), self.urge, self.settings
            ),
        }

    def line_fields(self, branch: Branch, depth: int) -> dict[str, Any]:
        fields = {
            "role": "line",
            "depth": min(depth, terms.MAX_DEPTH),
            "children": [
                len(child.chargers) if isinstance(child, Branch) else 0 for child in branch.children
            ],
            "lines": [_count_lines(child) for child in branch.children],
            "reply_ms": self.hardware.reply_ms,
            "rating_ma": 0,
        }
        if branch.segment is None:
            return fields
        meter = self._meter(branch)
        rating_ma = math.floor(self.network.rating_a[branch.segment] * 1000 + 1e-6)
        rating_ma = min(max(rating_ma, 1), terms.MAX_LINE_MA)
        headroom = DEFAULT_HEADROOM if self.settings.headroom is None else self.settings.headroom
        headroom_ma = math.ceil(rating_ma * headroom)
        return fields | {
            "rating_ma": rating_ma,
            "headroom_ma": headroom_ma,
            "noise_ma": math.floor(headroom_ma * (meter.noise if self.settings.cars == "ideal" else 0.5)),
            "range_ma": min(math.floor(meter.range_a * 1000), 4 * terms.MAX_LINE_MA) if meter.clips else 0,
            "meter_period_ms": meter.period_ms,
            "meter_lag_ms": self.hardware.meter_lag_ms - self._slowest_meter().lag_ms + meter.lag_ms,
            "meter_step_ma": meter.step_ma if meter.step_ma > 1 else 0,
            "signed": int(meter.signed),
            "battery": int(meter.refresh_ms > 0 and self._has_battery(branch.segment)),
            "export_ma": self._export_ma(branch.segment),
        }

    def _wallbox(self, charger: Charger) -> Wallbox:
        device = self.hardware.devices.get(charger.name)
        return device if isinstance(device, Wallbox) else Wallbox()

    def _meter(self, branch: Branch) -> Meter:
        device = self.hardware.devices.get(branch.name)
        return device if isinstance(device, Meter) else Meter()

    def _slowest_meter(self) -> Meter:
        meters = (device for device in self.hardware.devices.values() if isinstance(device, Meter))
        return max(meters, key=lambda meter: meter.lag_ms, default=Meter())

    def _most_ma(self, charger: Charger) -> int:
        return round(min(charger.max_a, self._wallbox(charger).max_a) * 1000)

    def _loads_below(self, segment: int) -> list[int]:
        at = self.network.load_segment
        below: list[int] = np.flatnonzero((at >= segment) & (at < self.network.end[segment])).tolist()
        return below

    def _has_battery(self, segment: int) -> bool:
        loads = (self.network.feeder.loads[index] for index in self._loads_below(segment))
        return any(load.planned and load.battery_kw for load in loads)

    def _export_ma(self, segment: int) -> list[int]:
        """Return the most that the loads below a segment export on each phase."""
        below = self._loads_below(segment)
        ma_a_kw = self.network.load_share[below] * 1e6 / NOMINAL_V
        export_ma = (np.maximum(-self.network.load_kw[:, below], 0) @ ma_a_kw).max(axis=0)
        return [math.ceil(min(ma, 2 * terms.MAX_LINE_MA) - 1e-3) for ma in export_ma.tolist()]


def _count_lines(node: Branch | Charger) -> int:
    return sum(isinstance(each, Branch) for each, _ in walk(node)) if isinstance(node, Branch) else 0
