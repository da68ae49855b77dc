"""Cars that take 6 A or nothing, follow late, and do not always use what they are offered."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import planted
from fairamp.model.plan import make_plan
from fairamp_node.charger.trim import Trim
from street import Bay, Layout, Street, faulty_street, one_line


def real_street(rating_a, *bays, **settings):
    return Street(one_line(rating_a, *bays), cars="real", **settings)


def first_offer_s(street, bay):
    return next(seconds for seconds, offered, _ in street.offers if offered == bay)


@pytest.mark.parametrize("delay_s", [0, 2, 5, 9])
def test_a_share_is_free_only_once_the_car_has_followed(delay_s):
    street = real_street(20, Bay(), Bay(), car_delay_s=delay_s).arrive(0).wait(30).arrive(1).wait(30)
    assert delay_s <= first_offer_s(street, 1) - 30 <= delay_s + 1
    assert list(street.draws_a) == [10, 10]
    assert not street.judge.overloads


def test_the_slowest_car_sets_the_wait():
    street = real_street(20, Bay(), Bay())
    sessions = [replace(street.sessions[0], delay_s=6), street.sessions[1]]
    assert make_plan(street.network, sessions).follow_ms == street.plan.follow_ms + 1000


def test_raises_are_five_seconds_apart_and_a_cut_never_waits():
    street = real_street(32, Bay()).household(0, 24).wait(1).arrive()
    for amps in range(23, 3, -1):
        street.wait(2).household(0, amps)
    times_s = [seconds for seconds, _, _ in street.wait(6).offers]
    assert len(times_s) >= 3
    assert all(later - earlier >= 5 for earlier, later in pairwise(times_s))
    assert street.household(0, 3).wait(6).household(0, 20).wait(0.05).offers_a == [12]


def test_as_many_as_fit_charge_and_take_turns_by_weight():
    street = real_street(14, Bay(), Bay(), Bay(), Bay(weight=2), turn_kwh=1).arrive().wait(20)
    rows_a = np.array([street.wait(60).draws_a for _ in range(360)])
    assert ((rows_a > 0).sum(axis=1) == 2).mean() > 0.98
    energy = rows_a.sum(axis=0)
    assert energy / energy[:3].mean() == pytest.approx([1, 1, 1, 2], rel=0.15)


def test_a_car_that_waits_for_the_supply_leaves_its_cable_to_the_others():
    street = (
        Street(Layout((-1, 0), (17, 19), (Bay(1), Bay(1), Bay(1))), cars="real", export_a=10)
        .arrive()
        .wait(30)
    )
    assert sorted(street.draws_a) == [0, 8.5, 8.5]
    assert list(street.household(0, -10).wait(30).draws_a) == [6.3] * 3
    assert not street.judge.overloads


def test_a_pause_that_does_not_recur_is_soon_over():
    street = real_street(16, Bay()).arrive().wait(60)
    assert street.household(0, 12).wait(60).household(0, 0).wait(20).draws_a == [16]


def test_a_car_gets_its_share_back_when_it_wants_more():
    street = real_street(24, Bay(), Bay()).arrive(0, car_amps=7).arrive(1).wait(60)
    assert list(street.draws_a) == [7, 16]
    car = street.cars.parked[0]
    car.limit_ma = 32_000
    street.cars.offer(0, street.cars.offer_ma[0], street.rig.time_us)
    assert list(street.wait(60).draws_a) == [12, 12]
    assert not street.judge.overloads


def test_a_lagging_car_that_comes_to_want_more_is_not_held_by_its_trim_for_good():
    street = real_street(32, Bay(max_a=16), Bay()).arrive(0, car_amps=10, car_gain=0.89).arrive(1).wait(60)
    assert street.offers_a[0] == 11
    street.cars.parked[0].limit_ma = 32_000
    street.cars.offer(0, street.cars.offer_ma[0], street.rig.time_us)
    assert street.wait(16 * 60).offers_a == pytest.approx([16, 16], abs=0.11)


@pytest.mark.parametrize("first_offers_ca", [[1400, 1080], [1400, 800]])
def test_a_car_that_takes_a_part_of_any_offer_ends_up_untrimmed(first_offers_ca):
    """Its offer stays a little short of the trim, or a cut comes between."""
    trim = Trim()
    for share_ca in [*first_offers_ca, 1600, 1600]:
        offer_ca = min(share_ca, trim.limit_ca)
        trim.judge(offer_ca, offer_ca * 88 // 100, 600, tight=share_ca < 1600)
    assert trim.limit_ca >= 1600


def test_what_a_tapering_car_leaves_goes_to_the_other():
    street = real_street(32, Bay(max_a=16), Bay()).arrive(0, kwh=6, battery_kwh=30).arrive(1)
    rows_a = np.array([street.wait(60).draws_a for _ in range(100)])
    assert rows_a[0, 0] > 15 and 0 < rows_a[50, 0] < 6
    assert np.percentile(rows_a.sum(axis=1), 2) >= 32 - 3.7  # The least offer is 6 A.
    assert list(rows_a[-1]) == [0, 32]
    assert not street.judge.overloads


def test_a_full_car_keeps_an_offer_while_there_is_room_and_is_asked_again_when_there_is_none():
    street = real_street(32, Bay(), Bay()).arrive(0, kwh=0.1).wait(120)
    assert list(street.offers_a) == [6, 0]
    assert list(street.arrive(1).wait(60).offers_a) == [0, 32]
    since_s = street.now_s
    street.wait(3700)
    assert [amps for seconds, bay, amps in street.offers if seconds > since_s and bay == 0] == [6, 0, 6, 0]
    assert street.cars.arrived[1].pauses == 0


@pytest.mark.parametrize("min_a", [7, 8, 10])
def test_a_car_that_needs_more_than_six_amps_gets_them(min_a):
    street = real_street(19, Bay(), Bay(), Bay(), wallbox="heidelberg", meter="ct", turn_kwh=1)
    street.arrive(0, car_min_amps=min_a).arrive(1).wait(60).household(0, 2.5 if min_a > 8 else 4.9)
    assert street.wait(240).draws_a[0] >= min_a
    assert street.draws_a[1] >= 6


@pytest.mark.parametrize("quirk", [{"car_gain": 0.85}, {"car_offset_amps": -1.5}, {"car_ramp": 0.1}])
def test_a_car_that_lags_behind_its_offer_keeps_its_share_on_a_tight_site(quirk):
    street = real_street(28, Bay(max_a=16), Bay(max_a=16), wallbox="heidelberg", meter="ct")
    street.arrive(0, **quirk).arrive(1).wait(600)
    later_a = [amps for seconds, _, amps in street.offers if seconds > 240]
    assert [*later_a, *street.offers_a] == pytest.approx([14] * (len(later_a) + 2), abs=0.11 + 0.3)  # a probe


def test_a_want_is_not_trimmed_while_no_other_car_could_use_the_current(monkeypatch):
    planted.no_probes(monkeypatch)
    street = real_street(25, Bay()).arrive(car_amps=7).wait(300)
    assert [amps for _, _, amps in street.offers] == [25]


def test_a_one_phase_car_leaves_its_other_phases_to_the_others_and_its_successor_starts_on_all():
    street = real_street(16, Bay(phases="BCA"), Bay(phases="A"), wallbox="heidelberg", meter="ct")
    street.arrive(0, car_phases=1).arrive(1).wait(120)
    assert street.draws_a == pytest.approx([16, 16], abs=0.11)
    assert street.leave(0).wait(3).arrive(0).wait(120).draws_a == pytest.approx([8, 8], abs=0.11)
    assert not street.judge.overloads


def test_a_heidelbergs_limit_is_kept_for_twenty_seconds_before_a_raise():
    street = real_street(25, Bay(), Bay(), wallbox="heidelberg", meter="ct").arrive(0).wait(3)
    for _ in range(5):
        street.arrive(1).wait(9).leave(1).wait(26)
    changes = [(seconds, amps) for seconds, bay, amps in street.offers if bay == 0]
    raises_s = [later - earlier for (earlier, low), (later, high) in pairwise(changes) if high > low]
    assert len(raises_s) >= 3
    assert min(raises_s) >= 20


@pytest.mark.slow_except("cut-heidelberg")
@pytest.mark.parametrize("wallbox", [None, "heidelberg", "pilot"])
@pytest.mark.parametrize("kind", ["cut", "cut-up", "cut-down", "meter"])
def test_an_outage_of_three_seconds_at_any_level_changes_no_offer(kind, wallbox, monkeypatch):
    planted.no_probes(monkeypatch)
    layout = Layout((-1, 0, 1), (26, 20, 14), (Bay(2), Bay(2), Bay(1), Bay(0)))
    street = faulty_street(layout, cars="real", wallbox=wallbox, meter=wallbox and "ct").arrive().wait(90)
    offers = list(street.offers)
    assert (street.draws_a >= 6).all()
    for node in street.plan.nodes:
        if not node.is_charger if kind == "meter" else node.parent is not None:
            street.fault(kind, node.name, 3).wait(12.37)
    assert street.offers == offers
    assert not street.rig.alarms


def test_a_wide_bus_never_takes_a_raise_back(no_probes):
    bays = tuple(Bay(line) for line in range(1, 19) for _ in range(4))
    street = Street(Layout((-1, *[0] * 18), (800, *[200] * 18), bays), cars="real", headroom=0.02)
    street.arrive().wait(90)
    for bay in range(len(bays)):
        # In the first moments, the root has yet to hear of every car.
        offers_a = [amps for seconds, offered, amps in street.offers if offered == bay and seconds > 1]
        assert offers_a == sorted(offers_a)
    assert street.draws_a == pytest.approx(784 / 72, abs=0.3)


def test_a_household_that_hides_behind_a_raise_is_cut_for_in_time():
    street = real_street(32, Bay()).arrive().wait(1)
    street.household(0, 20).wait(20)  # The car has not followed yet, so the line is within its rating.
    assert street.draws_a == [12]
    assert street.judge.overloads and street.judge.violations == 0


def test_a_paused_car_restarts_after_a_load_that_fell_while_a_neighbour_was_out_of_reach():
    street = faulty_street(one_line(20, Bay(), Bay()), cars="real").arrive(0).wait(15)
    assert street.household(0, 19).wait(15).offers_a[0] == 0
    street.fault("cut", "C1", 3).wait(1).household(0, 5)
    assert street.wait(10 * 60).offers_a[0] == 15
