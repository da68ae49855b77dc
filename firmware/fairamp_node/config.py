"""What one node knows of the plan. The host writes it, and a board keeps it as JSON.

Every key that a later format has added has a default, with which an earlier configuration still opens.
"""

from binascii import unhexlify

from .compat import TYPE_CHECKING, const, numbers, words
from .terms import (
    ALL_PHASES,
    MAX_CHARGER_MA,
    MAX_CHARGERS,
    MAX_CHILDREN,
    MAX_CLAIM,
    MAX_DEPTH,
    MAX_LINE_MA,
    MAX_WEIGHT,
    UNIT_MA,
)
from .wire.tags import KEY_SIZE

if TYPE_CHECKING:
    from typing import Any

FORMAT = const(3)
RULES = ("waterfill", "primal", "dual", "none")
NO_LIMIT = const(-1)
MOST_STAY_MIN = const(10080)
MOST_NEED_WH = const(500000)

_CYCLE_MS = const(20)
_HOUR_MS = const(3600000)
_OPEN_KEY = bytes(KEY_SIZE)  # Anyone can make its tags.


class ConfigError(ValueError):
    pass


def _number(fields: "dict[str, Any]", key: str, low: int, high: int, default: "int | None" = None) -> int:
    return _checked(key, fields.get(key, default), low, high)


def _checked(key: str, value: "Any", low: int, high: int) -> int:
    if type(value) is not int or not low <= value <= high:
        raise ConfigError(f"{key} must be a whole number from {low} to {high}, not {value}")
    return value


def _numbers(fields: "dict[str, Any]", key: str, most: int, low: int, high: int) -> "list[int]":
    values = fields.get(key)
    if not isinstance(values, list) or not 0 < len(values) <= most:
        raise ConfigError(f"{key} must be a list of 1 to {most} numbers")
    for value in values:
        _checked(key, value, low, high)
    return values


def _each(fields: "dict[str, Any]", key: str, count: int, high: int, default: int) -> "list[int]":
    values = _numbers(fields, key, count, 0, high) if key in fields else [default] * count
    if len(values) != count:
        raise ConfigError(f"{key} must be a list of {count} numbers")
    return values


def _key(text: "Any") -> bytes:
    try:
        key = unhexlify(text)
    except (TypeError, ValueError):
        key = b""
    if len(key) != KEY_SIZE:
        raise ConfigError("a key must be 32 hexadecimal digits")
    return key


class Config:
    """Checked settings. The bounds keep all arithmetic within 31 bits."""

    def __init__(self, fields: "dict[str, Any]") -> None:
        if fields.get("format") not in (1, 2, FORMAT):
            raise ConfigError(f"format {fields.get('format')} is not one that this firmware reads")
        self.name = str(fields.get("name"))
        self.role = str(fields.get("role"))
        self.rule = str(fields.get("rule"))
        if self.role not in ("charger", "line") or self.rule not in RULES:
            raise ConfigError("unknown role or rule")
        self._read_links(fields)
        self._read_rule(fields)
        if self.role == "line":
            self._read_bus(fields)
            self._read_line(fields)
        else:
            self._read_charger(fields)

    def _read_links(self, fields: "dict[str, Any]") -> None:
        self.plan = _number(fields, "plan", 0, 0xFFFF)
        self.address = _number(fields, "address", 0, MAX_CHILDREN)  # 0 for the root, which has no parent
        self.key = _key(fields["key"]) if "key" in fields else _OPEN_KEY
        self.open = self.address > 0 and self.key == _OPEN_KEY
        self.baud = _number(fields, "baud", 1200, 4000000, 115200)
        # For each charger at or below this node: its phases, and the most that it may want and claim.
        self.phases = bytearray(_numbers(fields, "phases", MAX_CHARGERS, 1, ALL_PHASES))
        count = len(self.phases)
        most_ma = _each(fields, "most_ma", count, MAX_CHARGER_MA, MAX_CHARGER_MA)
        self.most_ca = words(count)  # A list of them, however brief, would break up a board's free heap.
        for slot in range(count):
            self.most_ca[slot] = most_ma[slot] // UNIT_MA
        self.claims = numbers("H", _each(fields, "claims", count, MAX_CLAIM, MAX_WEIGHT))
        # Where those chargers stand among the parent's, and how many the parent has.
        self.first_slot = _number(fields, "first_slot", 0, MAX_CHARGERS - 1, 0)
        self.parent_slots = _number(fields, "parent_slots", 0, MAX_CHARGERS, count)
        self.lease_ms = _number(fields, "lease_ms", 10, 0xFFFF)
        # How long after a node was last heard its cars may still draw.
        self.release_ms = _number(fields, "release_ms", self.lease_ms, _HOUR_MS)
        # The quiet boot is longer where an earlier plan's leases may still be running.
        self.quiet_ms = max(_number(fields, "quiet_ms", 0, _HOUR_MS, 0), self.release_ms)

    def _read_rule(self, fields: "dict[str, Any]") -> None:
        self.step_ms = _number(fields, "step_ms", 20, _HOUR_MS, 60000)
        self.primal_gain = _number(fields, "primal_gain", 1, 10000, 1000)  # γ, in thousandths
        self.dual_gain = _number(fields, "dual_gain", 1, 1000000, 10000)  # κ, in billionths
        self.min_ca = _number(fields, "min_ma", 0, MAX_CHARGER_MA, 6000) // UNIT_MA  # 0 for ideal cars
        # From a set-point until the car has followed it.
        self.follow_ms = _number(fields, "follow_ms", 0, 120000, 5000)
        self.fallback_ca = _number(fields, "fallback_ma", 0, MAX_CHARGER_MA, 0) // UNIT_MA
        self.grain_ca = 10 if self.min_ca else 1
        self.least_raise_ca = 20 if self.min_ca else 1
        if 0 < self.fallback_ca < self.min_ca or self.fallback_ca % self.grain_ca:
            raise ConfigError("fallback_ma must be 0, or a current that a car can be offered")
        self.measured = _number(fields, "measured", 0, 1, 1)  # 0 if a charger here only assumes its draw
        self.keep_ms = _number(fields, "keep_ms", 0, 240000, 5000)  # from a change to the next raise

    def _read_charger(self, fields: "dict[str, Any]") -> None:
        if len(self.phases) != 1:
            raise ConfigError("a charger has one entry in phases")
        self.max_ca = _number(fields, "max_ma", 0, MAX_CHARGER_MA) // UNIT_MA
        # The most for a car that may be drawing on one phase alone.
        self.one_phase_ca = _number(fields, "one_phase_ma", 1, MAX_LINE_MA, MAX_CHARGER_MA) // UNIT_MA
        self.lag_ms = _number(fields, "lag_ms", 0, _HOUR_MS, 0)  # the age of a draw from its wallbox
        self.weight = _number(fields, "weight", 1, MAX_WEIGHT, 1)
        self.turn_wh = _number(fields, "turn_wh", 10, 50000, 2000)
        self.min_volts = _number(fields, "min_volts", 0, 300, 0)  # 0 if the voltage is not heeded
        self.urge = _number(fields, "urge", 0, MAX_CLAIM, 0)  # by which urgency may raise a weight; 0 for off
        self.stay_min = _number(fields, "stay_min", 0, MOST_STAY_MIN, 0)  # of the usual car; 0 if unknown
        self.need_wh = _number(fields, "need_wh", 0, MOST_NEED_WH, 0)

    def _read_bus(self, fields: "dict[str, Any]") -> None:
        # For each address from 1: 0 for a charger, or the number of chargers below a line node.
        self.children = _numbers(fields, "children", MAX_CHILDREN, 0, MAX_CHARGERS)
        count = len(self.children)
        if sum(max(below, 1) for below in self.children) != len(self.phases):
            raise ConfigError("children and phases count different numbers of chargers")
        self.lines = _each(fields, "lines", count, 0x7FFF, 0)  # the line nodes at or below each address
        texts = fields.get("child_keys", [])
        if not isinstance(texts, list) or len(texts) not in (0, count):
            raise ConfigError("child_keys must have a key for each child")
        self.child_keys = [_key(text) for text in texts] or [_OPEN_KEY] * count
        self.open = self.open or _OPEN_KEY in self.child_keys
        self.depth = _number(fields, "depth", 0, MAX_DEPTH, 0)
        self.period_ms = _number(fields, "period_ms", 1, self.lease_ms)  # between polls of a child
        self.spacing_ms = _number(fields, "spacing_ms", 0, self.period_ms // count, 0)  # and of two children
        self.reply_ms = _number(fields, "reply_ms", 1, self.lease_ms)  # for a child to start its answer
        self.lost_ms = _number(fields, "lost_ms", 1, self.lease_ms, self.lease_ms // 2)  # of silence

    def _read_line(self, fields: "dict[str, Any]") -> None:
        rating_ma = _number(fields, "rating_ma", 0, MAX_LINE_MA)
        headroom_ma = _number(fields, "headroom_ma", 0, rating_ma, 0)
        self.metered = rating_ma > 0  # A hub is not.
        self.rating_ca = rating_ma // UNIT_MA
        self.limit_ca = (rating_ma - headroom_ma) // UNIT_MA
        self.slack_ca = _number(fields, "noise_ma", 0, headroom_ma, 0) // UNIT_MA  # too little to act on
        # The export that the plan knows of, and the reading at which the meter clips.
        self.export_ca = [ma // UNIT_MA for ma in _each(fields, "export_ma", 3, 2 * MAX_LINE_MA, rating_ma)]
        self.range_ca = _number(fields, "range_ma", 0, 4 * MAX_LINE_MA, 0) // UNIT_MA
        operator_ma = _number(fields, "operator_ma", NO_LIMIT, MAX_LINE_MA, NO_LIMIT)
        self.operator_ca = NO_LIMIT if operator_ma == NO_LIMIT else operator_ma // UNIT_MA
        self.meter_period_ms = _number(fields, "meter_period_ms", 1, 60000, 20)
        self.meter_lag_ms = _number(fields, "meter_lag_ms", 0, _HOUR_MS, 0)  # the age of a new reading
        self.shown_ms = self.meter_lag_ms + self.meter_period_ms + _CYCLE_MS  # until one shows a change
        step_ma = _number(fields, "meter_step_ma", 0, MAX_LINE_MA, self.range_ca * UNIT_MA >> 13)
        self.meter_step_ca = -(-step_ma // UNIT_MA)
        self.signed = _number(fields, "signed", 0, 1, 0)  # 1 if the meter shows export as less than 0
        self.battery = _number(fields, "battery", 0, 1, 0)  # 1 if one makes up for a step before it is shown
        # From a change in a car's draw until this node has heard of it. Earlier formats give a part of that.
        age_ms = _number(fields, "draw_lag_ms", 0, _HOUR_MS, 0)
        self.report_ms = _number(
            fields, "report_ms", 0, 4 * _HOUR_MS, min(age_ms + 4 * self.period_ms, _HOUR_MS)
        )
