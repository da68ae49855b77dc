"""Whose turn it is on a bus.

Each child's lease is renewed at a fixed time in every period. A child that has something to hear or to tell
is *due*, and goes first, unless that has put the renewals a period behind. Then the two kinds take turns.
"""

from ..compat import const, micropython, ptr8
from ..config import Config
from ..ticks import Timer, later

NOBODY = const(-1)


@micropython.viper
def find_due(due: ptr8, count: int, child: int) -> int:
    """Return the first child after this one that is due, going round."""
    left = count
    while left:
        child += 1
        if child >= count:
            child = 0
        if due[child]:
            return child
        left -= 1
    return NOBODY


class Schedule:
    def __init__(self, config: Config, due: bytearray) -> None:
        self.renewal = Timer()
        self._due = due
        self._count = len(due)
        self._period_ms = config.period_ms
        self._spacing_ms = config.spacing_ms
        self._renewing = 0  # the child whose renewal is next
        self._renewal_at = 0
        self._hurried = NOBODY  # the last child that was polled for being due
        self._yielding = False

    def resume(self, now: int) -> None:
        """Go on with the first renewal from now."""
        into_ms = now % self._period_ms
        child = -(-into_ms // self._spacing_ms) if self._spacing_ms else into_ms * self._count
        if child < self._count:
            self._plan(child, later(now, child * self._spacing_ms - into_ms))
        else:
            self._plan(0, later(now, self._period_ms - into_ms))

    def is_urgent(self) -> bool:
        return find_due(self._due, self._count, 0) != NOBODY

    def next_child(self, now: int) -> int:
        late_ms = -self.renewal.left(now)
        child = NOBODY
        if late_ms <= self._period_ms or not self._yielding:
            child = find_due(self._due, self._count, self._hurried)
        self._yielding = child != NOBODY
        if child != NOBODY:
            self._hurried = child
        elif late_ms >= 0:
            child = self._renewing
            self._advance(late_ms)
        else:
            return NOBODY
        self._due[child] = 0
        return child

    def _advance(self, late_ms: int) -> None:
        at = self._renewal_at
        if late_ms > 2 * self._period_ms:
            at = later(at, late_ms - late_ms % self._period_ms - self._period_ms)  # No lap is made up for.
        if self._renewing + 1 < self._count:
            self._plan(self._renewing + 1, later(at, self._spacing_ms))
        else:
            self._plan(0, later(at, self._period_ms - at % self._period_ms))

    def _plan(self, child: int, at: int) -> None:
        self._renewing = child
        self._renewal_at = at
        self.renewal.start(at, 0)
