"""The board's clock, as the nodes count time."""

from time import ticks_ms

from ..ticks import TICK_MASK


def now_ms() -> int:
    return ticks_ms() & TICK_MASK  # type: ignore[operator]
