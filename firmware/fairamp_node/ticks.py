"""Time as the nodes see it: millisecond ticks that wrap at 2^30, as `time.ticks_ms` does."""

from .compat import const

TICK_MASK = const(0x3FFFFFFF)
NEVER = const(0x10000000)  # a wait of three days: long, yet safe to add to
MINUTE_MS = const(60000)
_HALF = const(0x20000000)


def elapsed(now: int, then: int) -> int:
    return (now - then) & TICK_MASK


def later(then: int, by_ms: int) -> int:
    """Add to a tick, with no intermediate outside 31 bits."""
    return (then - (TICK_MASK - by_ms) - 1) & TICK_MASK


class Timer:
    """A countdown. It stops once it is seen to have run out, so that a wrap cannot revive it."""

    def __init__(self) -> None:
        self.armed = False
        self._due = 0

    def start(self, now: int, length_ms: int) -> None:
        self.armed = True
        self._due = (now - (TICK_MASK - length_ms) - 1) & TICK_MASK

    def left(self, now: int) -> int:
        """Return the time to go, which is 0 or less once it is up, or NEVER if the timer is stopped."""
        if not self.armed:
            return NEVER
        left_ms = (self._due - now) & TICK_MASK
        return left_ms if left_ms < _HALF else left_ms - TICK_MASK - 1

    def fired(self, now: int) -> bool:
        """Return True once, when the time is up."""
        if self.armed and (now - self._due) & TICK_MASK < _HALF:
            self.armed = False
            return True
        return False

    def beat(self, now: int, period_ms: int) -> bool:
        """Return True when the time is up, and start another period without drifting."""
        if not self.fired(now):
            return False
        self.start(now, period_ms - ((now - self._due) & TICK_MASK) % period_ms)
        return True
