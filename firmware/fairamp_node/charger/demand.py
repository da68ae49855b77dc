"""What a charger asks for, from watching its car.

A car that leaves an offer unused may be full, may wait for its own timer, or may need more than 6 A. It is
*tried* on higher offers that pause nobody, and is then *idle*: it keeps an offer out of what others leave
over. Where they leave too little it is tried again, every few minutes if it has yet to charge.
"""

from ..compat import const
from ..config import Config
from ..terms import (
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
from .trim import STIR_CA, Trim
from .turn import Turn

_ACTIVE = const(0)
_TRIED = const(1)
_IDLE = const(2)

_DRAWING_CA = const(50)
_WAKE_MS = const(30000)  # for a car to start on an offer
_STEPS_CA = (800, 1000, 1300, 1600)  # the offers that a car may need to start
_FULL_RETRY_MIN = const(30)
_RETRY_MIN = const(3)  # for a car that has yet to charge, on the first step
_STEPS_EVERY = const(4)  # One such retry in so many goes through all the steps,
_TURN_EVERY = const(12)  # and one in so many may pause another car.
_WAITS = const(4)


class Demand:
    """Ideal cars say all by their state. Real ones are judged by what they draw of an offer.

    After `review`, the first six attributes are what the charger tells its parent.
    """

    def __init__(self, config: Config) -> None:
        self.want_ca = self.least_ca = self.claim = self.rank = self.why = 0
        self.phases = config.phases[0]
        self.max_ca = config.max_ca
        self.weight = config.weight
        self.state = UNPLUGGED
        self.turn = Turn(config.turn_wh)
        self._config = config
        self._trim = Trim()
        self._minute = Timer()
        self._steady = Timer()  # runs until the car has had time to follow its offer, and its draw is level
        self._waking = Timer()
        self._stopping = Timer()  # runs while a car that stops may be following a pause that is already over
        self._offer_ca = self._draw_ca = self._drawn = self._level_ca = 0
        self._reset()

    def _reset(self) -> None:
        self.phases = self._config.phases[0]
        self.turn.reset()
        self._trim.reset()
        self._mode = _ACTIVE
        self._needs_ca = self._config.min_ca
        self._proven_ca = 0  # the lowest offer on which it has charged
        self._highest_ca = 0  # the highest offer that it may be following
        self._climbing = True  # An unused offer leads to the next step.
        self._fickle = False  # It has taken up a phase that it had left.
        self._idle_min = self._waited_min = self._retries = 0
        self._minute.armed = self._steady.armed = self._waking.armed = False

    def sense(self, state: int, draw_ca: int, phases: int, now: int) -> None:
        before = self.state
        self.state = state
        self._draw_ca = draw_ca
        self._drawn = phases
        if not self._config.min_ca:
            return
        if state == UNPLUGGED:
            self._reset()
            return
        if before == UNPLUGGED:
            self._minute.start(now, MINUTE_MS)
        self.turn.draw(draw_ca, phases, now)
        if abs(draw_ca - self._level_ca) >= STIR_CA:
            self._level_ca = draw_ca
            self._unsettle(now)
        if draw_ca >= _DRAWING_CA:
            if not self._climbing and not self._proven_ca:
                self._needs_ca = self._config.min_ca  # It has most likely waited for its timer.
            self._proven_ca = self._proven_ca or self._highest_ca
            self._climbing = True
            self._mode = _ACTIVE
            self._trim.take(draw_ca)
            if phases & ~self.phases:
                self.phases = self._config.phases[0]
                self._fickle = True
        elif state == REQUESTING and before == PLUGGED:
            self._mode = _ACTIVE
            self._trim.lift()
        elif state == PLUGGED and before == REQUESTING and self._offer_ca >= self._proven_ca > 0:
            self._stopping.fired(now)
            if not self._stopping.armed:
                self._go_idle()

    def offered(self, offer_ca: int, now: int) -> None:
        if self._config.min_ca and self.state != UNPLUGGED:
            if not offer_ca and self._draw_ca >= _DRAWING_CA and self.turn.pauses < 100:
                self.turn.pauses += 1
            if not offer_ca:
                self._stopping.start(now, 2 * self._config.follow_ms + 1000)
            if offer_ca > self._offer_ca or not offer_ca:
                self._waking.armed = False
            if not (offer_ca and self._offer_ca):
                self._waited_min = 0
            self._highest_ca = max(offer_ca, self._highest_ca if self._steady.armed else self._offer_ca)
            self._unsettle(now)
        self._offer_ca = offer_ca

    def review(self, tight: bool, now: int) -> None:
        """`tight` says that another car could use what this one leaves."""
        config = self._config
        self.want_ca = self.least_ca = 0
        self.claim = self.weight
        self.rank = LAST_RANK
        self.why = WHY_UNPLUGGED if self.state == UNPLUGGED else WHY_IDLE
        if self.state == UNPLUGGED or self.max_ca < config.min_ca:
            return
        if not config.min_ca:
            if self.state == REQUESTING:
                self.want_ca = self.max_ca
                self.why = WHY_MAXIMUM
            return
        if self._minute.beat(now, MINUTE_MS):
            self._pass_minute(now)
        self._stopping.fired(now)
        if self._steady.fired(now):
            self._highest_ca = self._offer_ca
        if self._draw_ca < _DRAWING_CA:
            self._await_draw(now)
        else:
            self._waking.armed = False
            if self._offer_ca and not self._steady.armed:
                self._judge_draw(tight)
        self._state_want()

    def wait_ms(self, now: int) -> int:
        return min(self._minute.left(now), self._steady.left(now), self._waking.left(now))

    def _state_want(self) -> None:
        self.least_ca = self._needs_ca
        self.want_ca = self.max_ca
        if self._mode == _ACTIVE:
            self.rank = self.turn.rank(self.weight, self._offer_ca > 0)
            self.why = WHY_MAXIMUM
            if self._trim.limit_ca < self.max_ca:
                self.want_ca = self._trim.limit_ca
                self.why = WHY_CAR
        elif self._mode == _TRIED:
            self.rank = LAST_RANK - _WAITS - 2
            self.want_ca = self._needs_ca
        else:
            self.claim = 0
            if self._proven_ca:
                self.want_ca = self._needs_ca
            elif self._offer_ca:  # Those that have yet to charge take turns at what is left over.
                self.rank = LAST_RANK - (1 if self._waited_min else _WAITS + 1)
            else:
                self.rank = LAST_RANK - 1 - self._waited_min
        self.want_ca = max(self.want_ca, self.least_ca)

    def _unsettle(self, now: int) -> None:
        self._steady.start(now, 2 * self._config.follow_ms + 1000)

    def _judge_draw(self, tight: bool) -> None:
        if not 0 < self._proven_ca <= self._offer_ca:
            self._proven_ca = self._offer_ca
        if self._config.measured:
            self._trim.judge(self._offer_ca, self._draw_ca, self._needs_ca, tight)
            if self._drawn and not self._fickle and not self._config.fallback_ca:
                self.phases = self._drawn

    def _await_draw(self, now: int) -> None:
        if self._mode == _IDLE or (self._mode == _ACTIVE and not self._offer_ca):
            self._waking.armed = False
        elif not self._waking.armed:
            self._waking.start(now, _WAKE_MS + self._config.follow_ms)
        elif self._waking.fired(now):
            if self._offer_ca and self._step_up():
                self._mode = _ACTIVE if self._proven_ca else _TRIED
                self._waking.start(now, _WAKE_MS + self._config.follow_ms + self._config.keep_ms)
            elif (
                not (self._offer_ca or self._climbing or self._proven_ca)
                and self._needs_ca > self._config.min_ca
            ):
                self._needs_ca = self._config.min_ca  # There is no room for the first step.
                self._waking.start(now, _WAKE_MS + self._config.follow_ms)
            else:
                self._go_idle()

    def _step_up(self) -> bool:
        """Ask for a higher offer than the one that went unused, and return whether there is one."""
        if self._offer_ca >= self._proven_ca > 0 or not self._climbing:
            return False
        for step_ca in _STEPS_CA:
            if self._offer_ca < step_ca <= self.max_ca:
                self._needs_ca = step_ca
                self._trim.lift()
                return True
        return False

    def _go_idle(self) -> None:
        self._mode = _IDLE
        self._climbing = False
        self._idle_min = self._waited_min = 0
        self._waking.armed = False
        self._trim.lift()
        self.phases = self._config.phases[0]
        if not self._proven_ca:
            self._needs_ca = self._config.min_ca

    def _pass_minute(self, now: int) -> None:
        self.turn.draw(self._draw_ca, self._drawn, now)
        self._trim.pass_minute()
        if self._mode != _IDLE:
            return
        self._waited_min = min(self._waited_min + 1, _WAITS)
        self._idle_min += 1
        if self._idle_min < (_FULL_RETRY_MIN if self._proven_ca else _RETRY_MIN):
            return
        self._idle_min = 0
        if self._proven_ca:
            self._mode = _IDLE if self._offer_ca else _TRIED
            return
        self._retries = (self._retries + 1) % _TURN_EVERY
        climbing = not self._retries % _STEPS_EVERY
        if self._offer_ca < min(_STEPS_CA[-1 if climbing else 0], self.max_ca):
            self._climbing = climbing
            self._mode = _TRIED if self._retries else _ACTIVE
            if not climbing:
                self._needs_ca = min(_STEPS_CA[0], self.max_ca // 100 * 100)
