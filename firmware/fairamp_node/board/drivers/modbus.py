"""A Modbus RTU master for one device. It sends a request, and is polled for the outcome."""

from ...compat import TYPE_CHECKING, const
from ...ticks import Timer
from ...wire.framing import CRC_TABLE, crc16
from ..delays import MODBUS_GAP_MS
from .rs485 import Rs485

if TYPE_CHECKING:
    from typing import Any

# What `poll` returns. Each request is ANSWERED or FAILED once.
FREE = const(0)
BUSY = const(1)
ANSWERED = const(2)
FAILED = const(3)  # silence, a bad CRC, an exception reply, or the answer to something else

_READ_INPUTS = const(4)
_WRITE_HOLDINGS = const(16)
_LONGEST = const(32)


class Modbus:
    def __init__(self, wiring: "dict[str, Any]", timeout_ms: int) -> None:
        self._link = Rs485(wiring["modbus"], _LONGEST)
        self._timeout_ms = timeout_ms
        self._request = bytearray(11)
        self._request[0] = wiring["modbus_unit"]
        self._reply = bytearray(_LONGEST)
        self._length = 0
        self._expected = 0  # 0 while no request is out
        self._wait = Timer()  # for the reply, and then for the gap

    def read(self, register: int, count: int, now: int) -> None:
        """Ask for input registers, which `word` gives once they are answered."""
        self._begin(_READ_INPUTS, register, count)
        self._send(6, 5 + 2 * count, now)

    def write(self, register: int, value: int, now: int) -> None:
        self._begin(_WRITE_HOLDINGS, register, 1)
        self._request[6] = 2
        self._put(7, value)
        self._send(9, 8, now)

    def word(self, index: int) -> int:
        return self._reply[3 + 2 * index] << 8 | self._reply[4 + 2 * index]

    def poll(self, now: int) -> int:
        self._receive()
        if not self._expected:
            self._wait.fired(now)
            return BUSY if self._wait.armed else FREE
        whole = self._length == self._expected
        if not whole and not self._wait.fired(now):
            return BUSY
        self._expected = self._length = 0
        self._wait.start(now, MODBUS_GAP_MS)
        return ANSWERED if whole else FAILED

    def _begin(self, function: int, register: int, count: int) -> None:
        self._request[1] = function
        self._put(2, register)
        self._put(4, count)

    def _put(self, at: int, word: int) -> None:
        self._request[at] = word >> 8
        self._request[at + 1] = word & 0xFF

    def _send(self, count: int, expected: int, now: int) -> None:
        crc = crc16(self._request, count, CRC_TABLE)
        self._request[count] = crc & 0xFF
        self._request[count + 1] = crc >> 8
        self._length = 0
        self._expected = expected
        self._wait.start(now, self._timeout_ms)
        self._link.write(self._request, count + 2)

    def _receive(self) -> None:
        """Collect the one reply that would do, and drop all else. Any other reply ends in the timeout."""
        for index in range(self._link.read()):
            if self._length < self._expected:
                self._reply[self._length] = self._link.received[index]
                self._length = self._length + 1 if self._fits(self._length) else 0

    def _fits(self, at: int) -> bool:
        if at == self._expected - 1:
            return crc16(self._reply, self._expected, CRC_TABLE) == 0
        if at < 2 or (at < 6 and self._request[1] == _WRITE_HOLDINGS):
            return self._reply[at] == self._request[at]
        return at != 2 or self._reply[at] == self._expected - 5
