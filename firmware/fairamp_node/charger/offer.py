"""A charger's offer to its car, and the *hold*: the most that the car may be drawing while it follows."""

from ..config import Config
from ..ticks import NEVER, Timer


class Offer:
    """It falls at once. A real car's rises no sooner than `keep_ms` after its last change."""

    def __init__(self, config: Config) -> None:
        self.offer_ca = 0
        self._config = config
        self._follow_ms = config.follow_ms + config.follow_ms // 32 + 2  # for a fast clock
        self._settling = Timer()
        self._settling_ca = 0  # the highest offer that the car may still be following
        self._rising = Timer()
        self._rising_ca = 0  # and the lowest, where its draw is not measured
        self._keeping = Timer()
        self._wants_more = False

    def move(self, offer_ca: int, least_ca: int, now: int) -> bool:
        """Offer as much of this as may be, and return whether the offer has changed."""
        config = self._config
        before_ca = self.offer_ca
        self._keeping.fired(now)
        self._rising.fired(now)
        if self._settling.fired(now):
            self._settling_ca = 0
        offer_ca -= offer_ca % config.grain_ca
        if offer_ca < least_ca:
            offer_ca = 0
        self._wants_more = offer_ca > before_ca and self._keeping.armed
        if offer_ca == before_ca or self._wants_more:
            return False
        if offer_ca < before_ca and config.follow_ms:
            self._settle(self._follow_ms, now)
        elif before_ca and not config.measured:
            self._rising_ca = self._rising_ca if self._rising.armed else before_ca
            self._rising.start(now, config.follow_ms)
        if config.min_ca:
            self._keeping.start(now, config.keep_ms + config.keep_ms // 32 + 1)
        self.offer_ca = offer_ca
        return True

    def lose_control(self, now: int) -> None:
        """The device has failed, so its car may go on for as long as if the board had died."""
        self._settle(self._config.release_ms, now)

    def hold_ca(self) -> int:
        return self.offer_ca if self.offer_ca > self._settling_ca else self._settling_ca

    def assumed_ca(self, charging: bool) -> int:
        """Return the draw of a car that is not measured. It is taken to follow as late as it may."""
        if not charging:
            return 0
        return max(self._rising_ca, self._settling_ca) if self._rising.armed else self.hold_ca()

    def wait_ms(self, now: int) -> int:
        keeping_ms = self._keeping.left(now) if self._wants_more else NEVER
        return min(self._settling.left(now), self._rising.left(now), keeping_ms)

    def _settle(self, wait_ms: int, now: int) -> None:
        self._settling_ca = self.hold_ca()
        if not self._settling.armed or self._settling.left(now) < wait_ms:
            self._settling.start(now, wait_ms)
