"""What each charger below a line may be drawing, and what it may be granted.

A charger's *hold* is the higher of the hold in its last report and every grant sent since. Its car draws no
more than that, whichever frames arrive. A grant is lowered at once, but the hold stays until a report says
that the car has followed, or until every lease has run out. A grant is raised only out of capacity that no
hold, grant or fallback claims. So the holds never grow beyond the capacity, and neither do the currents.
"""

from ..compat import Ints, ints
from ..config import Config
from ..slots import CURRENT_NEWS, Slots, sum_by_phase
from ..ticks import Timer


class Ledger:
    """The owner clears `demand_changed`, `holds_changed` and `draws_changed` once it has acted on them."""

    def __init__(self, config: Config, slots: Slots) -> None:
        count = slots.count
        self.want_ma = ints(count)
        self.target_ma = ints(count)
        self.grant_ma = ints(count)
        self.lowest_draw_ma = ints(count)  # since `watch_draws`
        self.highest_draw_ma = ints(count)
        self.stuck_count = 0
        self.demand_changed = False
        self.holds_changed = False
        self.draws_changed = False
        self.settling = False  # Some hold is above its grant, as `begin_raising` found.
        self.ramp = Timer()  # runs while cars may still be following a raise
        self._config = config
        self._slots = slots
        self._claimed_ma = ints(count)
        self._sums_ma = ints(3)
        self._free_ma = [0, 0, 0]
        self._ramping_ma = ints(3)

    def take_current(self, slot: int, hold_ma: int, draw_ma: int, phases: int, stuck: int) -> None:
        """Enter a charger's record, from a report that voids all earlier grants."""
        slots = self._slots
        if hold_ma != slots.held_ma[slot]:
            slots.set_held(slot, hold_ma)
            self.holds_changed = True
        if stuck != slots.stuck[slot]:
            slots.stuck[slot] = stuck
            slots.tell(slot, CURRENT_NEWS)
            self.stuck_count += 1 if stuck else -1
            self.demand_changed = True
        moved = draw_ma and phases != slots.draw_phases[slot]
        if slots.set_draw(slot, draw_ma, phases):
            self.draws_changed = True
            if moved or draw_ma < self.lowest_draw_ma[slot]:
                self.lowest_draw_ma[slot] = 0 if moved else draw_ma
            if draw_ma > self.highest_draw_ma[slot]:
                self.highest_draw_ma[slot] = draw_ma

    def take_demand(self, slot: int, want_ma: int, weight: int, rank: int) -> None:
        slots = self._slots
        if want_ma != self.want_ma[slot] or weight != slots.weight[slot] or rank != slots.rank[slot]:
            self.want_ma[slot] = want_ma
            slots.set_claim(slot, weight, rank)
            self.demand_changed = True

    def lose(self, first: int, end: int) -> None:
        """These chargers are out of reach. They keep their holds, and may be drawing anything up to them."""
        for slot in range(first, end):
            self.take_current(slot, self._slots.held_ma[slot], 0, 0, 1)

    def release(self, first: int, end: int) -> None:
        """These chargers' leases have run out, and their cars have had time to stop."""
        for slot in range(first, end):
            self.take_current(slot, 0, 0, 0, 0)
            self.take_demand(slot, 0, 1, 0)
            self.target_ma[slot] = self.grant_ma[slot] = 0

    def hold_grants(self, first: int, end: int) -> None:
        """These grants are about to be sent."""
        slots = self._slots
        for slot in range(first, end):
            if self.grant_ma[slot] > slots.held_ma[slot]:
                slots.held_ma[slot] = self.grant_ma[slot]  # The parent allowed it, so this is no news.

    def watch_draws(self) -> None:
        draw_ma = self._slots.draw_ma
        for slot in range(self._slots.count):
            self.lowest_draw_ma[slot] = self.highest_draw_ma[slot] = draw_ma[slot]

    def claimed_ma(self) -> Ints:
        """Return the sums, on each phase, of all that is held, granted or reserved."""
        slots = self._slots
        fallback_ma = self._config.fallback_ma
        self.settling = False
        for slot in range(slots.count):
            claim_ma = self.grant_ma[slot]
            if claim_ma < fallback_ma:
                claim_ma = fallback_ma
            if claim_ma < slots.held_ma[slot]:
                claim_ma = slots.held_ma[slot]
                self.settling = True
            self._claimed_ma[slot] = claim_ma
        sum_by_phase(self._claimed_ma, slots.phases, slots.count, self._sums_ma)
        return self._sums_ma

    def begin_raising(self, capacity_ma: "list[int]") -> None:
        claimed_ma = self.claimed_ma()
        for phase in range(3):
            self._free_ma[phase] = capacity_ma[phase] - claimed_ma[phase]
            if not self.ramp.armed:
                self._ramping_ma[phase] = 0

    def raise_within(self, slot: int, now: int) -> bool:
        """Raise a grant as near to its target as the free capacity allows, and return whether it rose."""
        config = self._config
        mask = self._slots.phases[slot]
        claimed_ma = self._claimed_ma[slot]
        target_ma = self.target_ma[slot]
        room_ma = self._room_ma(mask)
        if claimed_ma + room_ma < target_ma and config.min_ma and self.settling:
            return False  # A real car is raised once in 5 s, so it waits for the whole step.
        grant_ma = min(target_ma, claimed_ma + room_ma)
        if config.paced:
            grant_ma = min(grant_ma, self.grant_ma[slot] + self._pace_ma(mask))
        grant_ma -= grant_ma % config.grain_ma
        step_ma = grant_ma - self.grant_ma[slot]
        if step_ma < config.least_raise_ma or grant_ma < config.min_ma:
            return False
        self.grant_ma[slot] = grant_ma
        for phase in range(3):
            if mask >> phase & 1:
                self._free_ma[phase] -= max(grant_ma - claimed_ma, 0)
                if config.paced:
                    self._ramping_ma[phase] += step_ma
        if config.paced:
            self.ramp.start(now, config.follow_ms + config.lease_ms // 4)
        return True

    def _room_ma(self, mask: int) -> int:
        """Return what is free, which is below 0 while the claims exceed the capacity.

        A charger cannot then have its own hold back: a line node that was out of reach may report a hold
        that has long run out, and been granted to another.
        """
        room_ma = 0x10000000
        for phase in range(3):
            if mask >> phase & 1 and self._free_ma[phase] < room_ma:
                room_ma = self._free_ma[phase]
        return room_ma

    def _pace_ma(self, mask: int) -> int:
        """Return the largest step that would fit the rating twice.

        When cars follow a raise, the meter shows it before their reports do. On a bus too slow to wait for
        those, the rise has to be harmless even if it turns out to be a household's.
        """
        pace_ma = 0x10000000
        for phase in range(3):
            if mask >> phase & 1:
                ramping_ma = self._ramping_ma[phase]
                step_ma = (self._free_ma[phase] + self._config.headroom_ma - ramping_ma) // 2
                pace_ma = min(pace_ma, step_ma if ramping_ma else max(step_ma, self._config.min_ma))
        return pace_ma
