"""The grid operator's contact, on an input that is pulled to its open level.

It counts as closed from start-up until it is seen to be open, and closes sooner than it opens.
"""

from machine import Pin

from ...compat import TYPE_CHECKING
from ...ticks import Timer
from ..delays import CONTACT_CLOSE_MS, CONTACT_OPEN_MS

if TYPE_CHECKING:
    from typing import Any


class Contact:
    def __init__(self, wiring: "dict[str, Any]") -> None:
        self.closed = True
        self._closed_level = int(wiring["operator_closed"] == "high")
        self._pin = Pin(wiring["operator_pin"], Pin.IN, Pin.PULL_DOWN if self._closed_level else Pin.PULL_UP)
        self._settling = Timer()

    def poll(self, now: int) -> bool:
        """Return True when `closed` has changed."""
        if (self._pin.value() == self._closed_level) == self.closed:
            self._settling.armed = False
        elif not self._settling.armed:
            self._settling.start(now, CONTACT_OPEN_MS if self.closed else CONTACT_CLOSE_MS)
        elif self._settling.fired(now):
            self.closed = not self.closed
            return True
        return False
