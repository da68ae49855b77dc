"""A line's capacity, from a meter that sees only the total current.

The other load is the total less what the cars draw. But their reports lag the meter: subtract a draw that
has since fallen and the line seems emptier than it is; miss one that has risen and the loop oscillates. So
the gauge keeps two figures, which are equal at rest.

The *ceiling* on the other load counts every rise in the reading, and no fall. Grants are raised only within
it. Targets follow the *planned* load, which takes up a rise at once if the holds cannot explain it or the
line is over its rating, and after `doubt_ms` if slow cars, or ones out of reach, could take the line there.

Both come to rest when the reported draws explain the reading. If they do not, a *survey* pairs the two: take
a reading, call the roll, and subtract the lowest draw that each charger told of in between. Only a survey
lowers the planned load.

A survey takes up every bus below. So it is put off while every want fits under the ceiling, with room to
spare that dwarfs the doubt: no outcome could then change a grant.
"""

from ..compat import const, ints
from ..config import Config
from ..safety.ledger import Ledger
from ..slots import Slots, sum_by_phase
from ..ticks import Timer
from ..wire.frames import MAX_LINE_MA

_UNKNOWN_MA = const(0x8000000)
_ROOM_TO_DOUBT = const(8)

# The stages of a survey.
_IDLE = const(0)
_OPEN = const(1)  # waits for a reading taken after it began
_READ = const(2)  # waits for the chargers' own meters to catch up
_READY = const(3)  # waits for a roll call
_CALLING = const(4)


class Gauge:
    """The owner clears `replanned` and `remeasured` once it has acted on them."""

    def __init__(self, config: Config, slots: Slots, ledger: Ledger) -> None:
        self.replanned = False  # The capacity for targets has changed.
        self.remeasured = False  # The capacity for raises may have.
        self.exact = False  # The gauge is at rest.
        self.put_off = False  # It has put off a survey, and must look again if the wants change.
        self._config = config
        self._slots = slots
        self._ledger = ledger
        self._raw_ma = [0, 0, 0]
        self._reading_ma = [0, 0, 0]  # ignores changes within the meter's noise
        self._ceiling_ma = [_UNKNOWN_MA] * 3
        self._planned_ma = [_UNKNOWN_MA] * 3
        self._surveyed_ma = [0, 0, 0]
        self._risen_ma = [0, 0, 0]  # since the survey's reading
        self._capacity_ma = [0, 0, 0]
        self._low_ma = ints(3)
        self._high_ma = ints(3)
        self._stage = _IDLE
        self._wanted = True
        self._lag = Timer()
        self._doubt = Timer()
        self._patience = Timer()

    def measure(self, a_ma: int, b_ma: int, c_ma: int, bus_busy: bool, now: int) -> bool:
        """Take a reading, and return whether the node may have to act on it."""
        raw_ma = self._raw_ma
        if a_ma != raw_ma[0] or b_ma != raw_ma[1] or c_ma != raw_ma[2]:
            self._note(0, a_ma)
            self._note(1, b_ma)
            self._note(2, c_ma)
        if not self._wanted and self._stage == _IDLE:
            return False
        slots = self._slots
        holding = sum_by_phase(slots.held_ma, slots.phases, slots.count, self._high_ma)
        sum_by_phase(slots.draw_ma, slots.draw_phases, slots.count, self._low_ma)
        if not holding and not self._config.meter_lag_ms:
            for phase in range(3):
                self._plan(phase, raw_ma[phase])
        if self._react(now):
            self._rest()
        elif self._stage == _IDLE and self._has_room():
            self._wanted = self._patience.armed = False
            self.put_off = True
        elif self._stage != _IDLE or not bus_busy or self._patience.left(now) <= 0:
            self._advance_survey(now)
        elif not self._patience.armed:
            # The answers to the polls that are out may explain it.
            self._patience.start(now, 2 * self._config.period_ms)
        return self.replanned or self.remeasured or self._stage == _READY

    def forget(self) -> None:
        """The meter has gone silent, so there is no capacity."""
        for phase in range(3):
            self._ceiling_ma[phase] = self._planned_ma[phase] = _UNKNOWN_MA
        self._stage = _IDLE
        self.replanned = True
        self.resurvey()

    def resurvey(self) -> None:
        self._wanted = True
        self.exact = self.put_off = False

    def busy(self) -> bool:
        return self._wanted or self._stage != _IDLE

    def wants_roll(self) -> bool:
        return self._stage == _READY

    def roll_begun(self) -> None:
        if self._stage == _READY:
            self._stage = _CALLING

    def roll_answered(self) -> None:
        if self._stage != _CALLING:
            return
        slots = self._slots
        sum_by_phase(self._ledger.lowest_draw_ma, slots.draw_phases, slots.count, self._low_ma)
        sum_by_phase(self._ledger.highest_draw_ma, slots.draw_phases, slots.count, self._high_ma)
        self._conclude()

    def planned_capacity_ma(self) -> "list[int]":
        limit_ma = self._config.rating_ma - self._config.headroom_ma
        for phase in range(3):
            self._capacity_ma[phase] = max(limit_ma - self._planned_ma[phase], 0)
        return self._capacity_ma

    def safe_capacity_ma(self) -> "list[int]":
        # A fall in a car's draw can hide a household's rise within one reading. Its report reveals that.
        sum_by_phase(self._slots.draw_ma, self._slots.draw_phases, self._slots.count, self._low_ma)
        limit_ma = self._config.rating_ma - self._config.headroom_ma
        for phase in range(3):
            other_ma = self._reading_ma[phase] - self._low_ma[phase]
            if other_ma <= self._ceiling_ma[phase] + self._config.noise_ma:
                other_ma = self._ceiling_ma[phase]
            self._capacity_ma[phase] = limit_ma - other_ma
        return self._capacity_ma

    def _note(self, phase: int, raw_ma: int) -> None:
        raw_ma = max(min(raw_ma, 2 * MAX_LINE_MA), -2 * MAX_LINE_MA)
        self._raw_ma[phase] = raw_ma
        rise_ma = raw_ma - self._reading_ma[phase]
        if abs(rise_ma) <= self._config.noise_ma:
            return
        self._reading_ma[phase] = raw_ma
        if rise_ma > 0:
            self._ceiling_ma[phase] = min(self._ceiling_ma[phase] + rise_ma, _UNKNOWN_MA)
            self._risen_ma[phase] = min(self._risen_ma[phase] + rise_ma, _UNKNOWN_MA)
        self.resurvey()

    def _plan(self, phase: int, other_ma: int) -> None:
        if other_ma != self._planned_ma[phase]:
            self._planned_ma[phase] = other_ma
            self.replanned = True

    def _react(self, now: int) -> bool:
        """Take up a rise that need not or cannot wait, and return whether the draws explain the reading.

        The sums of the draws are in `_low_ma`, and those of the holds in `_high_ma`.
        """
        config = self._config
        explained = True
        risen = False
        for phase in range(3):
            raw_ma = self._raw_ma[phase]
            other_ma = raw_ma - self._low_ma[phase]
            planned_ma = self._planned_ma[phase]
            if not config.meter_lag_ms and raw_ma - self._high_ma[phase] > planned_ma + config.noise_ma:
                planned_ma = raw_ma - self._high_ma[phase]
            if raw_ma > config.rating_ma:
                planned_ma = max(
                    planned_ma, self._ceiling_ma[phase], planned_ma if config.meter_lag_ms else other_ma
                )
            if planned_ma != self._planned_ma[phase]:
                self._plan(phase, planned_ma)
                self._ceiling_ma[phase] = max(self._ceiling_ma[phase], planned_ma)
            if other_ma > planned_ma + config.noise_ma:
                risen = True
            elif other_ma < planned_ma - config.noise_ma:
                explained = False
        if risen and (config.follow_ms or self._ledger.stuck_count):
            self._weigh_doubt(now)
        else:
            self._doubt.armed = False
        return explained and not risen

    def _has_room(self) -> bool:
        config = self._config
        slots = self._slots
        if self._ledger.stuck_count:
            return False
        sum_by_phase(self._ledger.want_ma, slots.phases, slots.count, self._high_ma)
        limit_ma = config.rating_ma - config.headroom_ma - config.fallback_ma * slots.count
        for phase in range(3):
            ceiling_ma = self._ceiling_ma[phase]
            doubt_ma = ceiling_ma - min(self._raw_ma[phase] - self._low_ma[phase], self._planned_ma[phase])
            if (limit_ma - ceiling_ma - self._high_ma[phase]) // _ROOM_TO_DOUBT <= abs(doubt_ma):
                return False
        return True

    def _rest(self) -> None:
        for phase in range(3):
            self._ceiling_ma[phase] = self._planned_ma[phase]
            self._reading_ma[phase] = self._raw_ma[phase]
        self._stage = _IDLE
        self._wanted = self._patience.armed = False
        self.exact = self.remeasured = True

    def _weigh_doubt(self, now: int) -> None:
        slots = self._slots
        sum_by_phase(self._ledger.grant_ma, slots.phases, slots.count, self._high_ma)
        in_danger = False
        for phase in range(3):
            other_ma = self._reading_ma[phase] - self._low_ma[phase]
            if other_ma + self._high_ma[phase] > self._config.rating_ma:
                in_danger = True
                if self._doubt.left(now) <= 0:
                    self._plan(phase, max(self._planned_ma[phase], other_ma))
                    self._ceiling_ma[phase] = max(self._ceiling_ma[phase], other_ma)
        if not in_danger:
            self._doubt.armed = False
        elif not self._doubt.armed:
            self._doubt.start(now, self._config.doubt_ms)

    def _advance_survey(self, now: int) -> None:
        if self._stage == _IDLE:
            self._patience.armed = False
            self._ledger.watch_draws()
            self._lag.start(now, self._config.meter_lag_ms)
            self._stage = _OPEN
        if self._stage == _OPEN and self._lag.fired(now):
            for phase in range(3):
                self._surveyed_ma[phase] = self._reading_ma[phase] = self._raw_ma[phase]
                self._risen_ma[phase] = 0
            self._wanted = False
            self._lag.start(now, self._config.draw_lag_ms)
            self._stage = _READ
        if self._stage == _READ and self._lag.fired(now):
            self._stage = _READY

    def _conclude(self) -> None:
        for phase in range(3):
            at_least_ma = self._surveyed_ma[phase] - self._high_ma[phase]
            ceiling_ma = min(
                self._surveyed_ma[phase] - self._low_ma[phase] + self._risen_ma[phase], _UNKNOWN_MA
            )
            if self._low_ma[phase] != self._high_ma[phase]:
                ceiling_ma = max(min(ceiling_ma, self._ceiling_ma[phase]), at_least_ma)
                self._wanted = True
            self._ceiling_ma[phase] = ceiling_ma
            if self._planned_ma[phase] < at_least_ma:
                self._plan(phase, at_least_ma)
            elif self._planned_ma[phase] > ceiling_ma + self._config.noise_ma:
                self._plan(phase, ceiling_ma)
        self._stage = _IDLE
        self._doubt.armed = self._doubt.armed and self._wanted
        self.exact = not self._wanted
        self.remeasured = True
