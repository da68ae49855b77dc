"""The safety protocol. Each mechanism has a scenario that it passes, and that fails once it is taken out."""

import random

import pytest

import planted
from fairamp_hil.virtual.faults import Faults
from fairamp_node.safety import ledger
from fairamp_node.safety.lease import LOST, Subleases
from fairamp_node.wire import frames, records
from interleavings import RATING_MA, Bounds, Search
from street import Bay, Layout, Street, faulty_street, one_line
from wires import intercept, station_of

TWO_LEVELS = Layout((-1, 0), (20, 100), (Bay(1), Bay(0)))  # C0 is below L1, and C1 is on the root's bus.


def highest_sum_of_offers_a(street):
    offers_a = [0] * len(street.sessions)
    sums_a = []
    for _, bay, amps in street.offers:
        offers_a[bay] = amps
        sums_a.append(sum(offers_a))
    return max(sums_a)


def parked(layout=TWO_LEVELS):
    """The far car has all 20 A. It draws next to nothing, so that no meter sees what it is offered."""
    street = faulty_street(layout, every_cycle=True).arrive(0)
    street.cars.parked[0].limit_ma = 10
    return street.wait(1.05)  # to between two exchanges


def arrival():
    return parked().fault("cut-down", "C0", 0.4).arrive(1).wait(3)


def late_grant():
    street = parked(one_line(20, Bay(), Bay()))
    delays_s = iter([0.6 * street.lease_s])
    intercept(street, "C0", lambda kind: next(delays_s, None) if kind == "poll" else None)
    return street.arrive(1).wait(4)


def two_cuts():
    street = parked().fault("cut", "L1", 10).arrive(1)
    return street.wait(0.7 * street.lease_s).fault("cut", "C0", 10).wait(4)


def restart():
    return parked().fault("cut", "L1", 10).fault("reboot", "L0").arrive(1).wait(4)


MECHANISMS = [
    (arrival, planted.no_ledger),
    (late_grant, planted.no_echo),
    (two_cuts, planted.no_nesting),
    (restart, planted.no_quiet_boot),
]


@pytest.mark.parametrize(("scenario", "disable"), MECHANISMS)
def test_each_mechanism_is_what_keeps_its_scenario_within_capacity(scenario, disable, monkeypatch):
    street = scenario()
    assert highest_sum_of_offers_a(street) <= 20
    assert street.offers_a[1] >= 10
    disable(monkeypatch)
    assert highest_sum_of_offers_a(scenario()) > 20


def lost_cut():
    """More grants are lowered than fit a poll. The cut is lost, one poll gets through late, and no other."""
    bays = (Bay(1, 10),) * (records.WINDOW + 1)
    street = faulty_street(Layout((-1, 0), (400, 1000), bays), every_cycle=True).arrive().wait(2)
    assert street.draws_a.sum() > 399
    intercept(street, "L1", lambda kind: None).household(0, 400).wait(0.35 * street.lease_s)
    polls = iter([0])
    intercept(
        street, "L1", lambda kind: next(polls, None) if kind == "poll" else None if kind == "cut" else 0
    )
    return street.wait(2 * street.lease_s)


def no_polls(kind):
    return 0 if kind in ("hail", "report") else None


def return_after_a_lapse():
    """C0 misses a cut and lapses. A household takes its current unseen, since its parent still holds it."""
    street = faulty_street(one_line(40, Bay(), Bay()), every_cycle=True).arrive().wait(1)
    intercept(street, "C0", no_polls)
    street.household(0, 2).wait(2 * street.lease_s).household(0, 18).wait(3)
    assert street.offers_a[0] == 0
    return intercept(street, "C0", lambda kind: 0).wait(1)


def hidden_by_two_lapses(far_lost_s, branch_lost_s, far_back_s):
    """C1 lapses, and a household takes its current unseen. When the root hears, C0's lapse hides it."""
    street = faulty_street(Layout((-1, 0), (40, 100), (Bay(1), Bay(0))), every_cycle=True).arrive().wait(1.05)
    intercept(street, "C1", no_polls).wait(2).leave(1).household(0, 18).wait(2)
    intercept(street, "L1", no_polls).wait(far_lost_s)
    intercept(street, "C0", no_polls).wait(branch_lost_s)
    intercept(intercept(street, "L1", lambda kind: 0), "C1", lambda kind: 0).wait(far_back_s)
    return intercept(street, "C0", lambda kind: 0).wait(2)


@pytest.mark.parametrize("far_back_s", [0.1, 0.2, 0.3])
@pytest.mark.parametrize(("far_lost_s", "branch_lost_s"), [(0.55, 0.15), (0.6, 0.2)])
def test_no_raise_rests_on_a_draw_that_had_ended(far_lost_s, branch_lost_s, far_back_s):
    street = hidden_by_two_lapses(far_lost_s, branch_lost_s, far_back_s)
    assert street.judge.violations == 0
    assert list(street.offers_a) == [22, 0]


def wider_car(cut_off):
    """A car on A alone leaves B to C1. One on all phases takes its place, while the root is out of reach."""
    layout = Layout((-1, 0), (20, 100), (Bay(1), Bay(0, phases="B")))
    street = faulty_street(layout, cars="real", car_delay_s=0, edit=lambda fields: fields | {"keep_ms": 0})
    assert list(street.arrive(0, car_phases=1).arrive(1).wait(10).offers_a) == [20, 20]
    return street.fault("cut", cut_off, 3).leave(0).wait(0.5).arrive(0).wait(8)


def wider_car_at_a_lone_charger():
    return wider_car("C0")


def wider_car_on_a_lone_branch():
    return wider_car("L1")


def claiming(layout, claims, **settings):
    """C0's configuration says something other than the plan."""
    return Street(
        layout, edit=lambda fields: fields | claims if fields["name"] == "C0" else fields, **settings
    )


def other_phase():
    layout = one_line(20, Bay(phases="A"), Bay(phases="A"))
    return claiming(layout, {"phases": [2]}).arrive().wait(1)


RULES = [
    (lost_cut, planted.renewal_before_the_last_lowered_grant),
    (return_after_a_lapse, planted.void_grants_raise),
    (wider_car_at_a_lone_charger, planted.charger_keeps_its_grant_for_more_phases),
    (wider_car_on_a_lone_branch, planted.line_keeps_its_allowance_for_more_phases),
    (other_phase, planted.children_are_believed),
]


@pytest.mark.parametrize(("scenario", "disable"), RULES)
def test_each_rule_is_what_keeps_its_scenario_from_a_violation(scenario, disable, monkeypatch):
    street = scenario()
    assert street.judge.violations == 0
    assert street.cars.energy_kwh > 0
    disable(monkeypatch)
    assert scenario().judge.violations > 0


@pytest.mark.parametrize(
    ("claims", "car", "believed_a"),
    [
        ({"weight": 3, "claims": [3]}, {"weight": 3}, [16, 8]),
        ({"max_ma": 32_000, "most_ma": [32_000]}, {"max_amps": 32}, [32, 16]),
    ],
)
def test_a_charger_gets_the_plans_weight_and_maximum_whatever_it_claims(claims, car, believed_a, monkeypatch):
    def offers_a():
        street = claiming(one_line(sum(believed_a), Bay(0, 16), Bay(0, 16)), claims)
        return list(street.arrive(0, **car).arrive(1).wait(1).offers_a)

    assert offers_a() == [min(sum(believed_a) / 2, 16)] * 2
    planted.children_are_believed(monkeypatch)
    assert offers_a() == believed_a


@pytest.mark.parametrize("cars", ["ideal", "real"])
def test_a_charger_that_answers_only_hails_takes_no_part_of_a_cut(cars):
    layout = one_line(60, Bay(0, 48, weight=4), Bay())
    street = faulty_street(layout, cars=cars, every_cycle=True).arrive().wait(12)
    intercept(street, "C0", lambda kind: None if kind == "poll" else 0).wait(12).household(0, 53).wait(11)
    assert street.draws_a.sum() <= 7
    assert street.judge.violations == 0


@pytest.mark.slow
def test_no_interleaving_with_one_fault_overloads():
    outcome = Search(Bounds(faults=1)).run()
    assert outcome.violation is None
    assert {(RATING_MA, 0), (RATING_MA // 2, RATING_MA // 2), (0, RATING_MA)} <= outcome.offers
    print(f"{outcome.states:,} states")


@pytest.mark.slow
@pytest.mark.parametrize("disable", [disable for _, disable in MECHANISMS])
def test_the_search_finds_the_overload_of_a_node_without_a_mechanism(disable, monkeypatch):
    disable(monkeypatch)
    assert Search(Bounds(faults=1)).run().violation


def test_a_charger_that_loses_its_parent_stops_within_a_lease():
    street = faulty_street(TWO_LEVELS).arrive().wait(1).fault("dead", "L1")
    assert street.wait(street.lease_s).offers_a[0] == 0
    assert list(street.wait(street.lease_s).offers_a) == [0, 20]


def test_those_in_reach_make_room_for_a_lost_hold():
    street = faulty_street(Layout((-1, 0), (40, 100), (Bay(1), Bay(0)))).arrive().wait(1.05)
    street.fault("cut", "C0").wait(0.6 * street.lease_s).household(0, 15).wait(0.1)
    assert street.offers_a[0] == 20
    assert street.offers_a[1] <= 5


def is_current_ever_kept_for_an_empty_bay():
    """Three of four cars leave while their grants are being lowered. The last could use all that is free."""
    draw = random.Random(2)
    street = Street(Layout((-1, 0), (32, 30), (Bay(1, 30), Bay(1, 30), Bay(0, 30), Bay(0, 30))))
    for _ in range(120):
        other_a = draw.uniform(2, 20)
        street.household(0, 0).arrive().wait(1.5).household(0, other_a)
        for bay in draw.sample(range(4), 3):
            street.wait(draw.uniform(0, 0.03)).leave(bay)
        if sum(street.wait(2).draws_a) < 32 - other_a - 0.1:
            return True
    return False


def test_no_hold_outlives_its_car(monkeypatch):
    assert not is_current_ever_kept_for_an_empty_bay()
    planted.plant(monkeypatch, ledger.take_hold, "flags |= RAISED", "pass")
    assert is_current_ever_kept_for_an_empty_bay()


def test_a_fallback_is_reserved_for_good_and_offered_without_a_lease():
    street = faulty_street(one_line(30, Bay(), Bay(), Bay()), fallback_a=6).arrive(0, 1).wait(1)
    assert list(street.offers_a) == [12, 12, 0]
    street.fault("dead", "L0").arrive(2).wait(2 * street.lease_s)
    assert list(street.offers_a) == [6, 6, 6]
    assert street.fault("reboot", "C0").wait(5).offers_a[0] == 0
    assert not street.judge.overloads


def test_ticks_wrap_without_a_trace():
    steady, wrapping = (
        Street(TWO_LEVELS, faults=Faults(wrap=wrap), every_cycle=True) for wrap in (False, True)
    )
    for street in (steady, wrapping):
        street.arrive().wait(31)
    assert all(station.tick(31_000_000) < 31_001 for station in wrapping.rig.stations)
    assert wrapping.offers[-1][0] < 1
    assert list(wrapping.offers_a) == list(steady.offers_a) == [10, 10]


@pytest.mark.parametrize("fallback_a", [0, 2])
def test_a_node_from_another_plan_gets_no_current_and_is_reported(fallback_a):
    def edit(fields):
        return {**fields, "plan": fields["plan"] ^ 1} if fields["name"] == "C1" else fields

    street = Street(one_line(20, Bay(), Bay()), edit=edit, fallback_a=fallback_a).arrive().wait(5)
    assert list(street.offers_a) == [20 - fallback_a, 0]
    assert {alarm[1:] for alarm in street.rig.alarms} == {("C1", "other-plan")}


def test_a_node_of_another_version_gets_no_current_and_is_reported(monkeypatch):
    street = Street(one_line(20, Bay(), Bay()), every_cycle=True)
    stranger = station_of(street, "C1").node
    receive = stranger.receive_up

    def receive_as_the_next_version(data, count, now):
        with monkeypatch.context() as patch:
            for head in ("POLL", "CUT", "REPORT", "REFUSAL"):
                patch.setattr(frames, head, getattr(frames, head) + frames.KIND_MASK + 1)
            return receive(data, count, now)

    stranger.receive_up = receive_as_the_next_version
    assert list(street.wait(3).arrive().wait(3).offers_a) == [20, 0]
    assert {alarm[1:] for alarm in street.rig.alarms} == {("C1", "other-plan")}


def test_a_line_that_had_room_yields_all_its_capacity_once_it_has_none():
    street = Street(one_line(400, Bay(), Bay())).arrive().wait(2)
    for amps in (5, 1, 6, 2):
        street.household(0, amps).wait(1)
    assert street.household(0, 360).wait(1).draws_a.tolist() == [20, 20]
    assert street.household(0, 350).wait(2).draws_a.tolist() == [25, 25]
    assert street.judge.violations == 0


@pytest.mark.parametrize("cars", ["ideal", "real"])
def test_a_lapsed_charger_does_not_resume_into_a_load_that_rose_meanwhile(cars, monkeypatch):
    street = faulty_street(one_line(40, Bay(), Bay()), cars=cars, car_delay_s=0).arrive().wait(12)
    assert street.draws_a.tolist() == [20, 20]
    with monkeypatch.context() as lossy:  # Heavy loss on a deep tree draws a release out.
        miss = Subleases.miss
        lossy.setattr(Subleases, "miss", lambda *arguments: max(miss(*arguments), LOST))
        street.fault("reboot", "C0").household(0, 4).wait(2)
    assert not street.judge.overloads
    assert street.wait(20).draws_a.tolist() == [18, 18]
