"""The cars: when they come and go, what they draw of an offer, and the energy that they take."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fairamp.feeder import Floats, Session
from fairamp.network import phase_mask
from fairamp.settings import MIN_CAR_A, Settings

MINUTE_US = 60_000_000
NEVER_US = 1 << 62

_MAINS_US = 20_000
_TAPER_FROM = 0.8  # of a full battery
_TAPER_TO = 0.15  # of the car's limit, when it is all but full
_LEAVE, _ARRIVE, _FOLLOW = range(3)


@dataclass(eq=False)
class Car:
    session: Session
    bay: int
    arrival_us: int
    delay_us: int
    limit_ma: int = 0  # the most that it takes now
    followed_ma: int = 0  # the offer that it has caught up with
    full_us: int | None = None
    pauses: int = 0


class Cars:
    """One bay for each charger. `stirred` collects the bays whose car has changed; the caller clears it."""

    def __init__(
        self, chargers: Sequence[str], sessions: Sequence[Session], settings: Settings, start_us: int
    ) -> None:
        count = len(chargers)
        self.parked: list[Car | None] = [None] * count
        self.arrived: list[Car] = []
        self.stirred: dict[int, bool] = {}  # True where a car has arrived or left
        self.offer_ma = [0] * count
        self.draw_ma = [0] * count
        self.draw_a = np.zeros((count, 3))
        self.energy_kwh = 0.0
        self._real = settings.cars == "real"
        self._need_kwh = np.full(count, np.inf)
        self._power_kw = np.zeros(count)
        self._masks = np.zeros((count, 3))
        self._counted_us = start_us
        self._full_us = NEVER_US
        self._events: list[tuple[int, int, int, Car, int]] = []
        self._order = 0
        self._bays = {name: bay for bay, name in enumerate(chargers)}
        self._delay_s = settings.car_delay_s
        self.response_us = max((self._delay_us(session) for session in sessions), default=0)
        for session in sessions:
            leave_us = NEVER_US if session.departure is None else session.departure * MINUTE_US
            if leave_us > start_us:
                self.send_off(self.expect(session, max(session.arrival * MINUTE_US, start_us)), leave_us)

    @property
    def next_us(self) -> int:
        return min(self._events[0][0] if self._events else NEVER_US, self._full_us)

    @property
    def next_arrival_us(self) -> int:
        return min((event[0] for event in self._events if event[1] == _ARRIVE), default=NEVER_US)

    @property
    def hungry(self) -> bool:
        return bool(np.isfinite(self._need_kwh).any())

    def expect(self, session: Session, arrival_us: int) -> Car:
        car = Car(session, self._bays[session.charger], arrival_us, self._delay_us(session))
        self._schedule(arrival_us, _ARRIVE, car)
        return car

    def send_off(self, car: Car, leave_us: int) -> None:
        self._schedule(leave_us, _LEAVE, car)

    def offer(self, bay: int, offer_ma: int, time_us: int) -> None:
        self.offer_ma[bay] = offer_ma
        car = self.parked[bay]
        if car is None:
            return
        if car.delay_us:
            due_us = time_us + car.delay_us
            due_us += -due_us % _MAINS_US  # An RMS current changes by whole cycles.
            self._schedule(due_us, _FOLLOW, car, offer_ma)
        else:
            self._follow(car, offer_ma)

    def advance(self, time_us: int) -> bool:
        """Do all that is due, and return whether a car came, went or filled up."""
        changed = False
        if self._full_us <= time_us:
            self._count(time_us)
            self._full_us = NEVER_US
            for bay in np.flatnonzero(self._need_kwh <= 1e-9).tolist():
                self._fill(bay, time_us)
            changed = True
        while self._events and self._events[0][0] <= time_us:
            _, kind, _, car, offer_ma = heapq.heappop(self._events)
            if kind == _ARRIVE:
                self._arrive(car, time_us)
            elif self.parked[car.bay] is car and kind == _LEAVE:
                self._leave(car, time_us)
            elif self.parked[car.bay] is car:
                self._follow(car, offer_ma)
            changed = changed or kind != _FOLLOW
        return changed

    def taper(self, time_us: int) -> None:
        """Lower the limits of cars that are above 80 %. The run calls this once a minute."""
        self._count(time_us)
        for car in self.parked if self._real else ():
            if car and car.full_us is None and car.session.battery_kwh:
                self._limit(car)

    def energise(self, volts: Floats, time_us: int) -> None:
        """Take the (bay, phase) voltages that go with the present draws."""
        self._count(time_us)
        self._power_kw = power_kw = np.einsum("ij,ij->i", self.draw_a, volts) / 1000
        hours = (self._need_kwh / np.maximum(power_kw, 1e-30)).min(initial=np.inf)
        self._full_us = time_us + max(math.ceil(hours * 3.6e9), 1) if hours < 1e6 else NEVER_US

    def _delay_us(self, session: Session) -> int:
        delay_s = self._delay_s if session.delay_s is None else session.delay_s
        return round(delay_s * 1e6) if self._real else 0

    def _schedule(self, time_us: int, kind: int, car: Car, offer_ma: int = 0) -> None:
        self._order += 1
        heapq.heappush(self._events, (time_us, kind, self._order, car, offer_ma))

    def _count(self, time_us: int) -> None:
        if time_us > self._counted_us:
            taken_kwh = self._power_kw * ((time_us - self._counted_us) / 3.6e9)
            self._need_kwh -= taken_kwh
            self.energy_kwh += float(taken_kwh.sum())
            self._counted_us = time_us

    def _arrive(self, car: Car, time_us: int) -> None:
        self._count(time_us)
        self.parked[car.bay] = car
        self.arrived.append(car)
        self.stirred[car.bay] = True
        self._masks[car.bay] = phase_mask(car.session.phases)
        self._need_kwh[car.bay] = car.session.kwh
        if car.session.kwh <= 0:
            self._fill(car.bay, time_us)
        else:
            self._limit(car)
            if self.offer_ma[car.bay] and car.delay_us:
                self.offer(car.bay, self.offer_ma[car.bay], time_us)

    def _leave(self, car: Car, time_us: int) -> None:
        self._count(time_us)
        car.limit_ma = 0
        self._draw(car)
        self.parked[car.bay] = None
        self.stirred[car.bay] = True
        self._need_kwh[car.bay] = np.inf

    def _fill(self, bay: int, time_us: int) -> None:
        car = self.parked[bay]
        assert car is not None
        car.full_us = time_us
        car.limit_ma = 0
        self._need_kwh[bay] = np.inf
        self._draw(car)
        self.stirred.setdefault(bay, False)

    def _limit(self, car: Car) -> None:
        session = car.session
        limit_a = min(session.max_amps, session.car_amps or np.inf) if self._real else session.max_amps
        if self._real and session.battery_kwh:
            left = self._need_kwh[car.bay] / (session.battery_kwh * (1 - _TAPER_FROM))
            limit_a *= _TAPER_TO + (1 - _TAPER_TO) * min(left, 1)
        car.limit_ma = round(limit_a * 100) * 10
        self._draw(car)

    def _follow(self, car: Car, offer_ma: int) -> None:
        if self._real and offer_ma < MIN_CAR_A * 1000:
            offer_ma = 0
        if self.draw_ma[car.bay] and not offer_ma:
            car.pauses += 1
        car.followed_ma = offer_ma
        self._draw(car)

    def _draw(self, car: Car) -> None:
        draw_ma = min(car.followed_ma, car.limit_ma)
        if draw_ma != self.draw_ma[car.bay]:
            self.draw_ma[car.bay] = draw_ma
            self.draw_a[car.bay] = self._masks[car.bay] * (draw_ma / 1000)
            self.stirred.setdefault(car.bay, False)
