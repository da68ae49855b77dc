"""A pilot signal for the bench: PWM out, and the car's state from the signal's peak.

It switches no contactor and measures no current. A car in state C is taken to draw what it is offered.
"""

from time import ticks_diff, ticks_us

from machine import PWM, Pin

from ...charger.demand import PLUGGED, REQUESTING, UNPLUGGED
from ...compat import TYPE_CHECKING, const
from ...config import Config
from ...ticks import Timer
from ..delays import PILOT_AGREEING, PILOT_SENSE_MS
from .analog import open_adc

if TYPE_CHECKING:
    from typing import Any

STEADY = const(0xFFFF)  # +12 V, which offers nothing
_LEAST_MA = const(6000)
_WATCH_US = const(2000)  # two periods of the signal


def duty(limit_ma: int) -> int:
    """Return the 16-bit duty cycle that offers the most within a limit."""
    if limit_ma < _LEAST_MA:
        return STEADY
    # In hundredths of a per cent. No duty cycle means a current between 51 A and 52.5 A.
    share = min(limit_ma // 6, 8500) if limit_ma < 52525 else min(limit_ma // 25 + 6400, 9600)
    return max(share * 0x10000 // 10000, 6554)


def state_at(reading: int) -> int:
    """Return the state at a peak, on an input whose range is −12 V to +12 V. D, E and F count as no car."""
    peak_mv = (reading >> 4) * 24000 // 4095 - 12000
    if 7500 <= peak_mv < 10500:
        return PLUGGED
    return REQUESTING if 4500 <= peak_mv < 7500 else UNPLUGGED


class Driver:
    def __init__(self, config: Config, wiring: "dict[str, Any]") -> None:
        self.working = True
        self.state = UNPLUGGED
        self.draw_ma = 0
        self.phases = config.phases[0]
        self._input = open_adc(wiring["pilot_sense_pin"])
        self._output = PWM(Pin(wiring["pilot_pin"]), freq=1000, duty_u16=STEADY)
        self._duty = STEADY
        self._seen = UNPLUGGED
        self._times_seen = 0
        self._pause = Timer()

    def poll(self, limit_ma: int, now: int) -> None:
        wanted = STEADY if self.state == UNPLUGGED else duty(limit_ma)
        if wanted != self._duty:
            self._duty = wanted
            self._output.duty_u16(wanted)
        self.draw_ma = limit_ma if self.state == REQUESTING and wanted != STEADY else 0
        if not self._pause.armed or self._pause.fired(now):
            self._pause.start(now, PILOT_SENSE_MS)
            self._sense()

    def stop(self) -> None:
        self._output.duty_u16(STEADY)

    def _sense(self) -> None:
        began_us = ticks_us()
        peak = self._input.read_u16()
        while ticks_diff(ticks_us(), began_us) < _WATCH_US:
            peak = max(peak, self._input.read_u16())
        state = state_at(peak)
        self._times_seen = min(self._times_seen + 1, PILOT_AGREEING) if state == self._seen else 1
        self._seen = state
        if self._times_seen == PILOT_AGREEING:
            self.state = state
