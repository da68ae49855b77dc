"""The most that a car may want at the voltage that its wallbox reports.

The *droop* is a line from nothing at `min_volts` to the charger's maximum at `BAND_V` more. Many chargers
on one feeder would swing if each jumped to that line, so the limit moves towards it by a share of itself
for each volt, waits to see the effect, and rests once it is within the reading's own step.

A real car cannot go below 6 A. It pauses if the voltage is still too low then, for longer each time.
"""

from ..compat import const
from ..config import Config
from ..ticks import MINUTE_MS, NEVER, Timer

BAND_V = const(8)
_FIRST_CA = const(600)  # A car starts on this.
_DEAD = const(12)  # in 16ths of a volt, as all errors are
_RISE_BITS = const(9)  # The limit moves by a 32nd for each volt,
_FALL_BITS = const(8)  # and falls by a 16th.
_READ_MS = const(1500)  # for a wallbox to show a new voltage
_RESUME_V = const(4)


class Droop:
    def __init__(self, config: Config, seed: bytes) -> None:
        self.volts = 0  # unknown
        self.limit_ca = _FIRST_CA
        self._config = config
        self._spread = seed[0]  # keeps neighbours from starting together
        self._pauses = 0
        self._waiting = False  # A move is due once `_falling` or `_rising` has run out.
        self._falling = Timer()
        self._rising = Timer()

    def leave(self) -> None:
        self.limit_ca = _FIRST_CA
        self._pauses = 0
        self._rising.armed = False

    def review(self, most_ca: int, least_ca: int, offer_ca: int, drawing: bool, now: int) -> int:
        """Return the limit, for a car that takes from `least_ca` to `most_ca`."""
        config = self._config
        self._falling.fired(now)
        self._rising.fired(now)
        self._waiting = False
        first_ca = max(least_ca, _FIRST_CA)
        spare_v = self.volts - config.min_volts
        if not most_ca or not self.volts:
            self.limit_ca = min(self.limit_ca, first_ca) if most_ca else first_ca
        elif not self.limit_ca and least_ca:
            if spare_v >= _RESUME_V and not self._rising.armed:
                self._move(first_ca, now)
            self._waiting = True
        elif least_ca and not offer_ca:
            self.limit_ca = first_ca if spare_v >= _RESUME_V else 0
        else:
            self._follow(spare_v, most_ca, least_ca, offer_ca, drawing, now)
        return max(self.limit_ca, least_ca) if self.limit_ca else 0

    def wait_ms(self, now: int) -> int:
        return min(self._falling.left(now), self._rising.left(now)) if self._waiting else NEVER

    def _follow(
        self, spare_v: int, most_ca: int, least_ca: int, offer_ca: int, drawing: bool, now: int
    ) -> None:
        limit_ca = min(self.limit_ca, most_ca)
        error = 16 * spare_v + 8 - 16 * BAND_V * limit_ca // most_ca
        if spare_v < 0 or error < -_DEAD:
            if spare_v >= 0 and limit_ca <= least_ca:
                return
            self._waiting = limit_ca > 0
            if self._falling.armed or not limit_ca:
                return
            limit_ca = min(limit_ca, offer_ca) if offer_ca else limit_ca
            if least_ca and spare_v < 0:
                self._move(least_ca if limit_ca > least_ca else 0, now)
                if not self.limit_ca:
                    self._pause(drawing, now)
            else:
                step_ca = max(limit_ca, _FIRST_CA >> 1) * -error >> _FALL_BITS
                self._move(max(limit_ca - step_ca, least_ca), now)
        elif limit_ca < most_ca and (error > _DEAD or spare_v >= BAND_V):
            self._waiting = True
            if not self._rising.armed:
                step_ca = max(limit_ca, _FIRST_CA >> 1) * max(error, _DEAD) >> _RISE_BITS
                self._move(min(limit_ca + max(step_ca, self._config.least_raise_ca), most_ca), now)

    def _move(self, limit_ca: int, now: int) -> None:
        config = self._config
        falls = limit_ca < self.limit_ca
        self.limit_ca = limit_ca - limit_ca % config.grain_ca
        seen_ms = config.follow_ms + _READ_MS
        if falls:
            self._falling.start(now, seen_ms)
        self._rising.start(now, seen_ms + (config.keep_ms if config.min_ca else 0))
        self._waiting = True

    def _pause(self, drawing: bool, now: int) -> None:
        if drawing and self._pauses < 5:
            self._pauses += 1
        self._rising.start(now, (MINUTE_MS + self._spread * (MINUTE_MS >> 8)) << self._pauses)
