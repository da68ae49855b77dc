"""The other load on one phase of a line, from a meter that sees only the total.

It is the reading less what the cars draw, but their reports lag the meter, so that difference is not to be
trusted at any one moment. What the gauge can be *sure* of is the higher of these:

- the reading less the holds;
- the lowest reading for as long as a report can take, less the draws.

While the line is over its rating, some other load has certainly come, and it is sure of these too:

- the reading less the draws and the node's own recent raises;
- the smaller of the reading less the draws, and the lowest reading less the lowest draws of that time;
- once the reports have had their time, the highest reading since, less the draws. That one also holds if the
  line is no longer over, because the draws have just fallen.

Its estimate is the most that it has been sure of during the *look-back*. That lasts a lease or more, so that
it has a time for which the reports were up to date. It grows for a load that comes back, such as a hob.

A car that has just stopped or started hides as much other load. So a raise allows for the *most* that there
may be: the highest recent reading less the draws. So does a cut, when the estimate and the draws have both
just risen, or the line is over its rating. But it pauses no car for what it only *fears*.

A `pilot` charger measures nothing, and its car may take far less than it tells. Over the rating, the whole
reading is then feared to be other load. If the line is still over when the cars have had their time, that
counts as sure, and they all pause.
"""

from ..compat import Ints, const
from ..config import Config
from ..past import highest, lasts_ms, new_past
from ..safety.ledger import COUNTED_CA, HOLD_CA, OUT_CA, STUCK_CA
from ..ticks import Timer

_CALM_MS = const(300000)  # If a load stays away for so long, the look-back is short again.
_LONGEST_MS = const(240000)  # A car whose least is free must not wait for five minutes.
_LONG_MS = const(64000)
_SHOWN_CUT_MS = const(80)  # for a cut to arrive and a CT to show it, which leaves the next one its time


class Gauge:
    def __init__(self, config: Config, totals_ca: Ints, phase: int) -> None:
        self.phase = phase
        self._bottom_ca = self.other_ca = self.most_ca = self.feared_ca = -config.export_ca[phase]
        self.reading_ca = self.highest_ca = self.lowest_ca = 0
        self.drawn_ca = self.most_drawn_ca = self.least_drawn_ca = self._least_told_ca = 0
        self._config = config
        self._totals_ca = totals_ca
        self._highs = new_past()
        self._lows = new_past()
        self._most_drawn = new_past()
        self._least_drawn = new_past()
        self._least_told = new_past()
        self._most_held = new_past()
        self._others = new_past()
        # A pilot's car may stay at a lower offer while its charger keeps that, and until it has followed.
        self._least_ms = config.shown_ms + (0 if config.measured else config.keep_ms + config.follow_ms)
        self._held_ca = totals_ca[HOLD_CA + phase]
        self._raised_ca = 0  # which cars may still be taking up
        self._taking_up = Timer()
        self._risen = Timer()  # from a rise over the rating, until the reports have had their time
        self._overdue_ms = config.report_ms
        if not config.measured:  # Only with one charger is there time to wait for a slow meter.
            self._overdue_ms = config.follow_ms + _SHOWN_CUT_MS
            self._overdue_ms += config.shown_ms if len(config.phases) == 1 else 0
        self._floor_ca = 0  # what the cars were on their way down to at that rise
        self._shortest_ms = max(config.lease_ms, config.report_ms + config.shown_ms)
        if config.min_ca:
            # A car whose draw is only assumed may take long to reach it.
            patience_ms = 2 * config.follow_ms if config.measured else _LONG_MS
            self._shortest_ms = max(self._shortest_ms, config.keep_ms, patience_ms)
        self._look_back_ms = self._shortest_ms
        self._fallen = Timer()

    def weigh(self, reading_ca: int, wanted: bool, now: int) -> None:
        """Bring the estimates up to date. `wanted` says that less other load would give some car more."""
        config = self._config
        over = reading_ca > config.rating_ca
        risen = reading_ca > self.reading_ca + config.slack_ca
        self._look(reading_ca, now)
        sure_ca = max(
            reading_ca - self._weigh_holds(now), self.lowest_ca - self.most_drawn_ca, self._bottom_ca
        )
        if 0 < config.range_ca <= reading_ca:  # The meter clips, so there is no telling.
            sure_ca = max(sure_ca, reading_ca)
        if self._risen.fired(now):
            sure_ca = max(sure_ca, self._overdue_ca(over))
        if over:
            sure_ca = max(sure_ca, self._overloading_ca(risen, now))
        stuck_ca = self._totals_ca[STUCK_CA + self.phase]  # These draws may have ended long ago.
        sure_ca = max(sure_ca, min(sure_ca + stuck_ca, self.other_ca))
        other_ca = highest(self._others, sure_ca, self._look_back_ms, now)

        if wanted and other_ca < self.other_ca - config.slack_ca:
            self._fallen.start(now, _CALM_MS)
        elif self._fallen.fired(now):
            self._look_back_ms = self._shortest_ms
        most_ca = max(other_ca, self.highest_ca - max(self.least_drawn_ca - stuck_ca, 0))
        # A car may also have followed a cut, and not yet said so.
        self.most_ca = max(most_ca, self.highest_ca - self._totals_ca[OUT_CA + self.phase])
        grown = other_ca > self.other_ca + config.slack_ca
        hiding = grown and min(self._least_told_ca, self.least_drawn_ca) < self.drawn_ca
        self.feared_ca = most_ca if hiding else other_ca
        if over:
            self.feared_ca = max(self.feared_ca, self.highest_ca - self.most_drawn_ca * config.measured)
        self.other_ca = other_ca

    def wait_ms(self, wanted: bool, now: int) -> int:
        """Return the time until an estimate may move by itself, in a way that matters."""
        config = self._config
        wait_ms = self._risen.left(now)
        if self.highest_ca - self.drawn_ca > self.other_ca:
            wait_ms = min(
                wait_ms,
                lasts_ms(self._lows, config.report_ms, now),
                lasts_ms(self._most_drawn, config.shown_ms, now),
                lasts_ms(self._most_held, config.shown_ms, now),
            )
        if not wanted:
            return wait_ms
        if self.most_ca > self.other_ca:
            wait_ms = min(
                wait_ms,
                lasts_ms(self._highs, config.report_ms, now),
                lasts_ms(self._least_drawn, self._least_ms, now),
            )
        return min(wait_ms, lasts_ms(self._others, self._look_back_ms, now))

    def recur(self, deep: bool, now: int) -> None:
        """A load has forced a cut. If it had only just gone, lengthen the look-back to span its absence."""
        if self._fallen.armed and self._config.min_ca:
            away_ms = self._look_back_ms + _CALM_MS - self._fallen.left(now)
            longest_ms = _LONGEST_MS if deep else _LONG_MS
            self._look_back_ms = max(self._look_back_ms, min(away_ms + self._shortest_ms, longest_ms))
            self._fallen.armed = False

    def _look(self, reading_ca: int, now: int) -> None:
        """Note the reading and the draws, and their extremes while the other could still be following."""
        config = self._config
        self.reading_ca = reading_ca
        self.highest_ca = highest(self._highs, reading_ca, config.report_ms, now)
        self.lowest_ca = -highest(self._lows, -reading_ca, config.report_ms, now)
        self.drawn_ca = drawn_ca = self._totals_ca[COUNTED_CA + self.phase]
        self._least_told_ca = -highest(self._least_told, -drawn_ca, config.report_ms, now)
        # A slow meter may show the cars as they were a while ago. A charger that measures nothing tells its
        # hold, though its car may have followed a lower grant.
        self.most_drawn_ca = highest(self._most_drawn, drawn_ca, config.shown_ms, now)
        least_ca = drawn_ca if config.measured else self._followed_ca()
        # What was told of a stuck draw stays in doubt after its charger is back.
        stuck_ca = self._totals_ca[STUCK_CA + self.phase]
        least_ca = -highest(self._least_drawn, stuck_ca - least_ca, self._least_ms, now)
        self.least_drawn_ca = max(least_ca + stuck_ca, 0)

    def _followed_ca(self) -> int:
        """Return what the draws come to once the cars have followed their lowered grants."""
        totals_ca = self._totals_ca
        return max(self.drawn_ca - totals_ca[HOLD_CA + self.phase] + totals_ca[OUT_CA + self.phase], 0)

    def _overloading_ca(self, risen: bool, now: int) -> int:
        """The line is over its rating. Return the other load that this shows at once."""
        if risen and not self._risen.armed:
            self._risen.start(now, self._overdue_ms)
            self._floor_ca = self._followed_ca()
        # A reading that has just risen is taken to show every fall in the draws.
        shown_ca = self.least_drawn_ca if risen and self._config.measured else self.most_drawn_ca
        # One report must not explain both an earlier rise and a later one.
        once_ca = min(self.reading_ca - self.most_drawn_ca, self.lowest_ca - self._least_told_ca)
        return max(self.reading_ca - shown_ca - self._raised_ca, once_ca)

    def _overdue_ca(self, over: bool) -> int:
        """Return the other load of a rise over the rating, now that the reports have had their time."""
        if not self._config.measured:
            return self.highest_ca if over else self._bottom_ca
        if over or self.drawn_ca < self.most_drawn_ca:  # The lowest reading misses it if a car has fallen.
            return self.highest_ca - max(self.drawn_ca, self._floor_ca)
        return self._bottom_ca

    def _weigh_holds(self, now: int) -> int:
        """Note any raise, and return the most that the meter may be showing of the cars."""
        config = self._config
        held_ca = self._totals_ca[HOLD_CA + self.phase]
        if self._taking_up.fired(now):
            self._raised_ca = 0
        if held_ca > self._held_ca:
            self._raised_ca = min(self._raised_ca + held_ca - self._held_ca, held_ca)
            self._taking_up.start(now, config.keep_ms + config.follow_ms + config.report_ms)
        self._held_ca = held_ca
        return highest(self._most_held, held_ca, config.shown_ms, now)
