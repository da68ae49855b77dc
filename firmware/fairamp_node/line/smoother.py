"""A meter's readings without their noise, and with no delay for a true step.

The noise is the median change from one reading to the next. A reading within `_GATE` times that of the
level moves the level a quarter of the way, and any other replaces it. So without noise nothing is smoothed.
"""

from ..compat import const, ints, micropython, ptr32
from ..terms import MAX_LINE_MA, UNIT_MA

_MOST_CA = const(2 * MAX_LINE_MA // UNIT_MA)
_FINE = const(4)  # bits below a centiamp
_GATE = const(7)

# The state of a phase. Currents have `_MOST_CA` added.
_LAST = const(0)
_LEVEL = const(3)
_NOISE = const(6)


@micropython.viper
def smooth(state: ptr32, phase: int, milliamps: int, noisy: int, rising: int) -> int:
    """Take a reading, rounded up, and return the level. Unless it is `noisy`, the noise is forgotten."""
    if milliamps > _MOST_CA * UNIT_MA:
        milliamps = _MOST_CA * UNIT_MA
    if milliamps < -_MOST_CA * UNIT_MA:
        milliamps = -_MOST_CA * UNIT_MA
    reading = (milliamps + _MOST_CA * UNIT_MA + UNIT_MA - 1) // UNIT_MA << _FINE
    noise = state[_NOISE + phase] if noisy else 0
    level = state[_LEVEL + phase]
    if reading > level + (0 if rising else _GATE * noise) or reading < level - _GATE * noise:
        level = reading
    else:
        level += (reading - level) >> 2
    change = reading - state[_LAST + phase]
    if change > noise or 0 - change > noise:
        noise += (noise >> 4) + 4
    else:
        noise -= (noise + 15) >> 4
    state[_LAST + phase] = reading
    state[_LEVEL + phase] = level
    state[_NOISE + phase] = noise
    return ((level + 15) >> _FINE) - _MOST_CA


class Smoother:
    def __init__(self) -> None:
        self.level_ca = ints(3)
        self.settled = True  # The same reading again would change nothing.
        self._state = ints(9)

    def take(self, a_ma: int, b_ma: int, c_ma: int, noisy: bool, rising: int) -> None:
        """`noisy` says that this reading and the one before it have each differed from the last.

        On the phases in the mask `rising`, any rise counts at once.
        """
        state = self._state
        noise = 1 if noisy else 0
        self.level_ca[0] = smooth(state, 0, a_ma, noise, rising & 1)
        self.level_ca[1] = smooth(state, 1, b_ma, noise, rising & 2)
        self.level_ca[2] = smooth(state, 2, c_ma, noise, rising & 4)
        self.settled = not noisy
