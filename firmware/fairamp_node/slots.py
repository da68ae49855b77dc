"""What a node knows of each charger at or below it, and which of that its parent has yet to hear."""

from .compat import const, ints, micropython, ptr8, ptr32

CURRENT_NEWS = const(1)
DEMAND_NEWS = const(2)
ALL_NEWS = const(3)
NO_DIP = const(0x1000000)


@micropython.viper
def sum_by_phase(values: ptr32, phases: ptr8, count: int, sums: ptr32) -> int:
    """Add up currents on the phases that their masks name. Return 0 only if all three sums are."""
    on_all = 0
    on_a = 0
    on_b = 0
    on_c = 0
    for slot in range(count):
        mask = phases[slot]
        if mask == 7:
            on_all += values[slot]
            continue
        if mask & 1:
            on_a += values[slot]
        if mask & 2:
            on_b += values[slot]
        if mask & 4:
            on_c += values[slot]
    sums[0] = on_all + on_a
    sums[1] = on_all + on_b
    sums[2] = on_all + on_c
    return on_all | on_a | on_b | on_c


class Slots:
    """One slot for each charger, as parallel arrays."""

    def __init__(self, phases: bytearray) -> None:
        count = len(phases)
        self.count = count
        self.phases = phases
        self.weight = bytearray(b"\1" * count)
        self.rank = ints(count)  # Where not all cars fit, the lowest ranks charge.
        self.share_ma = ints(count)  # what this node asks of its parent
        self.allowed_ma = ints(count)  # the parent's grant
        self.held_ma = ints(count)  # the most that the charger may be drawing
        self.stuck = bytearray(count)
        self.draw_ma = ints(count)
        self.draw_phases = bytearray(phases)
        self.dip_ma = ints(count, NO_DIP)  # the lowest draw that the parent has not been sent
        self.news = bytearray(count)
        self.news_count = 0

    def tell(self, slot: int, news: int) -> None:
        if not self.news[slot]:
            self.news_count += 1
        self.news[slot] |= news

    def set_share(self, slot: int, share_ma: int) -> None:
        if share_ma != self.share_ma[slot]:
            self.share_ma[slot] = share_ma
            self.tell(slot, DEMAND_NEWS)

    def set_claim(self, slot: int, weight: int, rank: int) -> None:
        if weight != self.weight[slot] or rank != self.rank[slot]:
            self.weight[slot] = weight
            self.rank[slot] = rank
            self.tell(slot, DEMAND_NEWS)

    def set_held(self, slot: int, held_ma: int) -> None:
        if held_ma != self.held_ma[slot]:
            self.held_ma[slot] = held_ma
            self.tell(slot, CURRENT_NEWS)

    def set_draw(self, slot: int, draw_ma: int, phases: int) -> bool:
        """Record a draw, and return whether it changed. However brief a dip is, the parent hears of it."""
        if draw_ma and phases != self.draw_phases[slot]:
            self.draw_phases[slot] = phases
            self.dip_ma[slot] = 0
        elif draw_ma == self.draw_ma[slot]:
            return False
        elif draw_ma < self.dip_ma[slot]:
            self.dip_ma[slot] = draw_ma
        self.draw_ma[slot] = draw_ma
        self.tell(slot, CURRENT_NEWS)
        return True
