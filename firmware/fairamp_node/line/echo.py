"""The one test of a meter: when the draws make a step, its reading makes a like one, clear of its noise.

This module only compares the two. `trust` decides when to make a step, and what follows from the answer.
"""

from ..compat import Ints, const
from ..config import Config
from ..safety.ledger import COUNTED_CA, DRAW_CA, STUCK_CA
from .gauge import Gauge
from .meter import Meter

BOLD_CA = const(200)  # A step of this size must show, unless the meter is too noisy or coarse.
_HUM_CA = const(80)  # A CT that is off its cable reads less, and moves by less.
_NEAR_ZERO_CA = const(300)  # A home battery holds the reading below this.


class _Swing:
    """How far a current has fallen, and how far it has risen, since a probe began."""

    def __init__(self) -> None:
        self.fell_ca = self.rose_ca = self._top_ca = self._bottom_ca = 0

    def begin(self, current_ca: int) -> None:
        self._top_ca = self._bottom_ca = current_ca
        self.fell_ca = self.rose_ca = 0

    def take(self, current_ca: int) -> None:
        self._top_ca = max(self._top_ca, current_ca)
        self._bottom_ca = min(self._bottom_ca, current_ca)
        self.fell_ca = max(self.fell_ca, self._top_ca - current_ca)
        self.rose_ca = max(self.rose_ca, current_ca - self._bottom_ca)


class Echo:
    """It looks at one phase. Draws that are only assumed may be on any of theirs, so it adds those up."""

    def __init__(self, config: Config, meter: Meter, totals_ca: Ints, gauges: "list[Gauge]") -> None:
        self.drawn_ca = 0
        self.step_ca = 0  # the largest that the draws have just made
        self._config = config
        self._meter = meter
        self._totals_ca = totals_ca
        self._gauges = gauges
        self._export_ca = sum([config.export_ca[gauge.phase] for gauge in gauges])
        self._phases = 0  # that it adds up
        self._reading_ca = 0
        self._visible_ca = 0  # A reading that moves by less may be doing so by itself.
        self._reading = _Swing()
        self._draws = _Swing()

    def observe(self, probing: bool) -> bool:
        """Take the gauges' news, and return whether the reading has just followed a step of the draws."""
        reading_ca = drawn_ca = step_ca = widest_ca = 0
        followed = False
        if not probing:
            self._phases = 0
        for gauge in self._gauges:
            visible_ca = max(self._meter.noise_ca(gauge.phase) + self._config.meter_step_ca, 1)
            if -_HUM_CA < gauge.reading_ca < _HUM_CA:
                visible_ca = max(visible_ca, _HUM_CA)
            self._visible_ca = visible_ca
            fell_ca = gauge.highest_ca - gauge.reading_ca
            rose_ca = gauge.reading_ca - gauge.lowest_ca
            down_ca = gauge.most_drawn_ca - gauge.drawn_ca
            up_ca = gauge.drawn_ca - gauge.least_drawn_ca
            if down_ca and self._is_like(-down_ca, fell_ca, rose_ca):
                followed = True
            if up_ca and self._is_like(up_ca, fell_ca, rose_ca):
                followed = True
            if not probing and (self._config.measured or self._totals_ca[DRAW_CA + gauge.phase]):
                self._phases |= 1 << gauge.phase
            if self._phases >> gauge.phase & 1:
                reading_ca += gauge.reading_ca
                drawn_ca += self._totals_ca[DRAW_CA + gauge.phase]
            step_ca = max(step_ca, max(down_ca, up_ca))
            widest_ca = max(widest_ca, visible_ca)
        self._reading_ca = reading_ca
        self.drawn_ca = drawn_ca
        self.step_ca = step_ca
        self._visible_ca = widest_ca if self._config.measured else 2 * widest_ca
        if probing:
            self._reading.take(reading_ca)
            self._draws.take(drawn_ca)
        return followed

    def clear_ca(self) -> int:
        """Return the smallest step of the draws that a true meter is sure to show."""
        return max(self._visible_ca + self._config.meter_step_ca, self._config.least_raise_ca)

    def is_held(self) -> bool:
        """Return whether a home battery may be making up for the cars."""
        near_zero = abs(self._reading_ca) < _NEAR_ZERO_CA * len(self._gauges)
        return near_zero and self.drawn_ca <= self._export_ca

    def reactive_ca(self) -> int:
        """Return the reading, if it may be what is left once planned export has cancelled all real power."""
        reading_ca = abs(self._reading_ca)
        return reading_ca if 3 * reading_ca <= self._export_ca else 0

    def is_reversed(self) -> bool:
        """Return whether the meter shows more export than the line could carry, beyond the planned."""
        for gauge in self._gauges:
            if -gauge.reading_ca > self._config.rating_ca + self._config.export_ca[gauge.phase]:
                return True
        return False

    # The rest is about the whole time since a probe began.

    def begin(self) -> None:
        self._reading.begin(self._reading_ca)
        self.begin_step()

    def begin_step(self) -> None:
        """Forget what the draws have done so far."""
        self._draws.begin(self.drawn_ca)

    def swing_ca(self) -> int:
        return max(self._reading.fell_ca, self._reading.rose_ca)

    def has_followed(self) -> bool:
        return self._is_like(self._whole_step_ca(), self._reading.fell_ca, self._reading.rose_ca)

    def has_shown(self, made_ca: int) -> bool:
        """Return whether the reading shows the node's own part of the step, whatever else has moved it."""
        step_ca = self._whole_step_ca()
        moved_ca = self._moved_ca(step_ca, self._reading.fell_ca, self._reading.rose_ca)
        return self._shows(moved_ca, min(abs(step_ca), made_ca))

    def is_unclear(self, made_ca: int) -> bool:
        """Return whether no car was lowered, or none followed, or a household's larger step covered it."""
        size_ca = self._draws.fell_ca
        return min(size_ca, made_ca) < self.clear_ca() or self.swing_ca() > 2 * size_ca + self._visible_ca

    def reads_nothing(self) -> bool:
        """Return whether the reading is only hum, though cars draw more than export could cancel."""
        drawn_ca = 0
        for gauge in self._gauges:  # A stuck draw, or one beyond its hold, may have ended long ago.
            drawn_ca += self._totals_ca[COUNTED_CA + gauge.phase] - self._totals_ca[STUCK_CA + gauge.phase]
        return abs(self._reading_ca) < _HUM_CA and drawn_ca > self._export_ca + BOLD_CA

    def has_fallen(self) -> bool:
        return self._moved_ca(-1, self._reading.fell_ca, self._reading.rose_ca) >= self._visible_ca + _HUM_CA

    def has_moved(self) -> bool:
        return self.swing_ca() >= self._visible_ca + _HUM_CA

    def _whole_step_ca(self) -> int:
        draws = self._draws
        return draws.rose_ca if draws.rose_ca > draws.fell_ca else -draws.fell_ca

    def _moved_ca(self, step_ca: int, fell_ca: int, rose_ca: int) -> int:
        """Return how far a reading has moved with a step. One with no sign may move against it."""
        if not self._config.signed:
            return max(fell_ca, rose_ca)
        return fell_ca if step_ca < 0 else rose_ca

    def _shows(self, moved_ca: int, size_ca: int) -> bool:
        """The reading must move by half of a step, or visibly if the step is only assumed."""
        least_ca = max(self._visible_ca, size_ca >> 1 if self._config.measured else 0)
        return size_ca >= self.clear_ca() and moved_ca >= least_ca

    def _is_like(self, step_ca: int, fell_ca: int, rose_ca: int) -> bool:
        """Return whether a reading has moved by about a step. A far larger move is a household's."""
        size_ca = abs(step_ca)
        moved_ca = self._moved_ca(step_ca, fell_ca, rose_ca)
        return moved_ca <= 2 * size_ca + self._visible_ca and self._shows(moved_ca, size_ca)
