"""What a charger asks for, from watching its car."""

from ..compat import Ints, const
from ..config import Config
from ..terms import (
    FAILED,
    LAST_RANK,
    PLUGGED,
    REQUESTING,
    UNPLUGGED,
    WHY_CAR,
    WHY_IDLE,
    WHY_MAXIMUM,
    WHY_UNPLUGGED,
)
from ..ticks import MINUTE_MS, Timer
from .starter import ACTIVE, IDLE, Starter
from .trim import STIR_CA, Trim
from .turn import Turn

_DRAWING_CA = const(50)
_STRAY_CA = const(150)  # A car may take so much on a phase that it does not charge on.
_WAITS = const(4)  # minutes for which an idle car keeps what is left over, so that a slow one can start
_SAME_CAR_MS = const(300000)  # After a longer fault of its device, the car may be another.


def tolerance_ca(offer_ca: int) -> int:
    """Return how much a car that does follow its offers may draw beyond one."""
    return (offer_ca >> 3) + 150


class Demand:
    """Ideal cars say all by their state. Real ones are judged by what they draw of an offer.

    After `review`, the first six attributes are what the charger tells its parent.
    """

    def __init__(self, config: Config) -> None:
        self.want_ca = self.least_ca = self.claim = self.rank = self.why = 0
        self.phases = config.phases[0]
        self.max_ca = config.max_ca
        self.weight = config.weight
        self.draw_ca = self.total_ca = 0  # on the fullest phase, and on all together
        self.turn = Turn(config.turn_wh)
        self.starter = Starter(config)
        self._config = config
        self._state = UNPLUGGED
        self._trim = Trim()
        self._minute = Timer()
        self._steady = Timer()  # runs until the car has had time to follow its offer, and its draw is level
        self._offer_ca = self._drawn = self._level_ca = self._excess_ca = 0
        self._reset()

    def _reset(self) -> None:
        self.phases = self._config.phases[0]
        self.starter.reset()
        self._trim.reset()
        self._lowest_ca = self._highest_ca = 0  # of the offers that the car may be following
        self._fickle = False  # It has taken up a phase that it had left.
        self._spreads = False  # It is known to draw on more than one phase.
        self._waited_min = 0
        self._minute.armed = self._steady.armed = False

    def sense(self, state: int, draws_ca: Ints, now: int) -> None:
        before = self._state
        self._state = UNPLUGGED if state >= FAILED else state
        self.draw_ca = max(draws_ca[0], draws_ca[1], draws_ca[2])
        self.total_ca = draws_ca[0] + draws_ca[1] + draws_ca[2]
        if self._state == UNPLUGGED:
            self._reset()
            self.turn.draw(0, now)
            if state == UNPLUGGED:
                self.turn.reset()
            elif self._config.min_ca:
                self._minute.start(now, _SAME_CAR_MS)
            return
        if self.draw_ca >= _DRAWING_CA:
            self.turn.one_phase = 2 * self.total_ca < 3 * self.draw_ca
            self._spreads = self._config.measured > 0 and not self.turn.one_phase
        if not self._config.min_ca:
            return
        if before == UNPLUGGED:
            self._minute.armed = False
        self.turn.draw(self.total_ca, now)
        if abs(self.draw_ca - self._level_ca) >= STIR_CA:
            self._level_ca = self.draw_ca
            self._unsettle(now)
        if self.draw_ca >= _DRAWING_CA:
            self.starter.charges(self._highest_ca)
            self._trim.take(self.draw_ca)
            self._note_phases(draws_ca)
        elif state == REQUESTING and before == PLUGGED:
            if self._offer_ca or not self._highest_ca:  # Some ask again as soon as an offer is withdrawn.
                self.starter.asks()
        elif state == PLUGGED and before == REQUESTING and self._lowest_ca and self.starter.proven_ca:
            self.turn.pause()
            self.starter.stops(self._lowest_ca)

    def offered(self, offer_ca: int, now: int) -> None:
        if self._config.min_ca and self._state != UNPLUGGED:
            if not offer_ca and self.draw_ca >= _DRAWING_CA:
                self.turn.pause()
            if not (offer_ca and self._offer_ca):
                self._waited_min = 0
            self._lowest_ca = min(self._lowest_ca, offer_ca)
            self._highest_ca = max(self._highest_ca, offer_ca)
            self._unsettle(now)
        self._offer_ca = offer_ca

    def review(self, tight: bool, now: int) -> None:
        """`tight` says that another car could use what this one leaves."""
        config = self._config
        most_ca = self._most_ca()
        self.want_ca = self.least_ca = 0
        self.claim = self.weight
        self.rank = LAST_RANK
        self.why = WHY_UNPLUGGED if self._state == UNPLUGGED else WHY_IDLE
        if self._state == UNPLUGGED or most_ca < config.min_ca:
            if self._minute.fired(now):
                self.turn.reset()
            self._steady.armed = self.starter.period.armed = False
            return
        if not config.min_ca:
            if self._state == REQUESTING:
                self.want_ca = most_ca
                self.why = WHY_MAXIMUM
            return
        if not self._minute.armed:
            self._minute.start(now, MINUTE_MS)
        wakes = self.starter.wakes
        if self._minute.beat(now, MINUTE_MS):
            self.turn.draw(self.total_ca, now)
            self._trim.pass_minute()
            self.starter.pass_minute(self._offer_ca, most_ca)
            self._waited_min = min(self._waited_min + 1, _WAITS)
        if self._steady.fired(now):
            self._lowest_ca = self._highest_ca = self._offer_ca
        if self.draw_ca < _DRAWING_CA:
            self.starter.wait(self._offer_ca, now)
        elif self._offer_ca and not self._steady.armed:
            self._judge_draw(tight)
        if self.starter.wakes != wakes:  # That breaks the offer, so a car that stops soon after is not full.
            self._lowest_ca = 0
            self._unsettle(now)
        self._state_want(most_ca)

    def count(self, hold_ca: int, fresh: bool) -> int:
        """Return the part of the draw that is within the offer. A `fresh` draw is newer than the hold.

        A car that has drawn a little more than one offer will do so with the next. So its excess stands until
        the draw is too low for that, under any offer that the car may be following.
        """
        lowest_ca = self._lowest_ca if self._steady.armed else self._offer_ca
        excess_ca = min(self._excess_ca, self.draw_ca - lowest_ca, tolerance_ca(hold_ca))
        self._excess_ca = max(excess_ca, self.draw_ca - hold_ca if fresh else 0, 0)
        return min(self.draw_ca - self._excess_ca, hold_ca)

    def wait_ms(self, now: int) -> int:
        return min(self._minute.left(now), self._steady.left(now), self.starter.period.left(now))

    def _most_ca(self) -> int:
        return self.max_ca if self._spreads else min(self.max_ca, self._config.one_phase_ca)

    def _state_want(self, most_ca: int) -> None:
        starter = self.starter
        self.least_ca = min(starter.least_ca, most_ca - most_ca % self._config.grain_ca)
        want_ca = starter.trying_ca
        if starter.mode != ACTIVE or starter.trying_ca:
            self._trim.lift()
        if starter.mode == ACTIVE:
            self.rank = self.turn.rank(self.weight, self._offer_ca > 0)
            if not want_ca:
                want_ca = min(self._trim.limit_ca, most_ca)
                self.why = WHY_CAR if want_ca < most_ca else WHY_MAXIMUM
        elif starter.mode != IDLE:
            self.rank = LAST_RANK - _WAITS - 2
        else:
            self.claim = 0
            self.phases = self._config.phases[0]
            if not starter.full:  # Those that may yet start take turns at what is left over.
                want_ca = most_ca
                first = 0 if self._waited_min == _WAITS else _WAITS
                self.rank = LAST_RANK - 1 - (first if self._offer_ca else self._waited_min)
        self.want_ca = max(min(want_ca, most_ca), self.least_ca)

    def _unsettle(self, now: int) -> None:
        config = self._config
        self._steady.start(now, config.follow_ms + max(config.follow_ms, config.lag_ms) + 1000)

    def _note_phases(self, draws_ca: Ints) -> None:
        self._drawn = 0
        for phase in range(3):
            if draws_ca[phase]:
                self._drawn |= 1 << phase
            if draws_ca[phase] > _STRAY_CA and not self.phases >> phase & 1:
                self.phases = self._config.phases[0]
                self._fickle = True

    def _judge_draw(self, tight: bool) -> None:
        starter = self.starter
        if not 0 < starter.proven_ca <= self._offer_ca:
            starter.proven_ca = self._offer_ca
        if self._config.measured:
            self._trim.judge(self._offer_ca, self.draw_ca, starter.least_ca, tight)
            if not (self._fickle or self._config.fallback_ca or self._drawn & ~self.phases):
                self.phases = self._drawn
