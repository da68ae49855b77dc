"""A rig's coming events, in order of time, then of kind, then of node, then as they were added."""

from heapq import heappop, heappush


class Agenda:
    def __init__(self) -> None:
        self._events: list[tuple[int, int, int, int, bytearray]] = []
        self._added = 0

    def add(self, time_us: int, kind: int, index: int, data: bytearray) -> None:
        self._added += 1
        heappush(self._events, (time_us, kind, index, self._added, data))

    def has_before(self, time_us: int, kind: int) -> bool:
        return bool(self._events) and self._events[0] < (time_us, kind)

    def take(self) -> tuple[int, int, int, int, bytearray]:
        """Return the first event's time, kind, node, number and data."""
        return heappop(self._events)
