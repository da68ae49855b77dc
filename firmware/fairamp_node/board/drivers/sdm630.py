"""An Eastron SDM630 meter, over Modbus RTU. A current takes its sign from that phase's power."""

from ...compat import TYPE_CHECKING, const
from ..delays import SDM630_TIMEOUT_MS
from .modbus import ANSWERED, FREE, Modbus

if TYPE_CHECKING:
    from typing import Any

_AMPS = const(6)  # three floats of two registers each, followed by the three of the watts
_SIGN = const(0x8000)
INVALID = const(-1)


def thousandths(high: int, low: int) -> int:
    """Return 1000 times the size of a float32, to within 1, or INVALID from 32768 up and for a NaN."""
    exponent = (high >> 7 & 0xFF) - 127
    if exponent > 14:
        return INVALID
    if exponent < -16:
        return 0
    # The value is mantissa × 2^(exponent − 23). Taking the mantissa in two parts keeps within 31 bits.
    scaled = (high & 0x7F | 0x80) * 256000 + (low * 1000 >> 8)
    return -(-scaled >> (15 - exponent))


class Driver:
    def __init__(self, wiring: "dict[str, Any]") -> None:
        self.reading_ma = [0, 0, 0]
        self._modbus = Modbus(wiring, SDM630_TIMEOUT_MS)

    def poll(self, now: int) -> bool:
        modbus = self._modbus
        outcome = modbus.poll(now)
        if outcome == FREE:
            modbus.read(_AMPS, 12, now)
        if outcome != ANSWERED:
            return False
        for phase in range(3):
            size_ma = thousandths(modbus.word(2 * phase), modbus.word(2 * phase + 1))
            if size_ma == INVALID:
                return False
            watts = modbus.word(6 + 2 * phase)
            self.reading_ma[phase] = -size_ma if watts > _SIGN else size_ma  # −0 W is no export.
        return True

    def stop(self) -> None:
        pass
