"""A UART behind an RS-485 transceiver, with one pin on both its driver enable and its receiver enable."""

from time import ticks_diff, ticks_us

from machine import UART, Pin

from ...compat import TYPE_CHECKING, const

if TYPE_CHECKING:
    from typing import Any

_CHUNK = const(64)
_LEAST_BUFFER = const(144)  # An esp32 wants more than its FIFO of 128.


class Rs485:
    """`longest` is the size of the longest frame on the wire, in either direction."""

    def __init__(self, link: "dict[str, Any]", longest: int) -> None:
        self.received = bytearray(_CHUNK)
        self._direction = Pin(link["direction"], Pin.OUT, value=0)
        self._byte_us: int = (10000000 if link["parity"] is None else 11000000) // link["baud"] + 1
        self._uart = UART(
            link["uart"],
            baudrate=link["baud"],
            parity=link["parity"],
            tx=Pin(link["tx"]),
            rx=Pin(link["rx"], Pin.IN, Pin.PULL_UP),  # The receiver lets go of it during a write.
            txbuf=max(longest, _LEAST_BUFFER),
            rxbuf=max(2 * longest, _LEAST_BUFFER),
        )

    def read(self) -> int:
        """Put what has come into `received`, and return how much that is."""
        count = min(self._uart.any(), _CHUNK)  # Asking for more would stall an rp2.
        return count and (self._uart.readinto(self.received, count) or 0)

    def write(self, data: bytearray, count: int) -> None:
        """Send a frame, and wait for its end: the answer is lost unless the bus is free by then."""
        self._direction.on()
        began_us = ticks_us()
        self._uart.write(data, count)  # type: ignore[call-arg]
        # Some versions of txdone do not count the last byte.
        while ticks_diff(ticks_us(), began_us) < count * self._byte_us or not self._uart.txdone():
            pass
        self._direction.off()
