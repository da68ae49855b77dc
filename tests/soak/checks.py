"""The checks that take too long for `make test`."""

import pytest
from hypothesis import settings
from hypothesis.stateful import run_state_machine_as_test

import fairamp
from bench.inputs import DESCRIPTION, ieee_day
from firmware import test_faults_machine as machine
from firmware.test_stranger import Meddling
from interleavings import Bounds, Search
from nights import check_night


def test_no_interleaving_with_two_faults_overloads():
    """The longest check comes first, so that the others run beside it."""
    outcome = Search(Bounds(faults=2)).run()
    print(f"{outcome.states:,} states")
    assert outcome.violation is None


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


@pytest.mark.parametrize("cars", [machine.IdealCars, machine.RealCars, Meddling])
def test_the_state_machine_at_length(cars):
    run_state_machine_as_test(cars, settings=settings(machine.SETTINGS, max_examples=1000))


@pytest.mark.parametrize("seed", range(40))
def test_like_cars_share_a_night_fairly_and_waste_little(seed):
    ratio, use = check_night(seed)
    print(f"the last car has {ratio:.0%} of the first's energy, and they use {use:.0%} of what they could")
