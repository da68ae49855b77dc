"""Time as the nodes see it: millisecond ticks that wrap at 2^30, as `time.ticks_ms` does."""

from .compat import const

TICK_MASK = const(0x3FFFFFFF)
NEVER = const(0x10000000)  # a wait of three days: long, yet safe to add to
MINUTE_MS = const(60000)


def elapsed(now: int, then: int) -> int:
    return (now - then) & TICK_MASK


def later(then: int, by_ms: int) -> int:
    """Add to a tick, with no intermediate outside 31 bits."""
    return (then - (TICK_MASK - by_ms) - 1) & TICK_MASK


class Timer:
    """A countdown. It stops once it is seen to have run out, so that a wrap cannot revive it."""

    def __init__(self) -> None:
        self.armed = False
        self._since = 0
        self._length_ms = 0

    def start(self, now: int, length_ms: int) -> None:
        self.armed = True
        self._since = now
        self._length_ms = length_ms

    def left(self, now: int) -> int:
        """Return the time to go, which is 0 or less once it is up, or NEVER if the timer is stopped."""
        return self._length_ms - ((now - self._since) & TICK_MASK) if self.armed else NEVER

    def fired(self, now: int) -> bool:
        """Return True once, when the time is up."""
        if self.armed and (now - self._since) & TICK_MASK >= self._length_ms:
            self.armed = False
            return True
        return False

    def beat(self, now: int) -> bool:
        """Return True when the time is up, and start again without drifting."""
        gone_ms = (now - self._since) & TICK_MASK
        if not self.armed or gone_ms < self._length_ms:
            return False
        self._since = later(self._since, gone_ms - gone_ms % self._length_ms)
        return True

    def backdate(self, by_ms: int) -> None:
        """Begin earlier, and end at the same time."""
        self._since = (self._since - by_ms) & TICK_MASK
        self._length_ms += by_ms

    def postpone(self, by_ms: int) -> None:
        self._since = later(self._since, by_ms)
