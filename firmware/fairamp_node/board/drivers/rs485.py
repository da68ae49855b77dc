"""A UART behind an RS-485 transceiver, with one pin on both its driver enable and its receiver enable.

`write` only starts a frame. The pin falls in the first `poll` after its end, and an answer that begins
before then is lost. So the main loop asks `ending_within` before any work, and does not sleep while a
frame is going out. A timer could not do this: its callback waits for viper and C code to return.
"""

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
        self.sending = False  # from `write` until `poll` has freed the bus
        self._direction = Pin(link["direction"], Pin.OUT, value=0)
        stop_bits = link.get("stop_bits", 1)
        bits = 9 + stop_bits + (link["parity"] is not None)
        self._byte_us: int = bits * 1000000 // link["baud"] + 1
        self._began_us = ticks_us()
        self._length_us = 0
        self._uart = UART(
            link["uart"],
            baudrate=link["baud"],
            parity=link["parity"],
            stop=stop_bits,
            tx=Pin(link["tx"]),
            rx=Pin(link["rx"], Pin.IN, Pin.PULL_UP),  # The receiver lets go of it during a write.
            txbuf=max(longest, _LEAST_BUFFER),
            rxbuf=max(2 * longest, _LEAST_BUFFER),
        )

    def read(self) -> int:
        """Put what has come into `received`, and return how much that is."""
        count = self._uart.any()  # Asking for more would stall an rp2.
        return count and (self._uart.readinto(self.received, min(count, _CHUNK)) or 0)

    def write(self, data: bytearray, count: int) -> None:
        """Start a frame, which the UART copies. The last must have left."""
        self._direction.on()
        self._began_us = ticks_us()
        self._uart.write(data, count)  # type: ignore[call-arg]
        self._length_us = count * self._byte_us
        self.sending = True

    def poll(self) -> int:
        """Return the microseconds that the frame still needs. 0 means that it has left the bus free."""
        if not self.sending:
            return 0
        left_us = self._length_us - ticks_diff(ticks_us(), self._began_us)
        if left_us > 0 or not self._uart.txdone():  # Some versions of txdone do not count the last byte.
            return max(left_us, 1)
        self._direction.off()
        self.sending = False
        return 0

    def stop(self) -> None:
        """Wait for the frame's end, so that a board that has left its main loop does not jam the bus."""
        while self.poll():
            pass


def ending_within(links: "list[Rs485]", work_us: int) -> bool:
    """Poll each link, and return whether work of this length would hold a bus past the end of a frame."""
    ending = False
    for link in links:
        if link.sending and 0 < link.poll() <= work_us:
            ending = True
    return ending
