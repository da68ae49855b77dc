"""The rules, run by whole nodes over real bytes, against CVXPY and the floating-point reference."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from effort import examples
from fairamp.studies.reference import dual_step, primal_step, printed_step, project
from fairamp_node import slots
from fairamp_node.line.rules.dual import price_step
from fairamp_node.line.rules.primal import Primal
from fairamp_node.line.turns import sort_some
from street import Bay, Layout, Street, cvxpy_optimum, layouts, one_line

STEP_S = 1.0


@st.composite
def evenings(draw, phases=None):
    """A tree, its households (up to 1.2 times a line's rating), and the bays at which a car comes or goes."""
    layout = draw(layouts(phases))
    share = st.sampled_from([0, 0, 1, 1.2]) | st.floats(-0.2, 0.6) | st.floats(0, 0.2)
    households_a = [[round(draw(share) * rating_a, 2) for _ in range(3)] for rating_a in layout.ratings_a]
    light = draw(st.sampled_from([1, 0.1]))
    swaps = draw(st.lists(st.integers(0, len(layout.bays) - 1), min_size=2, max_size=10))
    return layout, np.round(np.array(households_a) * light, 2), swaps


def live_through(evening, rule):
    """Yield the street each time that it has had a step and a half to take in an arrival or a departure."""
    layout, households_a, swaps = evening
    street = Street(layout, rule, step_period_s=STEP_S, export_a=24)
    street.household_a[:] = households_a
    street.wait(0.5)
    for bay in swaps:
        (street.leave if street.cars.parked[bay] else street.arrive)(bay)
        yield street.wait(1.5 * STEP_S)


def assert_feasible(problem, currents_a):
    assert currents_a.min() >= 0
    assert (problem.routes @ currents_a <= np.maximum(problem.capacity_a, 0) + 1e-6).all(), "they exceed it"


@pytest.mark.search
@pytest.mark.parametrize("rule", ["waterfill", "primal"])
@settings(max_examples=examples(25, 60))
@given(evening=evenings() | evenings(("A", "B", "C", "ABC")))
def test_no_current_exceeds_capacity_or_goes_negative(rule, evening):
    *_, street = live_through(evening, rule)
    problem = street.problem()
    for currents_a in street.iterates:
        assert_feasible(problem, currents_a)
    assert not street.judge.overloaded and not street.judge.overloads


def firmware_budgets(street):
    """The budgets that the chargers ask for, as the line nodes have projected them, before any ledger."""
    while True:
        table = street.wait(STEP_S).rig.stations[0].node.slots.table
        in_slots = sorted(street.plan.charger_nodes)
        rows = [in_slots.index(node) * slots.ROW for node in street.plan.charger_nodes]
        yield np.array([table[row + slots.SHARE] for row in rows]) / 100


def printed_budgets(street):
    """Algorithm 2 as the paper prints it. A charger draws its budget, within 0 and its maximum."""
    budget_a = np.full(len(street.sessions), 16.0)
    while True:
        problem = street.wait(STEP_S).problem()
        budget_a = printed_step(problem, np.where(problem.max_a > 0, budget_a, 16.0), gamma=1)
        yield np.clip(budget_a, 0, problem.max_a)


def check_that_every_iterate_fits(budgets_of):
    """Between any two steps a household may change, or a car may come or go."""

    @settings(max_examples=8, phases=[Phase.generate])
    @given(layout=layouts(most_lines=3), seed=st.integers(0, 999))
    def every_iterate_fits(layout, seed):
        draw = np.random.default_rng(seed)
        street = Street(layout, "primal", step_period_s=STEP_S).wait(0.3).arrive()
        budgets = budgets_of(street)
        for _ in range(200):
            budget_a = next(budgets)
            assert_feasible(street.problem(), budget_a)
            chance, bay, line = (
                draw.random(),
                draw.integers(len(layout.bays)),
                draw.integers(len(layout.parents)),
            )
            if chance < 0.1:
                most_a = min(layout.ratings_a) / len(layout.parents)
                street.household(line, draw.uniform(0, most_a, 3).round(2))
            elif chance < 0.13:
                (street.leave if street.cars.parked[bay] else street.arrive)(bay)

    every_iterate_fits()


def test_the_primals_own_budgets_fit_the_capacity_at_every_iterate():
    check_that_every_iterate_fits(firmware_budgets)


def test_the_same_property_fails_without_the_projection(monkeypatch):
    monkeypatch.setattr(Primal, "_furthest_over", lambda rule, done: -1)
    with pytest.raises(AssertionError, match="exceed"):
        check_that_every_iterate_fits(firmware_budgets)


def test_the_same_property_fails_for_algorithm_2_as_printed():
    with pytest.raises(AssertionError, match="exceed"):
        check_that_every_iterate_fits(printed_budgets)


@pytest.mark.search
@settings(max_examples=examples(15, 50))
@given(evening=evenings())
def test_waterfill_is_within_a_tenth_of_an_amp_of_the_optimum(evening):
    for street in live_through(evening, "waterfill"):
        np.testing.assert_allclose(street.draws_a, cvxpy_optimum(street.problem()), atol=0.1)


@pytest.mark.search
@settings(max_examples=examples(20, 80))
@given(layout=layouts(("A", "B", "C", "ABC", "ABC"), most_bays=12), seed=st.integers(0, 999))
def test_a_mix_of_phases_settles_within_two_percent_of_the_optimum(layout, seed):
    street = Street(layout)
    most_a = 0.7 * min(layout.ratings_a) / len(layout.parents)
    street.household_a[:] = np.random.default_rng(seed).uniform(0, most_a, street.household_a.shape)
    street.arrive().wait(5)
    problem = street.problem()
    # A share is a whole number of 10 mA, so a weight of 1 beside one of 100 can round down to nothing.
    ratios = np.maximum(street.draws_a, 0.005) / cvxpy_optimum(problem)
    assert np.exp(np.average(np.log(ratios), weights=problem.weight)) >= 0.98
    assert street.offers[-1][0] < 2


NESTED = Layout(
    (-1, 0, 0), (70, 25, 40), (Bay(0, 32, "A", 3), Bay(1, 32, "A"), Bay(1, 10, "A", 2), Bay(2, 40, "A"))
)


def test_primal_takes_the_steps_of_the_reference():
    street = Street(NESTED, "primal", primal_step=4, step_period_s=STEP_S).household(2, 9.5).wait(0.3)
    problem = street.arrive().wait(0.7 * STEP_S).problem()
    expected_a = project(problem, np.full(4, 16.0))
    for _ in range(25):
        np.testing.assert_allclose(street.draws_a, expected_a, atol=0.1)
        expected_a = primal_step(problem, expected_a, gamma=4)
        street.wait(STEP_S)
    assert abs(expected_a[0] - 16) > 5


def test_primal_serves_a_late_arrival():
    street = Street(one_line(20, Bay(), Bay()), "primal", step_period_s=STEP_S).arrive(0).wait(300 * STEP_S)
    assert street.arrive(1).wait(60 * STEP_S).draws_a == pytest.approx([10, 10], abs=1.2)


def test_dual_takes_the_steps_of_the_reference():
    street = Street(NESTED, "dual", dual_step=1e-3, step_period_s=2 * STEP_S)
    street.wait(2.3 * STEP_S - (street.plan.release_ms / 1000 + 1) % (2 * STEP_S))  # just after a step
    problem = street.arrive().wait(STEP_S).problem()
    expected_a, price = problem.max_a, np.zeros(len(problem.capacity_a))
    for _ in range(30):
        np.testing.assert_allclose(street.draws_a, expected_a, atol=0.1)
        expected_a, price = dual_step(problem, expected_a, price, kappa=1e-3)
        street.wait(2 * STEP_S)
    assert price.max() > 0.05
    assert street.judge.violations


@given(excess_ma=st.integers(-30_000_000, 20_000_000), gain=st.integers(1, 1_000_000))
def test_the_dual_step_is_exact_to_a_millionth(excess_ma, gain):
    assert price_step(excess_ma, gain) == excess_ma * gain // 1_000_000


def test_cars_are_sorted_by_rank_and_one_with_a_grant_wins_a_tie():
    ranks, grants = (7, 5, 5, 5, 3), (600, 0, 600, 0, 0)
    table, order = [0] * (5 * slots.ROW), [0, 1, 2, 3, 4]
    table[slots.RANK :: slots.ROW], table[slots.OUT :: slots.ROW] = ranks, grants
    assert sort_some(table, order, 0, 5, 100) == 5
    assert order == [4, 2, 1, 3, 0]
