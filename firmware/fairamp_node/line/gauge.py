"""The other load on a line, from a meter that sees only the total.

It is the reading less what the cars draw, but their reports lag the meter. So the gauge keeps a *ceiling*,
which rises fast and falls slowly:

- The part of a reading that no hold explains raises it at once. So a reading 1 A over the limit takes 1 A
  from the cars, and no more until they have had time to follow.
- A rise that cars could have caused raises it once reports have had `doubt_ms` to explain it.
- It falls only by a *survey*: the highest reading during a roll call, less the lowest draws told in it.
- With real cars it falls no lower than the highest load of the recent past. That past grows when a load
  comes back to undo a raise.
- It is never below the export that the plan knows of.
"""

from ..compat import Ints, const, ints
from ..config import Config
from ..safety.ledger import DRAW_CA, FALLEN_CA, HOLD_CA, OUT_CA, STUCK_CA, Ledger
from ..slots import ASKED, CALL, CAPACITY, SHRUNK, SURVEY, Slots
from ..ticks import NEVER, Timer
from .peak import Peak

_CALM_MS = const(300000)  # A raise that has stood for so long ends the long look back.
_LONGEST_MS = const(240000)  # A car whose minimum is free must not wait for five minutes.
_LONGEST_FOR_LITTLE_MS = const(64000)
_PEAKS = const(12)
_LIE_CA = const(100)

# The stages of a survey.
_NONE = const(0)
_WAITING = const(1)  # for the meters of the line and of the cars to catch up
_CALLING = const(2)


class Gauge:
    """Methods that take something return what has happened."""

    def __init__(
        self, config: Config, slots: Slots, ledger: Ledger, reading_ca: Ints, usable_ca: Ints
    ) -> None:
        """`usable_ca` is the other load above which the line would hold some car back."""
        self.other_ca = ints(3)  # the ceiling
        for phase in range(3):
            self.other_ca[phase] = -config.export_ca[phase]
        self.needed = False  # A lower ceiling would give some car more.
        self.wait_ms = NEVER  # until it needs a reading, though none changes
        self.impossible = False  # The last survey found less other load than there can be.
        self.overrun = 0  # the phases that are still over the rating, now that the cars have had their time
        self._config = config
        self._slots = slots
        self._ledger = ledger
        self._reading_ca = reading_ca
        self._usable_ca = usable_ca
        self._following = Timer()
        self._doubt = Timer()
        size = config.doubt_ms // config.meter_period_ms + 3
        self._troughs = [Peak(size) for _ in range(3)]  # of the readings during a doubt, negated
        self._peaks = [Peak(_PEAKS) for _ in range(3)]
        self._shortest_ms = max(config.keep_ms, 2 * config.follow_ms) if config.min_ca else 0
        self._look_back_ms = self._shortest_ms
        self._fallen = Timer()
        self._stage = _NONE
        self._lag = Timer()
        self._highest_ca = ints(3)  # of the readings in a survey
        self._drawn_ca = ints(3)  # at its start

    def take(self, now: int, believing: bool) -> int:
        """Take in a reading. Unless it is `believing` the meter, the ceiling does not fall."""
        config = self._config
        totals_ca = self._ledger.totals_ca
        events = over = 0
        doubting = surveying = False
        overdue = self._following.fired(now)
        self.wait_ms = NEVER
        if self._fallen.armed and self._fallen.fired(now):
            self._look_back_ms = self._shortest_ms
        for phase in range(3):
            reading_ca = self._reading_ca[phase]
            other_ca = self.other_ca[phase]
            sure_ca = reading_ca - totals_ca[HOLD_CA + phase]
            if reading_ca > config.rating_ca:
                over |= 1 << phase
                if overdue:
                    sure_ca = reading_ca - totals_ca[OUT_CA + phase]
                if 0 < config.range_ca <= reading_ca:
                    sure_ca = reading_ca
            if sure_ca > other_ca:
                self.other_ca[phase] = other_ca = sure_ca
                events = CAPACITY | SHRUNK
            likely_ca = reading_ca - totals_ca[DRAW_CA + phase]
            if self._shortest_ms:
                self._peaks[phase].note(likely_ca if likely_ca < other_ca else other_ca, now)
            if likely_ca > other_ca + config.slack_ca:
                doubting = doubting or likely_ca > self._usable_ca[phase]
            elif likely_ca < other_ca - config.slack_ca and self._is_worth_a_survey(phase, likely_ca, now):
                surveying = True
        self.overrun = over if overdue else 0
        if not over:
            self._following.armed = False
        elif events or not self._following.armed:
            self._following.start(now, config.follow_ms + config.cut_ms + config.meter_period_ms)
        if doubting:
            events |= self._weigh_doubt(now)
        else:
            self._doubt.armed = False
        if self._stage or (surveying and believing):
            events |= self._survey(now)
        if over or self._stage == _WAITING:
            self.wait_ms = min(self.wait_ms, self._following.left(now), self._lag.left(now))
        return events

    def is_calling(self) -> bool:
        return self._stage == _CALLING

    def roll_answered(self, now: int, believing: bool) -> int:
        config = self._config
        totals_ca = self._ledger.totals_ca
        self._stage = _NONE
        self.impossible = False
        if totals_ca[STUCK_CA] or totals_ca[STUCK_CA + 1] or totals_ca[STUCK_CA + 2]:
            return 0
        events = 0
        for phase in range(3):
            drawn_ca = max(self._drawn_ca[phase] - totals_ca[FALLEN_CA + phase], 0)
            other_ca = self._highest_ca[phase] - drawn_ca
            if self._is_impossible(phase, self._highest_ca[phase], drawn_ca):
                self.impossible = True
            other_ca = max(other_ca, -config.export_ca[phase])
            if self._shortest_ms:
                other_ca = max(other_ca, self._peaks[phase].highest(self._look_back_ms, now))
            if believing and other_ca < self.other_ca[phase]:
                self.other_ca[phase] = other_ca
                self._fallen.start(now, _CALM_MS)
                events = CAPACITY
        return events

    def recur(self, deep: bool, now: int) -> None:
        """A load has forced a cut. If it has undone a raise, look back as far as would have foreseen it."""
        if self._fallen.armed and self._shortest_ms:
            away_ms = self._look_back_ms + _CALM_MS - self._fallen.left(now)
            longest_ms = _LONGEST_MS if deep else _LONGEST_FOR_LITTLE_MS
            self._look_back_ms = max(self._look_back_ms, min(away_ms + self._shortest_ms, longest_ms))
            self._fallen.armed = False

    def _is_impossible(self, phase: int, reading_ca: int, drawn_ca: int) -> bool:
        export_ca = self._config.export_ca[phase]
        least_ca = drawn_ca - (drawn_ca >> 3) if self._config.measured else 0
        return reading_ca < least_ca - export_ca - (export_ca >> 2) - _LIE_CA and (
            not 0 < self._config.range_ca <= reading_ca
        )

    def _is_worth_a_survey(self, phase: int, likely_ca: int, now: int) -> bool:
        """A survey takes up every bus below, so it waits until a lower ceiling would give some car more."""
        self._slots.effort += 2 * CALL
        totals_ca = self._ledger.totals_ca
        other_ca = self.other_ca[phase]
        if totals_ca[STUCK_CA + phase]:
            return False
        if likely_ca < -_LIE_CA and self._is_impossible(
            phase, self._reading_ca[phase], totals_ca[DRAW_CA + phase]
        ):
            return True
        if totals_ca[HOLD_CA + phase] > totals_ca[OUT_CA + phase] and not self._shortest_ms:
            return False  # Cars that follow at once have done so, and their reports are on the way.
        if (
            not self.needed
            or other_ca <= self._usable_ca[phase]
            or other_ca <= self._config.slack_ca - self._config.export_ca[phase]
        ):
            return False
        if not self._shortest_ms:
            return True
        peak = self._peaks[phase]
        if peak.highest(self._look_back_ms, now) < other_ca - self._config.slack_ca:
            return True
        wait_ms = peak.lasts_ms(self._look_back_ms, now)
        if wait_ms < self.wait_ms:
            self.wait_ms = wait_ms
        return False

    def _survey(self, now: int) -> int:
        self._slots.effort += 4 * CALL
        config = self._config
        if not self._stage:
            self._stage = _WAITING
            self._ledger.forget_falls()
            self._lag.start(now, max(config.draw_lag_ms, config.meter_lag_ms))
            for phase in range(3):
                self._highest_ca[phase] = self._reading_ca[phase]
                self._drawn_ca[phase] = self._ledger.totals_ca[DRAW_CA + phase]
        for phase in range(3):
            if self._reading_ca[phase] > self._highest_ca[phase]:
                self._highest_ca[phase] = self._reading_ca[phase]
        if not self._lag.fired(now):
            return 0
        self._stage = _CALLING
        return SURVEY

    def _weigh_doubt(self, now: int) -> int:
        """Take what has lasted for `doubt_ms` as other load, if waiting on could overload the line."""
        self._slots.effort += 9 * CALL
        config = self._config
        totals_ca = self._ledger.totals_ca
        patience_ms = config.doubt_ms + config.follow_ms + config.lost_ms
        if not self._doubt.armed:
            self._doubt.start(now, NEVER)
            for trough in self._troughs:
                trough.count = 0
        age_ms = NEVER - self._doubt.left(now)
        events = 0
        for phase in range(3):
            trough = self._troughs[phase]
            trough.note(-self._reading_ca[phase], now)
            lasting_ca = -trough.highest(config.doubt_ms, now) - totals_ca[DRAW_CA + phase]
            self.wait_ms = min(self.wait_ms, trough.lasts_ms(config.doubt_ms, now))
            if lasting_ca <= self.other_ca[phase] + config.slack_ca:
                continue
            # Cars that follow at once need no foresight: the reading shows any overload in time.
            urgent = config.follow_ms > 0 and lasting_ca + totals_ca[OUT_CA + phase] > config.rating_ca
            if age_ms >= (config.doubt_ms if urgent else patience_ms):
                self.other_ca[phase] = lasting_ca
                events |= CAPACITY | SHRUNK
                continue
            asking_ms = config.draw_lag_ms - config.meter_lag_ms - config.meter_period_ms
            self.wait_ms = min(self.wait_ms, (asking_ms if urgent else patience_ms) - age_ms)
            if urgent and age_ms >= asking_ms:
                events |= ASKED
        return events
