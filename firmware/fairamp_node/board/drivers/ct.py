"""Three current transformers on the ADC, each biased to the middle of its range.

A timer takes 20 samples of each in a mains cycle, whatever the main loop is busy with. They have no sign, so
export reads as load.
"""

from ...compat import TYPE_CHECKING, const, ints, micropython, ptr32
from ..delays import CT_STEPS
from . import BROKEN, NO_FAULT, SILENT
from .analog import GAIN, LOW, open_adc, start_timer, to_counts

if TYPE_CHECKING:
    from typing import Any

_SAMPLES = const(20)
_CYCLE = const(3 * _SAMPLES)
_CYCLES = const(3)  # one being filled, one being read, and one between them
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
        self.fault = SILENT
        self.link = None
        self._range_a: int = wiring["ct_amps"]
        self._read_a, self._read_b, self._read_c = (open_adc(pin) for pin in wiring["ct_pins"])
        self._samples = ints(_CYCLES * _CYCLE)
        self._at = 0
        self._filling = 0  # the cycle that `_at` was in at the last poll
        self._timer = start_timer(_SAMPLES * wiring["mains_hz"], self._sample)

    def poll(self, now: int) -> bool:
        filling = self._at // _CYCLE
        if filling == self._filling:
            return False
        self._filling = filling
        first = (filling - 1) % _CYCLES * _CYCLE
        to_counts(self._samples, first, first + _CYCLE, LOW, GAIN)
        for phase in range(3):
            tenths = rms(self._samples, first + phase)
            if tenths == UNBIASED:
                self.fault = BROKEN
                return False
            scaled = tenths * self._range_a
            self.reading_ma[phase] = scaled // CT_STEPS * 1000 - scaled % CT_STEPS * -1000 // CT_STEPS
        self.fault = NO_FAULT
        return True

    def stop(self) -> None:
        self._timer.deinit()

    def _sample(self, _: object) -> None:
        """This runs a thousand times a second, so it leaves all that it can to `poll`."""
        at = self._at
        samples = self._samples
        samples[at] = self._read_a()
        samples[at + 1] = self._read_b()
        samples[at + 2] = self._read_c()
        self._at = (at + 3) % (_CYCLES * _CYCLE)
