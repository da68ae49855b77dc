"""Whether a meter is to be believed. It earns that by moving when the cars' draws do.

Each move of a reading is *credit* on its phase, which a change in the draws must find there. A household
can cancel such a change by chance, so a first failure only leads to a *probe*: one car's draw is lowered a
little. So does a reading that stands perfectly still while the households could overload the line, and an
overload that no cut ends. A meter that fails is not believed until it passes a *trial* with a small current.
"""

from ..compat import Ints, const, ints
from ..config import Config
from ..safety.ledger import DRAW_CA
from ..slots import CALL, CAPACITY, PROBE, ROOM, SHRUNK, Slots
from ..terms import ALL_PHASES
from ..ticks import NEVER, TICK_MASK, Timer, elapsed

BELIEVED = const(0)
PROBING = const(1)
ON_TRIAL = const(2)
FALSE = const(3)

_STILL_MS = const(35000)  # leaves time for a probe and a cut within a minute
_SECOND_FAILURE_MS = const(120000)
_FIRST_REST_MS = const(30000)
_LONGEST_REST_MS = const(960000)
_FORGIVEN_MS = const(3600000)
_CLEAR_CA = const(200)  # a change that only a dead meter shows nothing of
_MOST_CREDIT_CA = const(0x1000000)


class Trust:
    """Methods that take something return what has happened."""

    def __init__(self, config: Config, slots: Slots, totals_ca: Ints, reading_ca: Ints, now: int) -> None:
        self.state = BELIEVED
        self.wait_ms = NEVER  # until it needs a reading, though none changes
        self.probe_phases = ALL_PHASES
        self.least_ca = max(10, config.range_ca >> 12)  # that a meter is sure to show
        self._config = config
        self._slots = slots
        self._totals_ca = totals_ca
        self._reading_ca = reading_ca
        self._probes = config.min_ca > 0 and config.measured > 0  # The paper's ideal cars are left in peace.
        self._last_ca = ints(3)
        self._credit_ca = ints(3)
        self._moved_at = ints(3, now)
        self._judged_ca = ints(3)  # the draws at the last verdict
        self._still_since = now
        self._probed_at = (now - _STILL_MS) & TICK_MASK
        self._recall_ms = config.release_ms + config.meter_lag_ms + 3000  # Reports can be that late.
        self._verdict_ms = (
            config.meter_lag_ms + config.meter_period_ms + config.draw_lag_ms + 4 * config.period_ms
        )
        self._verdict = Timer()
        self._excused = False
        self._failed = Timer()  # runs after a first failure
        self._turn = Timer()  # until a probe or a rest is over
        self._rest_ms = 0
        self._forgiving = Timer()
        self._dead = False  # It has shown nothing possible since it was found false.

    def excuse(self) -> None:
        """A charger has gone out of reach or come back, so the draws may change while no current does."""
        self._excused = True

    def take(self, now: int, overrun: int) -> int:
        """Take in a reading. `overrun` has the phases whose overload no cut has ended."""
        totals_ca = self._totals_ca
        moved = changed = exposed = False
        for phase in range(3):
            move_ca = self._reading_ca[phase] - self._last_ca[phase]
            if move_ca:
                credit_ca = self._credit(phase, now) + (move_ca if move_ca > 0 else -move_ca)
                self._credit_ca[phase] = credit_ca if credit_ca < _MOST_CREDIT_CA else _MOST_CREDIT_CA
                self._last_ca[phase] += move_ca
                self._moved_at[phase] = now
                moved = True
            drawn_ca = totals_ca[DRAW_CA + phase]
            if not -self.least_ca < drawn_ca - self._judged_ca[phase] < self.least_ca:
                changed = True
            peak_ca = self._config.peak_ca[phase]
            if drawn_ca and peak_ca and drawn_ca + peak_ca > self._config.rating_ca:
                exposed = True
        if moved:
            self._slots.effort += 3 * CALL
            self._still_since = now
        events = 0
        if self._verdict.fired(now):
            events = self._judge(now)
        elif not self._verdict.armed:
            if changed:
                self._verdict.start(now, self._verdict_ms)
            else:
                self._excused = False
        self.wait_ms = NEVER
        if self.state:
            events |= self._bide(moved, now)
        elif (exposed or overrun) and self._probes:
            events |= self._suspect(overrun, now)
        if self._verdict.armed or self._turn.armed:
            self.wait_ms = min(self.wait_ms, self._verdict.left(now), self._turn.left(now))
        return events

    def condemn(self, now: int) -> int:
        """The meter is false. Each time in a row, it rests for longer before its trial."""
        if self.state == FALSE:
            return 0
        if self._forgiving.fired(now) or not self._forgiving.armed:
            self._rest_ms = 0
        self._rest_ms = min(4 * self._rest_ms or _FIRST_REST_MS, _LONGEST_REST_MS)
        self._forgiving.start(now, _FORGIVEN_MS)
        self._turn.start(now, self._rest_ms)
        self._dead = True
        self.state = FALSE
        return CAPACITY | SHRUNK

    def _credit(self, phase: int, now: int) -> int:
        return self._credit_ca[phase] if elapsed(now, self._moved_at[phase]) < self._recall_ms else 0

    def _judge(self, now: int) -> int:
        self._slots.effort += 6 * CALL
        failed = 0
        passed = risen = False
        for phase in range(3):
            before_ca = self._judged_ca[phase]
            self._judged_ca[phase] = self._totals_ca[DRAW_CA + phase]
            change_ca = self._judged_ca[phase] - before_ca
            size_ca = abs(change_ca)
            clipped = 0 < self._config.range_ca <= self._reading_ca[phase]
            # Without a measured draw, only a start is certain, and not its size.
            if (
                size_ca < self.least_ca
                or self._excused
                or clipped
                or (before_ca and not self._config.measured)
            ):
                continue
            credit_ca = self._credit(phase, now)
            self._credit_ca[phase] = max(credit_ca - size_ca, credit_ca >> 1)
            if credit_ca > (size_ca >> 2 if self._config.measured else 0):
                passed = passed or self.state == PROBING or change_ca >= _CLEAR_CA
            else:
                failed |= 1 << phase
                risen = risen or change_ca >= _CLEAR_CA
        self._excused = False
        if failed and self.state != FALSE:
            dead = elapsed(now, self._still_since) >= self._recall_ms
            self._failed.fired(now)
            if self.state or self._failed.armed or (risen and (dead or not self._config.measured)):
                return self.condemn(now)
            self._failed.start(now, _SECOND_FAILURE_MS)
            return self._probe(ALL_PHASES if failed & failed - 1 else failed, now)
        if passed and self.state in (PROBING, ON_TRIAL):
            self._failed.armed = False
            return self._believe()
        return 0

    def _suspect(self, overrun: int, now: int) -> int:
        if 0 < overrun < ALL_PHASES and elapsed(now, self._probed_at) >= _STILL_MS:
            return self._probe(overrun ^ ALL_PHASES, now)  # Its phases may be swapped.
        left_ms = _STILL_MS - elapsed(now, self._still_since)
        if left_ms > 0:
            self.wait_ms = left_ms
            return 0
        self._still_since = now
        return self._probe(ALL_PHASES, now)

    def _probe(self, phases: int, now: int) -> int:
        config = self._config
        if not self._probes:
            return 0
        self.state = PROBING
        self.probe_phases = phases
        self._probed_at = now
        for phase in range(3):
            if elapsed(now, self._moved_at[phase]) > self._verdict_ms:
                self._credit_ca[phase] = 0
        self._turn.start(now, config.follow_ms + config.draw_lag_ms + 2 * self._verdict_ms)
        return PROBE

    def _believe(self) -> int:
        self.state = BELIEVED
        self._turn.armed = False
        return CAPACITY | ROOM

    def _bide(self, moved: bool, now: int) -> int:
        if self.state == PROBING:
            return self._believe() if self._turn.fired(now) else 0
        if self.state == ON_TRIAL:
            return 0
        possible = True
        for phase in range(3):
            if self._reading_ca[phase] < -self._config.export_ca[phase] - _CLEAR_CA:
                possible = False
        revived = self._dead and moved and possible
        if revived and self._rest_ms - self._turn.left(now) < self._config.follow_ms + self._verdict_ms:
            self._dead = revived = False  # It has only shown the cars stop.
        self._turn.fired(now)
        if not possible or (self._turn.armed and not revived):
            return 0
        self._turn.armed = False
        self.state = ON_TRIAL
        return CAPACITY
