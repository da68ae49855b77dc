"""An Eastron SDM630 meter, over Modbus RTU. A current takes its sign from that phase's power.

The meter can be set to send the low word of a float first, and then many a large current would pass for a
small one. So a reading counts only if more of its voltages are mains voltages as they are than reversed.
"""

from ...compat import TYPE_CHECKING, const
from ..delays import SDM630_TIMEOUT_MS
from . import BROKEN, MISCONFIGURED, NO_FAULT, SILENT
from .modbus import ANSWERED, FAILED, FREE, INPUTS, INVALID, Modbus

if TYPE_CHECKING:
    from typing import Any

# Each is three floats of two registers.
_VOLTS = const(0)
_AMPS = const(6)
_WATTS = const(12)
_SIGN = const(0x8000)
# The high words of 80.0 and 300.0.
_LEAST_MAINS = const(0x42A0)
_MOST_MAINS = const(0x4396)


class Driver:
    def __init__(self, wiring: "dict[str, Any]") -> None:
        self.reading_ma = [0, 0, 0]
        self.fault = SILENT
        self._modbus = Modbus(wiring, SDM630_TIMEOUT_MS)
        self.link = self._modbus.link

    def poll(self, now: int) -> bool:
        outcome = self._modbus.poll(now)
        if outcome == FREE:
            self._modbus.read(INPUTS, _VOLTS, 18, now)
        elif outcome == FAILED:
            self.fault = SILENT
        elif outcome == ANSWERED:
            self.fault = self._take_reading()
            return self.fault == NO_FAULT
        return False

    def stop(self) -> None:
        self.link.stop()

    def _take_reading(self) -> int:
        if self._live_phases(_VOLTS) <= self._live_phases(_VOLTS + 1):
            return MISCONFIGURED
        for phase in range(3):
            size_ma = self._modbus.milli(_AMPS + 2 * phase)
            if size_ma == INVALID:
                return BROKEN
            exports = self._modbus.word(_WATTS + 2 * phase) > _SIGN  # −0 W is no export.
            self.reading_ma[phase] = -size_ma if exports else size_ma
        return NO_FAULT

    def _live_phases(self, high_at: int) -> int:
        live = 0
        for phase in range(3):
            if _LEAST_MAINS <= self._modbus.word(high_at + 2 * phase) < _MOST_MAINS:
                live += 1
        return live
