"""A wallbox on Modbus RTU. A model is a subclass with nothing in it but its registers.

The driver takes the model's `SETUP` once, and then its `ROUND` for ever. A new limit goes before the next
step of the round.

Every model stops its car by itself once its board has been silent for `LINGER_MS`. So a box that fails three
requests in a row is told to pause once more, and then left in silence until its car must have stopped.
Talking on might feed the watchdog of a box that hears but does not obey.
"""

from ...compat import TYPE_CHECKING, const
from ...config import Config
from ...terms import PLUGGED, REQUESTING, UNPLUGGED
from ...ticks import Timer
from ..clock import now_ms
from ..delays import WALLBOX_TIMEOUT_MS, WALLBOX_TRIES
from . import BROKEN, MISCONFIGURED, NO_FAULT, OUTDATED, SILENT
from .modbus import ANSWERED, FAILED, FREE, Modbus

if TYPE_CHECKING:
    from typing import Any

# A step is one of these, a register, and a number.
WRITE = const(0)  # the number
PAUSE = const(1)  # Write the limit that stops the car.
LAYOUT = const(2)  # The register must hold the number or more.
SETTING = const(3)  # It must hold just that.
SWITCH = const(4)  # It holds the whole amps that the installer has limited the box to.
READ = const(5)  # so many registers, among which may be the state, and the currents and voltages

_LEAST_TENTHS = const(60)
_LEAST_DRAW_MA = const(500)
_LEAST_VOLTS = const(50)  # Less is a phase that is switched off.
_MOST_ERRORS = const(30)  # rounds, which give a box some 10 s to recover after its setup
_UNKNOWN = const(-1)


class Wallbox:
    """`phases` is a mask of the feeder's. `volts` is the lowest on any of the charger's, or 0 if unknown."""

    TABLE: int  # the one that it is read from
    SETUP: "tuple[tuple[int, int, int], ...]"
    ROUND: "tuple[tuple[int, int, int], ...]"
    LINGER_MS: int
    MOST_MA: int
    FLOATS: bool  # float32 amps and volts, or else words of 0.1 A and of 1 V
    LIMIT: int
    PAUSE_TENTHS: int
    STATE: int
    PLUGGED_STATES: "tuple[int, ...]"
    REQUESTING_STATES: "tuple[int, ...]"  # Any state but these two kinds counts as no car.
    ERROR_STATES: "tuple[int, ...]"  # those that only a new setup ends
    CURRENTS: int  # of L1, L2 and L3
    VOLTAGES: int  # within the same READ

    def __init__(self, config: Config, wiring: "dict[str, Any]") -> None:
        self.working = False
        self.fault = SILENT
        self.state = UNPLUGGED
        self.draw_ma = self.volts = 0
        self.max_ma = self.MOST_MA
        self.phases = self._wired_phases = config.phases[0]
        # The feeder's phase on each of L1, L2 and L3, as its bit in a mask.
        in_order = [phase for phase in range(3) if self.phases >> phase & 1]
        self._bits = bytes(1 << phase for phase in wiring.get("rotation", in_order))
        self._modbus = Modbus(wiring, WALLBOX_TIMEOUT_MS)
        self.link = self._modbus.link
        self._rest_ms = self.LINGER_MS + config.follow_ms
        self._rest = Timer()
        self._steps = self.SETUP + self.ROUND
        self._at = 0  # among the steps
        self._failures = self._errors = 0
        self._asked = _UNKNOWN  # the limit in the request that is out, in tenths of an amp
        self._limit = _UNKNOWN  # and the one that the box has taken

    def poll(self, limit_ma: int, now: int) -> None:
        outcome = self._modbus.poll(now)
        if self._rest.armed:
            self._rest.fired(now)
        elif outcome == ANSWERED:
            self._take_answer()
        elif outcome == FAILED:
            self._failures += 1
            if self._failures == WALLBOX_TRIES:
                self._give_up(SILENT)
        elif outcome == FREE:
            self._ask(min(limit_ma, self.max_ma) // 100, now)

    def stop(self) -> None:
        while self._modbus.poll(now_ms()) != FREE:
            pass
        self._write_limit(0, now_ms())
        self.link.stop()

    def _ask(self, tenths: int, now: int) -> None:
        if tenths < _LEAST_TENTHS:
            tenths = 0
        self._asked = _UNKNOWN
        if self._failures >= WALLBOX_TRIES:
            self._failures = 0
            self._write_limit(0, now)
            self._rest.start(now, self._rest_ms)
        elif self._at >= len(self.SETUP) and tenths != self._limit:
            self._asked = tenths
            self._limit = _UNKNOWN
            self._write_limit(tenths, now)
        else:
            self._begin_step(now)

    def _begin_step(self, now: int) -> None:
        kind, register, number = self._steps[self._at]
        if kind == PAUSE:
            self._write_limit(0, now)
        elif kind == WRITE:
            self._modbus.write(register, number, now)
        else:
            self._modbus.read(self.TABLE, register, number if kind == READ else 1, now)

    def _write_limit(self, tenths: int, now: int) -> None:
        if self.FLOATS:
            self._modbus.write_float(self.LIMIT, tenths or self.PAUSE_TENTHS, now)
        else:
            self._modbus.write(self.LIMIT, tenths or self.PAUSE_TENTHS, now)

    def _give_up(self, fault: int) -> None:
        self.working = False
        self.fault = fault
        self.state = UNPLUGGED
        self.draw_ma = self.volts = self._at = self._errors = 0
        self._limit = _UNKNOWN
        self._failures = WALLBOX_TRIES

    def _take_answer(self) -> None:
        self._failures = 0
        if self._asked != _UNKNOWN:
            self._limit = self._asked
            return
        fault = self._finish_step()
        if fault:
            self._give_up(fault)
        elif self._at + 1 < len(self._steps):
            self._at += 1
        else:
            self._at = len(self.SETUP)
            self.working = True
            self.fault = BROKEN if self._errors else NO_FAULT

    def _finish_step(self) -> int:
        """Take in the answer to a step, and return the fault that it shows."""
        kind, register, number = self._steps[self._at]
        word = self._modbus.word(0)
        if kind == LAYOUT and word < number:
            return OUTDATED
        if kind == SETTING and word != number:
            return MISCONFIGURED
        if kind == SWITCH:
            self.max_ma = min(1000 * word, self.MOST_MA)
        if kind == READ and 0 <= self.CURRENTS - register < number:
            self._take_currents(self.CURRENTS - register)
            self._take_voltages(self.VOLTAGES - register)
        if kind == READ and 0 <= self.STATE - register < number:
            self._take_state(self._modbus.word(self.STATE - register))
        return BROKEN if self._errors == _MOST_ERRORS else NO_FAULT

    def _take_state(self, code: int) -> None:
        self._errors = self._errors + 1 if code in self.ERROR_STATES else 0
        if code in self.REQUESTING_STATES:
            self.state = REQUESTING
        else:
            self.state = PLUGGED if code in self.PLUGGED_STATES else UNPLUGGED

    def _take_currents(self, first: int) -> None:
        least_ma = phases = 0
        for line in range(len(self._bits)):
            draw_ma = self._milli(first, line, 100)
            if draw_ma >= _LEAST_DRAW_MA:
                least_ma = min(least_ma, draw_ma) if phases else draw_ma
                phases |= self._bits[line]
        self.draw_ma = min(least_ma, 2 * self.MOST_MA)  # Nonsense must not overflow the node's sums.
        self.phases = phases or self._wired_phases

    def _take_voltages(self, first: int) -> None:
        lowest = 0
        for line in range(len(self._bits)):
            volts = self._milli(first, line, 1000) // 1000
            if volts >= _LEAST_VOLTS:
                lowest = min(lowest, volts) if lowest else volts
        self.volts = lowest

    def _milli(self, first: int, line: int, word_milli: int) -> int:
        if self.FLOATS:
            return self._modbus.milli(first + 2 * line)
        return word_milli * self._modbus.word(first + line)
