"""Whether a meter is to be believed. It is while its reading follows the steps of the draws: see `echo`.

The cars' own steps often show that. When none has for a while, the node makes one, which is a *probe*.

| Stage    | The node                               | If the reading follows | If it does not              |
|----------|----------------------------------------|------------------------|-----------------------------|
| WATCHING | Waits for the cars to make a step      | WATCHING again         | PROBING                     |
| PROBING  | Lowers some car's offer a little       | WATCHING               | PRESSING                    |
| PRESSING | Lowers it by more, from what it draws  | WATCHING               | STOPPING, if the draws fell |
| STOPPING | Stops the cars                         | WATCHING, once an hour | RESTING                     |
| RESTING  | Has raised the alarm, and waits        | WATCHING, on trial     | WATCHING, on trial          |

On trial the cars get a small current, and the first step that the reading follows ends the alarm. A probe
that can lower no car proves nothing, and is made again. It counts as failed on trial, and for a meter that
reads nothing though cars draw. A meter that shows more export than its line can carry needs no probe.

Steps on two phases at once pass for each other. So swapped phases may be believed, while their overload is
cut for on the wrong phase. A cut that leaves a reading too high therefore makes every phase *suspect*, until
it passes a probe that no such cut has covered. The `Backstop` stops the cars on those that do not in time.
"""

from ..compat import const
from ..config import Config
from ..terms import MAX_CHARGER_CA, MAX_CHARGERS
from ..ticks import NEVER, Timer
from .echo import BOLD_CA, Echo

WATCHING = const(0)
PROBING = const(1)
PRESSING = const(2)
STOPPING = const(3)
RESTING = const(4)

# How the line stands, and so how suspect a phase is.
FITS = const(0)
OVER = const(1)  # Some reading is too high.
CUTTING = const(2)  # Cars still draw on that phase.

_WITHIN_MS = const(58000)  # from the last step that a meter followed, until the cars have stopped
_FIRST_REST_MS = const(30000)
_LONGEST_REST_MS = const(960000)
_FORGIVEN_MS = const(3600000)
_SPARED_MS = const(1800000)
_ALL_CA = const(MAX_CHARGER_CA * MAX_CHARGERS)


def _verdict_ms(config: Config) -> int:
    """Return the time from a lower grant until both the reports and the meter have shown it."""
    return config.follow_ms + config.report_ms + config.shown_ms + 4 * config.period_ms


class Backstop:
    """Says when an overload has lasted for so long that the cars on suspect phases must stop, once."""

    def __init__(self, config: Config) -> None:
        self.stopping = False
        self._stop_ms = _verdict_ms(config)
        self._whole_ms = max(_WITHIN_MS, 3 * self._stop_ms)
        self._over = False
        self._timer = Timer()  # until the end of the stop

    def judge(self, over: bool, now: int) -> int:
        """Return the time until `stopping` changes, if `over` does not."""
        if over and not self._over:
            self._timer.start(now, self._whole_ms)
        if not over or self._timer.fired(now):
            self._timer.armed = False
        self._over = over
        left_ms = self._timer.left(now)
        self.stopping = left_ms <= self._stop_ms
        return left_ms - self._stop_ms if self._stop_ms < left_ms < NEVER else left_ms


class Trust:
    def __init__(self, config: Config, echo: Echo) -> None:
        self.stage = WATCHING
        self.doubted = False  # The meter has been found false, and has passed no trial since.
        self.suspect = FITS
        self.timer = Timer()  # until the stage is over
        self.asked_ca = 0  # the step that a probe asks for, until the grants have been lowered,
        self.made_ca = 0  # and by how much they were
        self._config = config
        self._echo = echo
        self._verdict_ms = _verdict_ms(config)
        # On a long row of wallboxes, reports are so slow that only one step fits before the stop.
        self._hurried = 4 * self._verdict_ms > _WITHIN_MS
        self._watch_ms = max(_WITHIN_MS - (2 if self._hurried else 3) * self._verdict_ms, config.keep_ms)
        self._rest_ms = 0
        self._forgiving = Timer()
        self._spared = Timer()
        self._retrying = False  # Its last probe proved nothing. The other phases need not share the next.
        self._dead = False  # It did not even show the cars stop.

    def judge(self, standing: int, due: bool, now: int) -> None:
        """Call this after the gauges have weighed, and again when `timer` is up.

        All phases are probed when any is `due`, so that one dip of the cars serves them all.
        """
        stage = self.stage
        if standing != OVER or (stage == WATCHING and self.suspect):
            self.suspect = standing
        followed = self._echo.observe(stage != WATCHING)
        if stage < STOPPING and self._config.signed and self._echo.is_reversed():
            self._begin(STOPPING, 0, now)
        elif stage < STOPPING and followed:
            self._believe(now)
        elif stage == WATCHING:
            self._watch(due, now)
        elif stage == RESTING:
            self._rest(now)
        elif self.timer.fired(now):
            if stage == STOPPING:
                self._end_stop(now)
            elif self._echo.has_followed() or (self._config.battery and self._echo.is_held()):
                self._accept(now)  # A slow meter misses the moment before a battery makes up for a step.
            elif stage == PROBING:
                self._press(now)
            else:
                self._end_press(now)

    def is_due(self, now: int) -> bool:
        return self.stage == WATCHING and not self._retrying and self.timer.left(now) <= 0

    def excuse(self) -> None:
        """The meter has fallen silent, which is no lie."""
        if self.stage < STOPPING:
            self.stage = WATCHING
        self.timer.armed = self.stage != WATCHING

    def _believe(self, now: int) -> None:
        self.stage = WATCHING
        self.doubted = self._retrying = False
        if self.suspect == OVER:
            self.suspect = FITS
        self.timer.start(now, self._watch_ms)

    def _probe_soon(self, now: int) -> None:
        self.stage = WATCHING
        self._retrying = True
        self.timer.start(now, self._verdict_ms)

    def _accept(self, now: int) -> None:
        """The reading has moved during a probe. If it has gone to nothing, that may be the start of a lie."""
        if self._echo.reads_nothing():
            self._probe_soon(now)
        else:
            self._believe(now)

    def _watch(self, due: bool, now: int) -> None:
        echo = self._echo
        self._spared.fired(now)
        soon_ms = min(self._verdict_ms, self._watch_ms)
        bold = echo.step_ca >= BOLD_CA and echo.step_ca >= echo.clear_ca() and self._config.measured
        if (bold or self.suspect == OVER) and self.timer.left(now) > soon_ms:
            self.timer.start(now, soon_ms)  # Unless the meter shows a step by then, it is probed.
        if not echo.drawn_ca:
            self.timer.armed = False
        elif not self.timer.armed:
            self.timer.start(now, soon_ms if self.doubted else self._watch_ms)
        elif self.timer.fired(now) or (due and not self.doubted):
            if self._spared.armed:
                self._believe(now)
            else:
                self._begin(PROBING, echo.clear_ca() * 3 >> 1, now)
                if self._hurried:
                    self._press(now)

    def _begin(self, stage: int, asked_ca: int, now: int) -> None:
        self.stage = stage
        self.timer.start(now, self._verdict_ms)
        self.asked_ca = asked_ca
        self.made_ca = 0
        self._echo.begin()

    def _press(self, now: int) -> None:
        """Whatever else has moved the reading is noise, which the next step must be clear of."""
        echo = self._echo
        self.stage = PRESSING
        self.timer.start(now, self._verdict_ms)
        noise_ca = max(echo.clear_ca(), echo.swing_ca(), echo.reactive_ca())
        self.asked_ca = 3 * noise_ca if self._config.measured else _ALL_CA
        if echo.is_held():  # Then two small steps do not add up to one that shows.
            echo.begin_step()

    def _end_press(self, now: int) -> None:
        echo = self._echo
        guilty = self.doubted or (echo.reads_nothing() and not echo.has_moved())
        if echo.has_shown(self.made_ca):
            self._accept(now)
        elif not echo.drawn_ca or (echo.is_unclear(self.made_ca) and not guilty):
            self._probe_soon(now)
        else:
            self._begin(STOPPING, 0, now)

    def _end_stop(self, now: int) -> None:
        """Each time in a row, a false meter rests for longer."""
        echo = self._echo
        if echo.has_fallen() and not self._config.measured:
            self._spared.start(now, _SPARED_MS)  # The cars draw less than the least that can be offered.
            self._believe(now)
            return
        again = self._forgiving.armed and not self._forgiving.fired(now)
        self._forgiving.start(now, _FORGIVEN_MS)
        if echo.has_followed() and not again:  # A household's like step may have covered the probe.
            self._probe_soon(now)
            return
        self.doubted = True
        self._dead = not echo.has_moved()
        self._rest_ms = min(4 * self._rest_ms, _LONGEST_REST_MS) if again else 0
        if again or self._dead:
            self._rest_ms = max(self._rest_ms, _FIRST_REST_MS)
        self._begin(RESTING, 0, now)
        self.timer.start(now, self._rest_ms if self._config.min_ca else 0)  # Pauses cost ideal cars nothing.

    def _rest(self, now: int) -> None:
        """A dead meter that has come to life is tried at once."""
        if (self._dead and self._echo.has_moved()) or self.timer.fired(now):
            self.stage = WATCHING
            self.timer.armed = False
