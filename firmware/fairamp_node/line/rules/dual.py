"""The paper's dual rule. It sets prices, not grants, so it bypasses the ledger and can overload a line."""

from ...config import Config
from ...ticks import Timer
from ...uplink import Uplink
from ...wire.frames import MAX_LINE_MA, MAX_PRICE
from ..bus import Bus


def price_step(excess_ma: int, gain: int) -> int:
    """Return κ × excess in millionths, for a gain in billionths, with no product outside 31 bits."""
    amps = excess_ma // 1000
    return amps * (gain // 1000) + (amps * (gain % 1000) + excess_ma % 1000 * gain // 1000) // 1000


class Pricing:
    """Each phase has a price, in millionths. A charger pays the sum of the prices on its route."""

    def __init__(self, config: Config, uplink: Uplink, bus: Bus, fresh: Timer, now: int) -> None:
        self._config = config
        self._uplink = uplink
        self._bus = bus
        self._reading_ma = [0, 0, 0]
        self._prices = [0, 0, 0]
        self._fresh = fresh
        self._step = Timer()
        self._step.start(now, config.step_ms)
        bus.priced = True

    def measure(self, a_ma: int, b_ma: int, c_ma: int, now: int) -> bool:
        self._reading_ma[0] = a_ma
        self._reading_ma[1] = b_ma
        self._reading_ma[2] = c_ma
        return False

    def review(self, now: int) -> int:
        config = self._config
        self._fresh.fired(now)
        self._uplink.changed = self._uplink.called = False
        self._uplink.answer_roll()
        if self._step.beat(now) and self._fresh.armed and config.rating_ma:
            for phase in range(3):
                reading_ma = max(min(self._reading_ma[phase], 2 * MAX_LINE_MA), -2 * MAX_LINE_MA)
                step = price_step(reading_ma - config.rating_ma + config.headroom_ma, config.dual_gain)
                self._prices[phase] = max(min(self._prices[phase] + step, MAX_PRICE), 0)  # equation 7
        for phase in range(3):
            price = min(self._prices[phase] + self._uplink.prices[phase], MAX_PRICE)
            if config.rating_ma and not self._fresh.armed:
                price = MAX_PRICE
            if price != self._bus.prices[phase]:
                self._bus.prices[phase] = price
                for child in range(self._bus.count):
                    self._bus.regrant(child)
        return min(self._fresh.left(now), self._step.left(now))

    def idle_ms(self, now: int) -> int:
        return self._step.left(now)
