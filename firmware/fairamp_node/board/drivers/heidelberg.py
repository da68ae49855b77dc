"""A Heidelberg Energy Control wallbox, over Modbus RTU.

The box stops the car by itself once it has heard nothing for `WATCHDOG_MS`. So a box that fails three
requests in a row is told 0 A once more, and then left in silence until its car must have stopped. Talking on
might feed the watchdog of a box that hears but does not obey.
"""

from ...charger.demand import PLUGGED, REQUESTING, UNPLUGGED
from ...compat import TYPE_CHECKING, const
from ...config import ALL_PHASES, Config
from ...ticks import Timer
from ..clock import now_ms
from ..delays import HEIDELBERG_TIMEOUT_MS, HEIDELBERG_TRIES, WATCHDOG_MS
from .modbus import ANSWERED, FAILED, FREE, Modbus

if TYPE_CHECKING:
    from typing import Any

_STATE = const(5)  # an input register, followed by the three currents
_WATCHDOG = const(257)
_STANDBY = const(258)
_UNLOCKED = const(259)
_LIMIT = const(261)
_FAILSAFE = const(262)
_SETUP = ((_LIMIT, 0), (_FAILSAFE, 0), (_WATCHDOG, WATCHDOG_MS), (_STANDBY, 4), (_UNLOCKED, 1))

# The box counts in tenths of an amp.
_LEAST_LIMIT = const(60)
_MOST_LIMIT = const(160)
_LEAST_DRAW = const(5)
_READING = const(-1)
_UNKNOWN = const(-1)


class Driver:
    def __init__(self, config: Config, wiring: "dict[str, Any]") -> None:
        self.working = False
        self.state = UNPLUGGED
        self.draw_ma = 0
        self.phases = self._wired_phases = config.phases[0]
        self._modbus = Modbus(wiring, HEIDELBERG_TIMEOUT_MS)
        self._rest_ms = WATCHDOG_MS + config.follow_ms
        self._rest = Timer()
        self._steps_done = 0
        self._failures = 0
        self._asked = _READING  # or the limit in the request that is out
        self._limit = 0  # what the box has taken, if that is known

    def poll(self, limit_ma: int, now: int) -> None:
        outcome = self._modbus.poll(now)
        if self._rest.armed:
            self._rest.fired(now)
        elif outcome == ANSWERED:
            self._take_answer()
        elif outcome == FAILED:
            self._fail()
        elif outcome == FREE:
            self._ask(min(limit_ma // 100, _MOST_LIMIT), now)

    def stop(self) -> None:
        while self._modbus.poll(now_ms()) != FREE:
            pass
        self._modbus.write(_LIMIT, 0, now_ms())

    def _ask(self, limit: int, now: int) -> None:
        if limit < _LEAST_LIMIT:
            limit = 0
        if self._failures >= HEIDELBERG_TRIES:
            self._failures = 0
            self._modbus.write(_LIMIT, 0, now)
            self._rest.start(now, self._rest_ms)
        elif self._steps_done < len(_SETUP):
            step = _SETUP[self._steps_done]
            self._modbus.write(step[0], step[1], now)
        elif limit != self._limit:
            self._asked = limit
            self._limit = _UNKNOWN
            self._modbus.write(_LIMIT, limit, now)
        else:
            self._asked = _READING
            self._modbus.read(_STATE, 4, now)

    def _fail(self) -> None:
        self._failures += 1
        if self._failures >= HEIDELBERG_TRIES:
            self.working = False
            self.state = UNPLUGGED
            self.draw_ma = self._steps_done = self._limit = 0

    def _take_answer(self) -> None:
        self._failures = 0
        if self._steps_done < len(_SETUP):
            self._steps_done += 1
        elif self._asked != _READING:
            self._limit = self._asked
        else:
            self.working = True
            self._take_state(self._modbus.word(0))
            self._take_currents()

    def _take_state(self, code: int) -> None:
        if 4 <= code <= 5:
            self.state = PLUGGED
        elif 6 <= code <= 8:  # 8 is a charge that the box has derated
            self.state = REQUESTING
        else:
            self.state = UNPLUGGED

    def _take_currents(self) -> None:
        least = phases = 0
        for phase in range(3):
            current = self._modbus.word(1 + phase)
            if current >= _LEAST_DRAW:
                least = min(least, current) if phases else current
                phases |= 1 << phase
        self.draw_ma = 100 * least
        # A single-phase box has its one phase on L1, whichever that is of the feeder's.
        self.phases = phases if phases and self._wired_phases == ALL_PHASES else self._wired_phases
