"""Getting a real car to start, when it leaves an offer unused.

It may be slow, be asleep, need more than 6 A, wait for its own timer, or be full. So it gets an *attempt*,
in periods of about 45 s, through which its offer stands. After the first period the charger wakes it, if it
has been without an offer, and asks for 8 A. Four periods later it asks for 16 A, for another four. It gets as
much of either as fits without a pause for another car. A car that has once started after being woken is woken
as soon as each later turn begins.

When an attempt fails the car is *idle*, and gets only what the others leave over. One that has never charged
may be waiting for its timer, so it is tried on 8 A every few minutes, and now and then has a turn of its own.
One that has charged gets such a turn after ever longer waits.
"""

from ..compat import const
from ..config import Config
from ..terms import MAX_CHARGER_CA
from ..ticks import Timer

ACTIVE = const(0)  # It charges, or has the rank to.
TRIED = const(1)  # It has an attempt, for which no other car is paused.
IDLE = const(2)

_STEPS_CA = (800, 1000, 1300, 1600)  # the offers that a car may need to start
_AMP_CA = const(100)
_PERIOD_MS = const(40000)
_PERIODS = const(4)  # that a slow car may need, after it is raised or woken
_RETRY_MIN = const(3)
_FULL_RETRY_MIN = const(30)
_PROVEN_RETRY_MIN = const(15)  # It doubles four times.
_EASE_MIN = const(10)  # of waiting, after which a raised least is tried an amp lower
_LONG_EVERY = const(4)  # One attempt in so many is long,
_TURN_EVERY = const(12)  # and one in so many may pause another car.
_DROWSY_MS = const(15000)  # without an offer, after which a car may be asleep
_MOST_WAKES = const(6)
_FIRST_WAKE_GAP_MIN = const(5)  # It doubles with each.


class Starter:
    def __init__(self, config: Config) -> None:
        self.wakes = 0  # modulo 256
        self.period = Timer()
        self._config = config
        self._dry = Timer()  # runs while there is no offer
        self.reset()

    def reset(self) -> None:
        self.least_ca = self._config.min_ca
        self.proven_ca = 0  # the lowest offer on which the car has charged
        self.full = False  # It has stopped by itself, on an offer that it can use.
        self.drowsy = self._sleeps = self._dry.armed = False
        self._refused_ca = MAX_CHARGER_CA  # the offer that was too low, if its least has been raised
        self._attempts = self._woken = self._wake_in_min = self._idle_min = 0
        self._begin(ACTIVE, _PERIODS, 0)

    def charges(self, offer_ca: int) -> None:
        """The car draws, on this offer at most."""
        if not self.proven_ca:
            self.least_ca = self._config.min_ca  # It may only have been slow, or have waited for its timer.
            self.proven_ca = offer_ca
        self._sleeps = self._sleeps or self._woken > 0
        self.drowsy = self._dry.armed = False
        self._attempts = self._woken = self._wake_in_min = self._idle_min = self.trying_ca = 0
        self.asks()

    def asks(self) -> None:
        """A car may ask some seconds before it draws, so it keeps the offer that it is tried on."""
        self.full = False
        self._begin(ACTIVE, _PERIODS, self.trying_ca)

    def stops(self, offer_ca: int) -> None:
        """The car has stopped by itself, on an offer no lower than this."""
        if not self._insist(offer_ca):
            self.full = True
            self._give_up()

    def wait(self, offer_ca: int, now: int) -> None:
        """The car draws nothing."""
        if self._dry.fired(now):
            self.drowsy = True
        if offer_ca:
            self._dry.armed = False
        elif not (self._dry.armed or self.drowsy):
            self._dry.start(now, _DROWSY_MS)

        guessing = self.least_ca > self._config.min_ca and not self.proven_ca
        if self.mode == ACTIVE and not (offer_ca or guessing):  # It waits for its turn.
            self._begin(ACTIVE, _PERIODS, 0)
        elif self.period.fired(now):
            self._go_on(offer_ca)
        elif self._sleeps and self.mode == ACTIVE and offer_ca:
            self._wake()
        if not self.period.armed and self.mode != IDLE and (offer_ca or guessing or self.mode == TRIED):
            self.period.start(now, _PERIOD_MS + self._config.follow_ms)

    def pass_minute(self, offer_ca: int, max_ca: int) -> None:
        self._wake_in_min = max(self._wake_in_min - 1, 0)
        if self.mode == IDLE:
            self._idle_min += 1
            if offer_ca:
                self._wake()
            self._retry(offer_ca, max_ca)
        elif not offer_ca and self.least_ca - _AMP_CA > self._refused_ca:
            self._idle_min = (self._idle_min + 1) % _EASE_MIN
            if not self._idle_min:
                self.least_ca -= _AMP_CA

    def _retry(self, offer_ca: int, max_ca: int) -> None:
        """Begin the next attempt of an idle car, if one is due."""
        if self.full:
            if self._idle_min >= _FULL_RETRY_MIN and not offer_ca:
                self._begin(TRIED, 1, 0)
        elif self.proven_ca:
            if self._idle_min >= _PROVEN_RETRY_MIN << min(self._attempts, 4):
                self._attempts += 1
                self._begin(ACTIVE, _PERIODS, 0)
        elif self._idle_min >= _RETRY_MIN:
            self._idle_min = 0
            self._attempts += 1
            short = self._attempts % _LONG_EVERY
            if offer_ca >= min(_STEPS_CA[0 if short else -1], max_ca):
                return
            if self._attempts % _TURN_EVERY:
                self._begin(TRIED, 1 if short else _PERIODS, max(_STEPS_CA[0], offer_ca))
                return
            self._begin(ACTIVE, _PERIODS, _STEPS_CA[-1])
            # A higher least pauses more cars, so 10 A are guessed only every second time.
            guess_ca = _STEPS_CA[0 if self._attempts % (2 * _TURN_EVERY) else 1]
            if offer_ca < guess_ca:
                self.least_ca = guess_ca

    def _begin(self, mode: int, periods: int, trying_ca: int) -> None:
        self.mode = mode
        self.trying_ca = trying_ca  # the offer that it asks the others to leave it
        self._periods = self._periods_left = periods
        self.period.armed = False

    def _go_on(self, offer_ca: int) -> None:
        """A period is over."""
        active = self.mode == ACTIVE
        if not offer_ca:
            if active:  # There is no room for the least that was guessed.
                self.least_ca = self._config.min_ca
            else:
                self._give_up()
            return
        most_ca = min(self.proven_ca or MAX_CHARGER_CA, _STEPS_CA[-1])  # that it may need
        self._periods_left -= 1
        if active and not self.trying_ca:
            self.trying_ca = max(min(most_ca, _STEPS_CA[0]), offer_ca)
            if self.trying_ca > offer_ca:
                self._periods_left = _PERIODS
        if self._wake():
            self._periods_left = self._periods
        if self._periods_left:
            return
        if active and offer_ca >= _STEPS_CA[0] and self.trying_ca < most_ca:
            self._begin(ACTIVE, _PERIODS, most_ca)
        elif not (active and self._insist(offer_ca)):
            self._give_up()

    def _insist(self, offer_ca: int) -> bool:
        """A car that has charged on more than it now leaves unused needs more. Return whether it does."""
        least_ca = min(_step_above(offer_ca), self.proven_ca)
        if least_ca - least_ca % _AMP_CA > offer_ca:
            least_ca -= least_ca % _AMP_CA
        if least_ca <= max(offer_ca, self.least_ca):
            return False
        self.least_ca = least_ca
        self._refused_ca = offer_ca
        self._begin(ACTIVE, _PERIODS, 0)
        return True

    def _wake(self) -> bool:
        if self.full or not self.drowsy or self._wake_in_min or self._woken >= _MOST_WAKES:
            return False
        self.wakes = (self.wakes + 1) & 0xFF
        self._woken += 1
        self._wake_in_min = _FIRST_WAKE_GAP_MIN << self._woken
        return True

    def _give_up(self) -> None:
        self._begin(IDLE, 0, 0)
        self._idle_min = 0
        if not self.proven_ca:
            self.least_ca = self._config.min_ca


def _step_above(offer_ca: int) -> int:
    for step_ca in _STEPS_CA:
        if offer_ca < step_ca:
            return step_ca
    return 0
