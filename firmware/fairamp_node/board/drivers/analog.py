"""Analogue inputs, alike on every chip.

An input's range is the whole of an rp2's. An esp32's ADC bends at both ends, so there it is the linear
part, 150 to 2450 mV, in calibrated readings.
"""

import sys

from machine import ADC, Pin, Timer

from ...compat import TYPE_CHECKING, micropython, ptr32

if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_CALIBRATED = hasattr(ADC, "read_uv")
# In sixteenths of a raw reading: where the range begins, and 2^16 times the counts for each.
LOW = 150000 // 16 if _CALIBRATED else 0
GAIN = (4095 << 16) // (2300000 // 16) + 1 if _CALIBRATED else 1 << 16


def open_adc(pin: int) -> "Callable[[], int]":
    """Return the port's own method that takes a raw reading, so that a sampler pays for no other call."""
    adc: Any = ADC(Pin(pin))
    if _CALIBRATED:
        adc.atten(adc.ATTN_11DB)  # Without it an esp32 reads only up to 1 V.
    read: Callable[[], int] = adc.read_uv if _CALIBRATED else adc.read_u16
    return read


@micropython.viper
def to_counts(samples: ptr32, first: int, end: int, low: int, gain: int) -> int:
    """Replace raw readings by their places in the range, from 0 to 4095."""
    for index in range(first, end):
        place = ((samples[index] >> 4) - low) * gain >> 16
        samples[index] = 0 if place < 0 else (4095 if place > 4095 else place)
    return 0


def start_timer(hertz: int, callback: "Callable[[Timer], None]") -> Timer:
    """A board has one sampler, so it may take an esp32's first hardware timer."""
    timer = Timer(0 if sys.platform == "esp32" else -1)
    timer.init(freq=hertz, callback=callback)
    return timer
