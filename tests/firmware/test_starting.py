"""Cars that are slow, asleep or in need of more than 6 A, beside others that must not suffer for it."""

import pytest

from fairamp_node import terms
from fairamp_node.charger.turn import Turn
from street import Bay, Layout, Street, one_line

HEIDELBERG = {"wallbox": "heidelberg", "meter": "ct"}


def site(rating_a, count=2, **settings):
    return Street(one_line(rating_a, *[Bay(max_a=16)] * count), cars="real", **settings)


def offers_of(street, bay):
    return [amps for _, offered, amps in street.offers if offered == bay]


def pauses(street):
    return [car.pauses for car in street.cars.parked]


def count_wakes(street, monkeypatch):
    wakes, wake = [], street.loop.wallboxes.wake
    monkeypatch.setattr(street.loop.wallboxes, "wake", lambda *given: wakes.append(given) or wake(*given))
    return wakes


@pytest.mark.parametrize("settings", [{"car_delay_s": 0}, HEIDELBERG, {"wallbox": "pilot", "meter": "ct"}])
def test_a_slow_car_that_needs_more_keeps_the_highest_offer_that_fits(settings):
    street = site(15, **settings).arrive(0).wait(20).arrive(1, car_min_amps=8, car_wake_s=150)
    offers_a = offers_of(street.wait(185), 1)
    assert offers_a == sorted(offers_a)
    assert offers_a[-1] == 8
    assert street.wait(300).draws_a[1] >= 8
    assert pauses(street)[0] == 0


def test_a_car_on_trial_is_favoured_by_every_line_above_it():
    layout = Layout((-1, 0, 0), (15, 40, 40), (Bay(1), Bay(2)))
    street = Street(layout, cars="real").arrive(0).arrive(1, car_starts=600).wait(120)
    assert street.offers_a == pytest.approx([7, 8], abs=0.31)
    assert list(street.wait(150).offers_a) == [6, 9]


def test_a_car_on_trial_takes_nothing_from_another_that_has_yet_to_start():
    street = site(17).arrive(0, car_starts=600).wait(10).arrive(1, car_starts=600).wait(300)
    assert offers_of(street, 1) == [8.5]


def test_two_slow_cars_that_need_eight_amps_start_side_by_side():
    street = site(17).arrive(car_min_amps=8, car_wake_s=100).wait(150)
    assert street.draws_a == pytest.approx([8.5, 8.5], abs=0.31)


def test_a_car_that_asks_before_it_draws_keeps_the_offer_that_it_was_tried_on():
    street = site(15, **HEIDELBERG).arrive(0).arrive(1, car_wake_s=3000).wait(90)
    tried_a = street.offers_a[1]
    street.rig.sense(street.plan.charger_nodes[1], terms.REQUESTING, 0, 0, 0)
    assert street.wait(10).offers_a[1] == tried_a >= 8


def test_a_least_is_never_raised_above_an_offer_that_the_car_has_charged_on():
    """A probe of the meter lowers this car to 6.9 A, which stops it."""
    street = site(7.2, 1).arrive(car_min_amps=7).wait(600)
    assert (list(street.draws_a), pauses(street)) == ([7.2], [1])


def test_a_least_that_was_raised_too_far_comes_down_while_the_car_waits():
    street = site(16, 1).arrive(car_min_amps=7).wait(30).household(0, 9.5).wait(60)
    assert street.household(0, 8.5).wait(12 * 60).draws_a[0] >= 7


def test_a_car_that_needs_ten_amps_gets_a_turn_beside_one_that_leaves_it_nine():
    street = site(15).arrive(0).wait(20).arrive(1, car_min_amps=10)
    while not street.draws_a[1]:
        assert street.wait(60).now_s < 2.5 * 3600


def test_no_car_is_paused_for_a_least_that_does_not_fit_beside_its_fallback():
    street = site(24, fallback_a=6, turn_kwh=0.1).arrive(0).arrive(1, car_min_amps=8).wait(30)
    assert list(street.household(0, 11).wait(900).draws_a) == [7, 0]
    assert pauses(street)[0] == 0


def test_a_car_that_cannot_be_woken_pauses_the_other_ever_more_rarely():
    street = site(10, wallbox="amtron", meter="ct", turn_kwh=0.5)
    street.arrive(0, car_sleep_s=60).wait(30).arrive(1).wait(2 * 3600)
    assert street.cars.parked[0].asleep
    assert 2 <= pauses(street)[1] <= 4


def test_a_car_that_never_draws_is_woken_six_times_and_one_that_had_no_wait_never(monkeypatch):
    street = site(16, 1)
    wakes = count_wakes(street, monkeypatch)
    street.arrive(car_starts=1400).wait(1800)
    assert not wakes
    street.household(0, 15).wait(60).household(0, 0).wait(12 * 3600)
    assert len(wakes) == 6


@pytest.mark.parametrize("seconds", [60, 600])
def test_a_car_that_fell_asleep_while_its_box_had_a_fault_is_woken(seconds):
    street = site(16, 1, **HEIDELBERG).arrive(car_sleep_s=30).wait(30)
    street.loop.wallboxes.break_down(0, street.rig.time_us, street.rig.time_us + seconds * 10**6)
    assert street.wait(seconds + 120).draws_a[0] >= 15


def test_a_short_fault_of_its_box_wins_a_car_no_new_turn():
    street = site(10, turn_kwh=0.5, **HEIDELBERG).arrive(0).wait(1200).arrive(1).wait(600)
    assert street.draws_a[1]
    street.loop.wallboxes.break_down(0, street.rig.time_us, street.rig.time_us + 20 * 10**6)
    street.wait(120)
    assert pauses(street) == [1, 0]


def test_each_change_from_one_fault_of_a_box_to_another_reaches_the_root():
    street = Street(Layout((-1, 0), (25, 20), (Bay(1),)), cars="real").arrive().wait(20)
    for state in (terms.FAILED, terms.REFUSING, terms.BROKEN, terms.OUTDATED):
        street.loop.wallboxes._faults[0][:] = [state]
        street.loop.wallboxes._sense(0)
        why = street.wait(2).rig.stations[0].node.why(0)
        assert why == terms.WHY_DEVICE | state - terms.FAILED << terms.REASON_BITS


def test_the_others_make_room_for_a_stuck_car_and_keep_charging():
    street = site(30, 3, **HEIDELBERG).arrive(0).wait(40)
    street.cars.stick(0, 10**12)
    street.arrive(1, 2).wait(600)
    assert street.draws_a == pytest.approx([16, 7, 7], abs=0.5)
    assert pauses(street) == [0, 0, 0]


@pytest.mark.parametrize(
    ("settings", "expected_a"),
    [({"cars": "ideal"}, [20, 32]), ({"cars": "real", "wallbox": "pilot", "meter": "ct"}, [20, 20])],
)
def test_the_limit_for_one_phase_holds_until_a_car_is_seen_on_more(settings, expected_a):
    street = Street(one_line(80, Bay(phases="A"), Bay()), one_phase_a=20, **settings).arrive().wait(30)
    assert [max(offers_of(street, bay)) for bay in range(2)] == expected_a


@pytest.mark.parametrize(("one_phase", "lead_wh"), [(False, 2000), (True, 666)])
def test_the_first_turns_on_one_phase_last_no_longer_than_on_three(one_phase, lead_wh):
    turn = Turn(2000)
    turn.one_phase = one_phase
    assert 10 * (turn.rank(1, False) - turn.rank(1, True)) == pytest.approx(lead_wh, abs=10)


def test_under_primal_a_turn_begins_at_the_whole_share():
    street = site(11.5, rule="primal", turn_kwh=0.5).arrive(0).wait(10).arrive(1)
    while not street.draws_a[1]:
        assert street.wait(30).now_s < 600
    assert street.wait(30).draws_a[1] >= 11


def test_idle_cars_keep_what_is_left_over_for_long_enough_to_start():
    street = site(20, 3, **HEIDELBERG).arrive(car_min_amps=10, car_wake_s=130)
    while not street.draws_a.any():
        assert street.wait(30).now_s < 25 * 60


def test_a_car_that_follows_the_break_of_its_waking_late_is_not_taken_for_full():
    street = site(10, wallbox="pilot", meter="ct", turn_kwh=0.5).arrive(0).wait(20).arrive(1, car_sleep_s=30)
    assert street.wait(600).draws_a[1] >= 9


def test_a_car_whose_least_rises_to_just_above_its_grant_is_raised_to_it():
    street = site(20.1).arrive(0, car_min_amps=10).arrive(1).wait(30).household(0, 0.3).wait(900)
    assert street.draws_a[0] >= 10


def test_a_small_leftover_does_not_keep_a_car_from_its_turn_at_a_higher_least():
    street = Street(one_line(13.5, Bay(max_a=6), Bay()), cars="real").arrive(0).arrive(1, car_min_amps=8)
    while not street.draws_a[1]:
        assert street.wait(60).now_s < 3600


def test_a_car_that_has_needed_waking_is_woken_as_soon_as_its_next_turn_begins(monkeypatch):
    street = site(16, 1).arrive(car_sleep_s=30).wait(30)
    wakes = count_wakes(street, monkeypatch)
    waits_s = []
    for _ in range(2):
        street.household(0, 15).wait(400).household(0, 0).wait(400)
        offered_s = next(
            seconds for seconds, _, amps in street.offers if amps and seconds > street.now_s - 400
        )
        waits_s.append(wakes[-1][1] / 1e6 - offered_s)
    assert len(wakes) == 2
    assert waits_s == pytest.approx([45, 0], abs=1)
