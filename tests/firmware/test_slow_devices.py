"""Meters and wallboxes that report late, by as much as a plan for real boards allows."""

import random

import numpy as np
import pytest

from fairamp.settings import Hardware
from street import Bay, Layout, Street

LAYOUT = Layout((-1, 0), (40, 25), (Bay(1, 16), Bay(1, 16, "A"), Bay(0, 16), Bay(0, 16, "B")))


def lagging_street(planned=None):
    """The plan allows for the devices, unless `planned` says otherwise."""
    return Street(LAYOUT, cars="real", car_delay_s=2, meter="ct", wallbox="heidelberg", hardware=planned)


def live_restlessly(street, seed):
    """Households switch, and cars dip for a few seconds and then take their offers again."""
    draw = random.Random(seed)
    street.arrive().wait(15)
    for _ in range(12):
        if draw.random() < 0.5:
            street.household(draw.randrange(2), np.round([draw.uniform(0, 8) for _ in range(3)], 1))
        else:
            car = street.cars.parked[draw.randrange(4)]
            for limit_ma in (1000, 16_000):
                car.limit_ma = limit_ma
                street.cars.offer(car.bay, street.cars.offer_ma[car.bay], street.rig.time_us)
                street.wait(draw.uniform(0.5, 4))
        street.wait(draw.uniform(0.1, 8))
    return street.wait(30)


@pytest.mark.parametrize("seed", range(4))
def test_late_readings_cause_no_violation_and_leave_no_capacity_unused(seed):
    street = live_restlessly(lagging_street(), seed)
    assert street.judge.violations == 0
    problem = street.problem()
    assert (problem.capacity_a - problem.routes @ street.draws_a).min() < 1


def test_a_plan_that_ignores_the_age_of_the_draws_is_caught():
    planned = Hardware(meter_lag_ms=20, command_lag_ms=1000, linger_ms=3000)
    assert any(live_restlessly(lagging_street(planned), seed).judge.violations for seed in range(4))
