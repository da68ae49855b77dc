"""Three current transformers on the ADC, each biased to the middle of its range.

A timer takes 20 samples of each in a mains cycle, whatever the main loop is busy with. They have no sign, so
export reads as load.
"""

import sys

from machine import Timer

from ...compat import TYPE_CHECKING, const, ints, micropython, ptr32
from .analog import open_adc

if TYPE_CHECKING:
    from typing import Any

_SAMPLES = const(20)
_CYCLE = const(3 * _SAMPLES)
_CYCLES = const(3)  # one being filled, one being read, and one between them
_FULL_SCALE = const(14482)  # the RMS of a sine that fills 12 bits, in tenths of a count
UNBIASED = const(-1)


@micropython.viper
def rms(samples: ptr32, first: int) -> int:
    """Return the RMS of every third sample about their mean, in tenths of a count, rounded up."""
    total = 0
    for index in range(_SAMPLES):
        total += samples[first + 3 * index]
    if total < 1024 * _SAMPLES or total > 3072 * _SAMPLES:
        return -1
    mean = total // _SAMPLES
    squares = 0
    for index in range(_SAMPLES):
        deviation = samples[first + 3 * index] - mean
        squares += deviation * deviation
    excess = total - mean * _SAMPLES
    square = 5 * squares - excess * excess // 4
    root = 0
    bit = 1 << 14
    while bit:
        if (root + bit) * (root + bit) <= square:
            root += bit
        bit >>= 1
    return root if root * root == square else root + 1


class Driver:
    """An input that has lost its bias, as a broken wire does, means no reading."""

    def __init__(self, wiring: "dict[str, Any]") -> None:
        self.reading_ma = [0, 0, 0]
        self._range_a: int = wiring["ct_amps"]
        self._inputs = [open_adc(pin) for pin in wiring["ct_pins"]]
        self._samples = ints(_CYCLES * _CYCLE)
        self._at = 0
        self._finished = -1  # where the latest cycle begins, until it is read
        self._timer = Timer(0 if sys.platform == "esp32" else -1)
        self._timer.init(freq=_SAMPLES * wiring["mains_hz"], callback=self._sample)

    def poll(self, now: int) -> bool:
        first = self._finished
        if first < 0:
            return False
        self._finished = -1
        for phase in range(3):
            tenths = rms(self._samples, first + phase)
            if tenths == UNBIASED:
                return False
            scaled = tenths * self._range_a
            self.reading_ma[phase] = (
                scaled // _FULL_SCALE * 1000 - scaled % _FULL_SCALE * -1000 // _FULL_SCALE
            )
        return True

    def stop(self) -> None:
        self._timer.deinit()

    def _sample(self, _: Timer) -> None:
        at = self._at
        for adc in self._inputs:
            self._samples[at] = adc.read_u16() >> 4
            at += 1
        if at % _CYCLE == 0:
            self._finished = at - _CYCLE
        self._at = at % (_CYCLES * _CYCLE)
