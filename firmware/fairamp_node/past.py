"""The highest that a value has been in the recent past.

A *past* is an array. Its first number is twice the count of its entries. Each entry is a value and the time
at which that value ended. A value is dropped once a later one is as high, so the values fall from the first
entry, which is the highest, to the last, which is the present one.
"""

from .compat import Ints, const, ints, micropython, ptr32
from .ticks import NEVER, TICK_MASK

_GRAINS = const(16)  # Entries that end within one such part of the span are merged, so there are few.
_BIAS = const(0x1000000)  # keeps the values above 0


def new_past() -> Ints:
    past = ints(2 * _GRAINS + 9)
    past[0] = 2
    return past


@micropython.viper
def highest(past: ptr32, value: int, span_ms: int, now: int) -> int:
    """Note the value from now on, and return the highest of the last `span_ms`."""
    value += _BIAS
    grain = span_ms // _GRAINS + 1
    end = past[0]
    past[end] = now
    kept = 0
    at = 0
    while at < end and past[at + 1] > value:
        ended = past[at + 2]
        if (now - ended) & TICK_MASK < span_ms:
            if kept == 0 or past[kept] // grain != ended // grain:
                kept += 2
                past[kept - 1] = past[at + 1]
            past[kept] = ended
        at += 2
    past[kept + 1] = value
    past[0] = kept + 2
    return past[1] - _BIAS


@micropython.viper
def lasts_ms(past: ptr32, span_ms: int, now: int) -> int:
    """Return for how much longer `highest` would give what it has just given."""
    return span_ms - ((now - past[2]) & TICK_MASK) if past[0] > 2 else NEVER
