"""What a charger asks for, and how strong its claim to a turn is, from watching its car."""

from ..compat import const
from ..config import Config
from ..ticks import MINUTE_MS, NEVER, Timer, elapsed

UNPLUGGED = const(0)  # pilot state A, and the fault states
PLUGGED = const(1)  # state B
REQUESTING = const(2)  # state C: the car asks for energy

LAST_RANK = const(0xFFFF)
_RANK_WH = const(10)
_RANK_ZERO = const(15000)
_MOST_WH = const(500000)
_CHARGE_A_WH = const(156522)  # 0.1 A × ms in a watt-hour at 230 V

_MARGIN_MA = const(1000)  # left above a car's own limit, so that it can show that it wants more
_STIR_MA = const(300)
_IDLE_MA = const(500)
_WAKE_MS = const(30000)  # for a car to start on an offer
_RETRY_MS = const(1800000)  # between offers to a car that took nothing
_FREE_PAUSES = const(5)


class Demand:
    """Ideal cars say all by their state. Real ones are judged by what they draw of an offer."""

    def __init__(self, config: Config) -> None:
        self.max_ma = config.max_ma
        self.weight = config.weight
        self.state = UNPLUGGED
        self._config = config
        self._minute = Timer()
        self._patience = Timer()
        self._waking = Timer()
        self._offer_ma = 0
        self._draw_ma = 0
        self._phase_count = 0
        self._sensed_at = 0
        self._reset()

    def _reset(self) -> None:
        self._own_limit_ma = NEVER
        self._sated = False
        self._retrying = False
        self._retry_period = 0
        self._charge = 0
        self._served_wh = 0
        self._ranked_wh = 0
        self._pauses = 0
        self._minute.armed = self._patience.armed = self._waking.armed = False

    def want_ma(self) -> int:
        if self.max_ma < self._config.min_ma:
            return 0
        if not self._config.min_ma:
            return self.max_ma if self.state == REQUESTING else 0
        if self.state == UNPLUGGED or self._sated:
            return 0
        return min(self.max_ma, self._own_limit_ma)

    def rank(self) -> int:
        """Return the energy received for each unit of weight, less a turn's worth for a car that charges."""
        if not self._config.min_ma or self.state == UNPLUGGED:
            return 0
        if self._retrying or self._sated:
            return LAST_RANK
        energy_wh = self._ranked_wh
        if self._offer_ma:
            # Some cars give up after ten pauses, so turns lengthen as those run out.
            energy_wh -= self._config.turn_wh * min(max(self._pauses - _FREE_PAUSES, 0) + 1, 3)
        return _RANK_ZERO + energy_wh // (_RANK_WH * self.weight)

    def sense(self, state: int, draw_ma: int, phases: int, now: int) -> None:
        self._count_energy(now)
        if self._config.min_ma and state != self.state:
            self._change_state(state, now)
        self.state = state
        self._draw_ma = draw_ma
        self._phase_count = (phases & 1) + (phases >> 1 & 1) + (phases >> 2 & 1)

    def offered(self, offer_ma: int, now: int) -> None:
        if self._config.min_ma and self.state != UNPLUGGED:
            if offer_ma > self._offer_ma:
                self._patience.start(now, 2 * self._config.follow_ms + 1000)
            elif not offer_ma and self._draw_ma >= _IDLE_MA:
                self._pauses = min(self._pauses + 1, 100)
        self._offer_ma = offer_ma

    def review(self, now: int) -> None:
        if not self._minute.armed:
            return
        if self._minute.beat(now):
            self._count_energy(now)
            self._ranked_wh = self._served_wh
            if self._sated and now // _RETRY_MS != self._retry_period:
                # Without an offer most cars cannot ask, so one that has stopped is asked again.
                self._sated = False
                self._retrying = True
        self._watch_draw(now)

    def wait_ms(self, now: int) -> int:
        return min(self._minute.left(now), self._patience.left(now), self._waking.left(now))

    def _change_state(self, state: int, now: int) -> None:
        if state == UNPLUGGED:
            self._reset()
        elif self.state == UNPLUGGED:
            self._minute.start(now, MINUTE_MS)
            self._patience.start(now, 2 * self._config.follow_ms + 1000)
        elif state == REQUESTING:
            self._sated = self._retrying = False
            self._own_limit_ma = NEVER
            self._patience.start(now, 2 * self._config.follow_ms + 1000)
        elif self._offer_ma and not self._patience.armed:
            self._sate(now)

    def _watch_draw(self, now: int) -> None:
        draw_ma = self._draw_ma
        if draw_ma >= _IDLE_MA:
            self._retrying = False
        if draw_ma >= _IDLE_MA or not self._offer_ma or self._sated:
            self._waking.armed = False
        elif not self._waking.armed:
            self._waking.start(now, _WAKE_MS + self._config.follow_ms)
        elif self._waking.fired(now):
            self._sate(now)

        if draw_ma + _MARGIN_MA - _STIR_MA >= self._own_limit_ma:
            self._own_limit_ma = NEVER
        self._patience.fired(now)
        if draw_ma + _MARGIN_MA + _STIR_MA >= self._offer_ma:
            self._patience.armed = False
        elif not self._patience.armed:
            self._own_limit_ma = min(self._own_limit_ma, max(draw_ma + _MARGIN_MA, self._config.min_ma))

    def _sate(self, now: int) -> None:
        self._sated = True
        self._retry_period = now // _RETRY_MS
        self._own_limit_ma = self._config.min_ma

    def _count_energy(self, now: int) -> None:
        if self._minute.armed:
            gone_ms = min(elapsed(now, self._sensed_at), 2 * MINUTE_MS)
            self._charge += self._draw_ma // 100 * self._phase_count * gone_ms
            self._served_wh = min(self._served_wh + self._charge // _CHARGE_A_WH, _MOST_WH)
            self._charge %= _CHARGE_A_WH
        self._sensed_at = now
