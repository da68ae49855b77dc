"""`make soak`: the checks that take too long for `make test`."""

import random

import numpy as np
import pytest
from hypothesis import settings
from hypothesis.stateful import run_state_machine_as_test

import fairamp
from bench.inputs import DESCRIPTION, ieee_day
from fairamp_hil.virtual.faults import FRAME_KINDS, MAX_DRIFT, Faults
from firmware import test_faults_machine as machine
from interleavings import Bounds, Search
from street import Bay, Layout, Street


def test_no_interleaving_with_two_faults_overloads():
    """The longest check comes first, so that the others run beside it."""
    outcome = Search(Bounds(faults=2)).run()
    print(f"{outcome.states:,} states")
    assert outcome.violation is None


def random_street(draw, cars):
    count = draw.randint(1, 6)
    phases = draw.choice([("ABC",), ("A", "B", "C"), ("A", "B", "C", "ABC")])
    layout = Layout(
        tuple(draw.randint(0 if line else -1, line - 1) for line in range(count)),
        tuple(draw.randint(12, 120) for _ in range(count)),
        tuple(
            Bay(draw.randrange(count), draw.randint(6, 80), draw.choice(phases), draw.choice((1, 1, 2, 100)))
            for _ in range(draw.randint(2, 12))
        ),
    )
    shares = {kind: draw.choice((0.01, 0.03, 0.08)) for kind in FRAME_KINDS}
    faults = Faults(**shares, drift=MAX_DRIFT, wrap=True, outage_every_s=draw.choice((3, 10)))
    rule = draw.choice(("waterfill", "waterfill", "primal"))
    return Street(layout, rule, faults, draw.randrange(2**32), cars=cars, car_delay_s=2, step_period_s=1)


@pytest.mark.parametrize("cars", ["ideal", "real"])
def test_a_million_faults_cause_no_violation(cars):
    faults = streets = overloads = kwh = 0
    while faults < 1_000_000:
        draw = random.Random(f"{cars} {streets}")
        street = random_street(draw, cars).arrive()
        while street.now_s < 120:
            line, bay = draw.randrange(len(street.household_a)), draw.randrange(len(street.sessions))
            if draw.random() < 0.3:
                (street.leave if street.cars.parked[bay] else street.arrive)(bay)
            else:
                shares = np.array([draw.uniform(-0.2, 1) for _ in range(3)]) / len(street.household_a)
                street.household(line, np.round(shares * street.layout.ratings_a[line], 2))
            street.wait(draw.expovariate(1 / 3))
        assert street.judge.violations == 0, f"street {streets}"
        faults += street.injector.count
        overloads += len(street.judge.overloads)
        kwh += street.cars.energy_kwh
        streets += 1
    assert overloads > streets, "The lines must be full for the faults to matter."
    print(f"{cars} cars: {faults:,} faults on {streets} streets, {kwh:.0f} kWh, {overloads} overloads")


@pytest.mark.parametrize(("cars", "grid"), [("ideal", "ideal"), ("real", "powerflow")])
def test_faults_cost_little_energy_on_the_ieee_feeder(cars, grid):
    feeder, sessions = ieee_day()
    scenario = {"grid": grid, "settings": fairamp.Settings(cars=cars), "start": "19:00", "minutes": 30}
    clean_kwh = fairamp.run(feeder, sessions=sessions, **scenario).summary.energy_kwh
    for faults, least in (("noisy", 0.97), ("harsh", 0.6)):
        summary = fairamp.run(feeder, sessions=sessions, faults=faults, **scenario).summary
        share = summary.energy_kwh / clean_kwh
        print(
            f"{cars} cars, {faults}: {share:.1%} of the energy, {summary.faults:,} faults, with {DESCRIPTION}"
        )
        assert summary.violations == 0
        assert share >= least


@pytest.mark.parametrize("cars", [machine.IdealCars, machine.RealCars])
def test_the_state_machine_at_length(cars):
    run_state_machine_as_test(cars, settings=settings(machine.SETTINGS, max_examples=1000))
