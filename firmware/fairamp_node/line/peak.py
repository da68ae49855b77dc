"""The highest of a value over the recent past, from the few times at which it fell."""

from ..compat import ints
from ..ticks import NEVER, TICK_MASK


class Peak:
    """It keeps falling values, each with the time at which it ended. The last is the present one.

    When it has no room for another, it goes on with the higher value, which errs on the high side.
    """

    def __init__(self, size: int) -> None:
        self.count = 0
        self._size = size
        self._first = 0
        self._values = ints(size)
        self._ended_at = ints(size)

    def note(self, value: int, now: int) -> None:
        values = self._values
        size = self._size
        count = self.count
        if count:
            self._ended_at[(self._first + count - 1) % size] = now
        while count and values[(self._first + count - 1) % size] <= value:
            count -= 1
        if count == size:
            count -= 1
            self._ended_at[(self._first + count - 1) % size] = now
        values[(self._first + count) % size] = value
        self.count = count + 1

    def highest(self, span_ms: int, now: int) -> int:
        """Return the highest of the last `span_ms`, and forget what is older. There must be a value."""
        while self.count > 1 and (now - self._ended_at[self._first]) & TICK_MASK >= span_ms:
            self._first = (self._first + 1) % self._size
            self.count -= 1
        return self._values[self._first]

    def lasts_ms(self, span_ms: int, now: int) -> int:
        """Return for how much longer the value that `highest` has just given will be the highest."""
        return span_ms - ((now - self._ended_at[self._first]) & TICK_MASK) if self.count > 1 else NEVER
