"""What one node knows of the plan. The host writes it, and a board keeps it as JSON."""

from .compat import TYPE_CHECKING, const
from .wire.frames import MAX_CHARGER_MA, MAX_CHARGERS, MAX_LINE_MA, MAX_WEIGHT, UNIT_MA

if TYPE_CHECKING:
    from typing import Any

FORMAT = const(1)
RULES = ("waterfill", "primal", "dual", "none")
MAX_CHILDREN = const(29)  # An RS-485 bus drives 32 unit loads, and a mask of addresses fits 31 bits.
ALL_PHASES = const(7)

_HOUR_MS = const(3600000)


class ConfigError(ValueError):
    pass


def _number(fields: "dict[str, Any]", key: str, low: int, high: int, default: "int | None" = None) -> int:
    value = fields.get(key, default)
    if type(value) is not int or not low <= value <= high:
        raise ConfigError(f"{key} must be a whole number from {low} to {high}, not {value}")
    return value


def _numbers(fields: "dict[str, Any]", key: str, most: int, low: int, high: int) -> "list[int]":
    values = fields.get(key)
    if not isinstance(values, list) or not 0 < len(values) <= most:
        raise ConfigError(f"{key} must be a list of 1 to {most} numbers")
    return [_number({key: value}, key, low, high) for value in values]


class Config:
    """Checked settings. The bounds keep all arithmetic within 31 bits."""

    def __init__(self, fields: "dict[str, Any]") -> None:
        if fields.get("format") != FORMAT:
            raise ConfigError(f"format {fields.get('format')} is not one that this firmware reads")
        self.name = str(fields.get("name"))
        self.role = str(fields.get("role"))
        self.rule = str(fields.get("rule"))
        if self.role not in ("charger", "line") or self.rule not in RULES:
            raise ConfigError("unknown role or rule")
        self._read_links(fields)
        self._read_rule(fields)
        if self.role == "line":
            self._read_line(fields)
        else:
            self._read_charger(fields)

    def _read_links(self, fields: "dict[str, Any]") -> None:
        self.plan = _number(fields, "plan", 0, 0xFFFF)
        self.address = _number(fields, "address", 0, MAX_CHILDREN)  # 0 for the root, which has no parent
        self.baud = _number(fields, "baud", 1200, 4000000, 115200)
        # One mask for each charger at or below this node: 1 for A, 2 for B, 4 for C, or 7.
        self.phases = bytearray(_numbers(fields, "phases", MAX_CHARGERS, 1, ALL_PHASES))
        # Where those chargers stand among the parent's, and how many the parent has.
        self.first_slot = _number(fields, "first_slot", 0, MAX_CHARGERS - 1, 0)
        self.parent_slots = _number(fields, "parent_slots", 0, MAX_CHARGERS, len(self.phases))
        self.lease_ms = _number(fields, "lease_ms", 10, 0xFFFF)
        # How long after a node was last heard its cars may still draw.
        self.release_ms = _number(fields, "release_ms", self.lease_ms, _HOUR_MS)

    def _read_rule(self, fields: "dict[str, Any]") -> None:
        self.step_ms = _number(fields, "step_ms", 20, _HOUR_MS, 60000)
        self.primal_gain = _number(fields, "primal_gain", 1, 10000, 1000)  # γ, in thousandths
        self.dual_gain = _number(fields, "dual_gain", 1, 1000000, 10000)  # κ, in billionths
        self.min_ma = _number(fields, "min_ma", 0, MAX_CHARGER_MA, 6000)  # 0 for ideal cars
        self.follow_ms = _number(fields, "follow_ms", 0, 120000, 5000)
        self.fallback_ma = _number(fields, "fallback_ma", 0, MAX_CHARGER_MA, 0)
        self.grain_ma = 100 if self.min_ma else UNIT_MA
        self.least_raise_ma = 200 if self.min_ma else UNIT_MA
        if 0 < self.fallback_ma < self.min_ma or self.fallback_ma % self.grain_ma:
            raise ConfigError("fallback_ma must be 0, or a current that a car can be offered")

    def _read_charger(self, fields: "dict[str, Any]") -> None:
        if len(self.phases) != 1:
            raise ConfigError("a charger has one entry in phases")
        self.max_ma = _number(fields, "max_ma", 0, MAX_CHARGER_MA)
        self.weight = _number(fields, "weight", 1, MAX_WEIGHT, 1)
        self.turn_wh = _number(fields, "turn_wh", 10, 50000, 2000)

    def _read_line(self, fields: "dict[str, Any]") -> None:
        # For each address from 1: 0 for a charger, or the number of chargers below a line node.
        self.children = _numbers(fields, "children", MAX_CHILDREN, 0, MAX_CHARGERS)
        if sum(max(count, 1) for count in self.children) != len(self.phases):
            raise ConfigError("children and phases count different numbers of chargers")
        self.period_ms = _number(fields, "period_ms", 1, self.lease_ms)  # between polls of a child
        self.reply_ms = _number(fields, "reply_ms", 1, self.lease_ms)  # for a child to start its answer
        self.rating_ma = _number(fields, "rating_ma", 0, MAX_LINE_MA)  # 0 for a hub, which has no meter
        self.headroom_ma = _number(fields, "headroom_ma", 0, self.rating_ma, 0)
        self.noise_ma = _number(fields, "noise_ma", 0, self.headroom_ma, 0)
        self.stale_ms = _number(fields, "stale_ms", 1, self.lease_ms, self.lease_ms // 2)
        self.meter_lag_ms = _number(fields, "meter_lag_ms", 0, _HOUR_MS, 0)  # the age of a new reading
        self.draw_lag_ms = _number(fields, "draw_lag_ms", 0, _HOUR_MS, 0)  # and of a charger's own
        self.doubt_ms = _number(fields, "doubt_ms", 0, _HOUR_MS, 100)
        self.paced = _number(fields, "paced", 0, 1, 0)  # 1 if a roll call can outlast doubt_ms
