"""`fairamp_hil.virtual.agenda` for mypyc, whose integers `heapq` would have to box."""

from librt.vecs import append, vec
from mypy_extensions import i64

_KIND_AT = 58
_INDEX_AT = 42  # which leaves room to count 4 × 10^12 events


class Agenda:
    """A binary heap. An event's order holds its kind, its node and its number."""

    def __init__(self) -> None:
        self._times = vec[i64]()
        self._orders = vec[i64]()
        self._places = vec[i64]()  # in `_data`. Those beyond `_count` are free.
        self._data: list[bytearray] = []
        self._count: int = 0
        self._added: int = 0

    def add(self, time_us: int, kind: int, index: int, data: bytearray) -> None:
        at = self._count
        if at == len(self._times):
            self._times = append(self._times, 0)
            self._orders = append(self._orders, 0)
            self._places = append(self._places, at)
            self._data.append(data)
        self._data[self._places[at]] = data
        self._count += 1
        self._added += 1
        self._rise(at, time_us, kind << _KIND_AT | index << _INDEX_AT | self._added, self._places[at])

    def has_before(self, time_us: int, kind: int) -> bool:
        if not self._count:
            return False
        first_us = self._times[0]
        return first_us < time_us or (first_us == time_us and self._orders[0] >> _KIND_AT < kind)

    def take(self) -> tuple[i64, i64, i64, i64, bytearray]:
        times, orders, places = self._times, self._orders, self._places
        time_us, order, place = times[0], orders[0], places[0]
        self._count = last = self._count - 1
        at: int = 0
        while 2 * at + 1 < last:
            below = 2 * at + 1
            if below + 1 < last and _sooner(times[below + 1], orders[below + 1], times[below], orders[below]):
                below += 1
            times[at], orders[at], places[at] = times[below], orders[below], places[below]
            at = below
        self._rise(at, times[last], orders[last], places[last])
        places[last] = place
        index = order >> _INDEX_AT & (1 << _KIND_AT - _INDEX_AT) - 1
        return time_us, order >> _KIND_AT, index, order & (1 << _INDEX_AT) - 1, self._data[place]

    def _rise(self, at: int, time_us: int, order: int, place: int) -> None:
        times, orders, places = self._times, self._orders, self._places
        while at:
            above = at - 1 >> 1
            if not _sooner(time_us, order, times[above], orders[above]):
                break
            times[at], orders[at], places[at] = times[above], orders[above], places[above]
            at = above
        times[at], orders[at], places[at] = time_us, order, place


def _sooner(time_us: int, order: int, other_us: int, other_order: int) -> bool:
    return time_us < other_us or (time_us == other_us and order < other_order)
