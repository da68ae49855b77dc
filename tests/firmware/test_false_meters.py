"""Meters that lie are found out, and believed again once they are right."""

import random

import pytest

import planted
from fairamp.model.plant.fitting import Mistake
from fairamp_node.line.capacity import Capacity
from fairamp_node.line.trust import Backstop, Trust
from street import Bay, faulty_street, one_line

LIES = [("meter-zero", "ct"), ("meter-frozen", "ct"), ("meter-reversed", "sdm630"), ("meter-swapped", "ct")]


def site(meter="ct", wallbox="heidelberg", **options):
    layout = one_line(25, Bay(0, 16, "A"), Bay(0, 16, "A"), Bay(0, 16, "C"))
    return faulty_street(layout, cars="real", headroom=0.02, meter=meter, wallbox=wallbox, **options)


def alarms(street):
    return {(node, kind) for _, node, kind in street.rig.alarms}


def lie_and_load(kind, meter, seconds=590, **options):
    """The cars are steady when the lie begins, and only then does the household rise."""
    street = site(meter, **options).household(0, (5, 20, 3)).wait(30).arrive().wait(100)
    return street.fault(kind, "L0", 600).wait(3).household(0, (12, 20, 3)).wait(seconds)


@pytest.mark.parametrize(("kind", "meter"), LIES)
def test_a_lie_that_begins_while_the_cars_are_steady_is_found_out_and_forgiven(kind, meter):
    street = lie_and_load(kind, meter)
    assert alarms(street) == {("L0", "meter-false")}
    assert street.wait(18 * 60).draws_a == pytest.approx([6.2, 6.2, 16], abs=0.31)
    assert not street.rig.stations[0].alarms
    assert street.judge.violations == 0


def test_without_the_probe_a_frozen_meter_is_a_violation(monkeypatch):
    planted.no_probes(monkeypatch)
    assert lie_and_load("meter-frozen", "ct", seconds=70).judge.violations


def one_car_on_each_phase(meter="ct", wallbox="heidelberg"):
    layout = one_line(32, *[Bay(0, 16, phase) for phase in "ABC"])
    return faulty_street(layout, cars="real", headroom=0.02, meter=meter, wallbox=wallbox).household(0, 3)


def swapped_and_overloaded(seed):
    """The cut falls on the wrong car, whose steps then pass for the answer to a probe of the right one."""
    draw = random.Random(seed)
    street = one_car_on_each_phase(draw.choice(["ct", "sdm630", "p1"]), draw.choice(["heidelberg", "amtron"]))
    street.arrive().wait(draw.uniform(20, 60)).fault("meter-swapped", "L0").wait(draw.uniform(0, 40))
    return street.household(0, (draw.uniform(17, 28), 3, 3)).wait(180)


def test_swapped_phases_whose_cars_step_together_overload_for_less_than_a_minute(monkeypatch):
    for street in map(swapped_and_overloaded, range(32)):
        assert street.judge.violations == 0
        assert street.judge.overloaded_us < 30e6 or alarms(street) == {("L0", "meter-false")}
    planted.plant(monkeypatch, Backstop.judge, "left_ms <= self._stop_ms", "False")
    assert any(swapped_and_overloaded(seed).judge.violations for seed in range(32))


@pytest.mark.parametrize("meter", ["ct", "sdm630", "p1"])
@pytest.mark.parametrize("at_s", range(20, 60, 8))
def test_a_true_meter_that_a_household_keeps_too_high_on_one_phase_pauses_no_car_on_another(meter, at_s):
    street = one_car_on_each_phase(meter).arrive().wait(at_s).household(0, (35, 3, 3)).wait(130)
    assert [car.pauses for car in street.cars.arrived] == [1, 0, 0]
    assert (street.judge.violations, alarms(street)) == (0, set())


def pauses_around_a_silence(at_s):
    """The meter misses the car's answer to the larger step of a probe, whose smaller one the car ignores."""
    street = faulty_street(one_line(32, Bay(0, 16)), cars="real", car_delay_s=1, meter="ct", wallbox="amtron")
    street.household(0, 3).arrive(car_amps=15.5).wait(at_s)
    return street.fault("meter", "L0", 3.4).wait(20).cars.arrived[0].pauses


def test_a_meter_that_is_silent_for_less_than_a_lease_is_not_taken_for_frozen(monkeypatch):
    moments_s = [48 + half / 2 for half in range(20)]
    assert not any(map(pauses_around_a_silence, moments_s))
    planted.plant(monkeypatch, Capacity.judge, "if fresh or self.blind", "if True")
    assert any(map(pauses_around_a_silence, moments_s))


def probes_by_phase():
    """Return the seconds at which each phase's probe begins, where the cars have come one after another."""
    street, began_s = one_car_on_each_phase(), [[], [], []]
    for bay in range(3):
        street.arrive(bay).wait(9)
    trusts = street.rig.stations[0].node._control.capacity.trusts
    for second in range(150):
        before = [trust.stage for trust in trusts]
        street.wait(1)
        for phase, trust in enumerate(trusts):
            began_s[phase] += [second] * (trust.stage > before[phase])
    return began_s


def test_the_phases_are_probed_together(monkeypatch):
    first, *others = probes_by_phase()
    assert len(first) >= 2 and others == [first, first]
    monkeypatch.setattr(Trust, "is_due", lambda *_: False)
    first, *others = probes_by_phase()
    assert first not in others


def test_a_dead_meter_that_moves_again_is_tried_at_once():
    street = site().household(0, 5).fault("meter-zero", "L0", 1500).arrive().wait(1499)
    assert not street.draws_a.any()
    assert street.wait(60).draws_a.sum() > 30


@pytest.mark.parametrize("kind", ["meter-frozen", "meter-zero", "meter-reversed", "meter-swapped"])
@pytest.mark.parametrize("seconds", [0.4, 1, 1.7, 5, 5.6])
@pytest.mark.parametrize("charging", [False, True])
def test_ideal_cars_are_back_at_the_optimum_within_three_leases_of_a_lie(kind, seconds, charging):
    street = faulty_street(one_line(25, Bay(0, 16, "A"), Bay(0, 16, "A"))).household(0, (5, 2, 0)).wait(1)
    if charging:
        street.arrive(0).wait(1)
    street.fault(kind, "L0", seconds).wait(0.1).arrive().wait(seconds - 0.1 + 3 * street.lease_s)
    assert street.draws_a == pytest.approx([10, 10], abs=0.05)
    assert street.judge.violations == 0


def test_a_false_meter_leaves_the_fallback():
    street = site(fallback_a=6).household(0, 5).wait(30).arrive().wait(60).fault("meter-zero", "L0")
    assert list(street.wait(25).offers_a) == [6, 6, 6]
    assert street.wait(300).judge.violations == 0
    assert not any(car.pauses for car in street.cars.arrived)


def test_a_charger_on_another_phase_than_planned_raises_an_alarm():
    street = site(mistakes={"C2": Mistake(phases="A")}).household(0, (8, 8, 20)).wait(30).arrive(0).wait(60)
    street.household(0, (8, 8, 12)).wait(60).arrive(2).wait(600)
    assert alarms(street) == {("L0", "meter-false")}
    assert street.judge.violations == 0


def test_a_pilot_charger_finds_out_a_dead_meter_when_its_car_starts():
    street = (
        site(wallbox="pilot").household(0, 12).wait(5).fault("meter-zero", "L0").wait(30).arrive().wait(300)
    )
    assert alarms(street) == {("L0", "meter-false")}
    assert street.judge.violations == 0


def test_no_reading_gives_the_chargers_more_than_the_rating_and_the_known_export(monkeypatch):
    monkeypatch.setattr(Trust, "judge", lambda *_: 0)
    street = site("sdm630", export_a=4).household(0, 9).fault("meter-reversed", "L0").arrive().wait(600)
    assert 25 < street.offers_a[:2].sum() <= 25 + 4


def test_a_meter_that_reads_zero_is_found_out_though_no_car_can_be_lowered():
    layout = one_line(25, Bay(0, 6))
    street = (
        faulty_street(layout, cars="real", headroom=0.02, meter="ct", wallbox="heidelberg").arrive().wait(60)
    )
    street.fault("meter-zero", "L0").household(0, 22).wait(120)
    assert (alarms(street), street.judge.violations) == ({("L0", "meter-false")}, 0)
