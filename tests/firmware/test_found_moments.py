"""Moments that `fairamp stress` has found."""

from pathlib import Path

import pytest

import fairamp
from fairamp_node.charger.demand import Demand
from fairamp_node.line.gauge import Gauge
from fairamp_node.line.trust import Trust
from planted import plant
from street import Bay, Street, one_line

CASES = Path(__file__).parents[1] / "cases" / "found"
MOMENTS = {
    "true-meter-whose-charger-reboots-in-a-probe": {"meter": "ct", "start": "12:00", "minutes": 2},
    "cars-at-the-first-instant": {"meter": "sdm630", "start": "18:00", "minutes": 1},
    "raise-held-back-past-a-step": {"meter": "sdm630", "start": "12:00", "minutes": 1},
    "reversed-meter-above-a-pilot": {"meter": "sdm630", "start": "12:00", "minutes": 3},
    "pilot-step-as-an-offer-swings": {"meter": "sdm630", "start": "18:00", "minutes": 1},
    "true-meter-that-a-battery-holds-at-zero": {"meter": "sdm630", "start": "12:00", "minutes": 2},
    "true-meter-whose-probe-a-step-covers": {"meter": "sdm630", "start": "12:00", "minutes": 2},
    "pilot-raise-on-an-assumed-draw": {"meter": "sdm120", "start": "12:00", "minutes": 2},
    "pilot-step-before-a-start": {"meter": "em340", "start": "12:00", "minutes": 2},
    "ct-off-beside-a-stuck-car": {"meter": "ct", "start": "12:00", "minutes": 3},
    "step-between-a-rise-and-a-fall": {"meter": "p1", "start": "05:59", "minutes": 1},
    "true-meter-below-a-car-at-its-least": {"meter": "ct", "start": "08:14", "minutes": 2},
    "zero-reading-as-cars-are-raised": {"meter": "ct", "start": "08:14", "minutes": 2},
    "step-as-cars-start-on-a-slow-bus": {
        "grid": "ideal",
        "devices": "instant",
        "start": "16:00",
        "minutes": 1,
    },
    "step-that-a-later-report-explains": {
        "grid": "ideal",
        "devices": "instant",
        "start": "12:00",
        "minutes": 1,
    },
    "step-while-a-car-ramps": {"meter": "sdm120", "start": "12:00", "minutes": 1},
    "step-as-cars-fall-below-a-slow-meter": {
        "grid": "ideal",
        "meter": "em340",
        "start": "11:59",
        "minutes": 2,
        "rule": "primal",
    },
    "step-just-before-a-pilot-is-raised": {"meter": "p1", "start": "06:29", "minutes": 2},
    "true-meter-whose-car-stops-as-a-probe-ends": {"meter": "sdm630", "start": "12:00", "minutes": 2},
    "swapped-meter-above-a-one-phase-pilot": {
        "grid": "ideal",
        "meter": "ct",
        "start": "12:00",
        "minutes": 2,
        "rule": "primal",
    },
    "reversed-meter-above-restless-cars": {"meter": "sdm120", "start": "18:00", "minutes": 2},
    "pilot-dipped-by-a-node-below": {"meter": "sdm120", "start": "05:59", "minutes": 2},
    "true-meter-whose-car-leaves-as-a-load-comes": {"meter": "em340", "start": "18:00", "minutes": 2},
    "raise-before-a-cut-is-reported": {"grid": "ideal", "devices": "instant", "start": "12:00", "minutes": 1},
    "zero-reading-above-a-long-row": {"meter": "ct", "start": "12:00", "minutes": 2},
    "slow-reports-on-a-long-row": {"meter": "ct", "start": "12:00", "minutes": 1},
    "overload-that-ends-before-the-reports": {"meter": "em340", "start": "08:14", "minutes": 1},
    "swapped-meter-above-one-phase-pilots": {
        "grid": "ideal",
        "meter": "ct",
        "start": "12:00",
        "minutes": 2,
        "rule": "primal",
    },
    "true-meter-whose-press-a-step-covers": {"meter": "sdm630", "start": "12:00", "minutes": 2},
    "true-meter-whose-only-charger-dies": {
        "grid": "ideal",
        "devices": "instant",
        "start": "12:00",
        "minutes": 1,
    },
    "slow-reports-of-several-cuts": {"meter": "ct", "start": "12:00", "minutes": 1},
    "pilot-raises-held-back-in-a-row": {"meter": "p1", "start": "00:02", "minutes": 2},
    "contact-that-opens-after-a-step": {
        "grid": "ideal",
        "meter": "sdm630",
        "start": "12:00",
        "minutes": 1,
        "rule": "primal",
    },
    "true-meter-whose-last-report-is-lost": {"devices": "instant", "start": "12:00", "minutes": 1},
    "true-meter-that-shows-only-reactive-current": {"devices": "instant", "start": "07:00", "minutes": 2},
    "step-up-of-a-car-that-draws-beyond-its-offer": {
        "grid": "ideal",
        "devices": "instant",
        "start": "12:00",
        "minutes": 1,
    },
    "step-as-a-car-beyond-its-offer-is-raised": {
        "grid": "ideal",
        "devices": "instant",
        "start": "22:00",
        "minutes": 2,
    },
    "true-meter-that-falls-silent-in-a-probe": {"devices": "instant", "start": "17:59", "minutes": 1},
    "swapped-meter-whose-household-steps-after-the-cut": {
        "grid": "ideal",
        "meter": "ct",
        "start": "12:00",
        "minutes": 2,
        "rule": "primal",
    },
}


def run(name):
    """A case without a site of its own is on the car park."""
    files = {path.stem: path for path in (CASES / name).iterdir()}
    site = files.pop("site", "car-park")
    return fairamp.run(site, **MOMENTS[name], **files).summary


@pytest.mark.slow_except("true", "step", "pilot", "reversed", "swapped", "ct", "cars", "overload")
@pytest.mark.parametrize("name", MOMENTS)
def test_a_found_moment_has_no_violation_and_blames_only_a_meter_that_lies(name):
    summary = run(name)
    assert summary.violations == 0
    lies = any("meter-" in path.read_text() for path in (CASES / name).glob("faults.toml"))
    assert any(alarm.kind == "meter-false" for alarm in summary.alarms) == lies
    assert not any(alarm.kind == "overdraw" for alarm in summary.alarms) or "stuck" in name


@pytest.mark.parametrize("name", [name for name in MOMENTS if "beyond-its-offer" in name])
def test_a_raise_hides_what_a_car_draws_beyond_its_offer_unless_its_charger_tells_that(monkeypatch, name):
    monkeypatch.setenv("FAIRAMP_COMPILE", "never")
    plant(monkeypatch, Demand.count, "self.draw_ca - hold_ca if fresh else 0", "0")
    assert run(name).violations > 0


def lowest_offer_after_two_falls(at_s):
    """The wallbox may still report 32 A when the hold has fallen to 26 A, and the offer to 13 A."""
    street = Street(one_line(40, Bay(), Bay()), cars="real", meter="ct", wallbox="amtron")
    street.arrive(0).wait(at_s).household(0, 14).wait(2).arrive(1).wait(15)
    return min(amps for _, _, amps in street.offers)


def test_a_report_from_before_a_cut_is_not_taken_for_a_draw_beyond_the_offer(monkeypatch):
    moments_s = [21 + tenths / 10 for tenths in range(10)]
    assert min(map(lowest_offer_after_two_falls, moments_s)) == pytest.approx(13, abs=0.11)
    plant(monkeypatch, Demand.count, " if fresh else 0", "")
    assert min(map(lowest_offer_after_two_falls, moments_s)) < 12


def zero_reading_from(at_s):
    """The first probe runs from about second 41 to 48. The fall to zero must not pass for its answer."""
    street = Street(one_line(25, Bay(max_a=16)), cars="real", headroom=0.02, meter="p1", wallbox="pilot")
    return street.household(0, 5).arrive().wait(at_s).fault("meter-zero", "L0").household(0, 20).wait(70)


@pytest.mark.parametrize("at_s", [42, 46])
def test_a_meter_that_falls_to_zero_during_a_probe_is_found_in_time(monkeypatch, at_s):
    assert zero_reading_from(at_s).judge.violations == 0
    plant(monkeypatch, Trust._accept, "self._echo.reads_nothing()", "False")
    assert zero_reading_from(at_s).judge.violations > 0


def leave_after_a_step():
    """An unused offer hides part of a step. Before the reports are in, a car leaves and hides it again."""
    layout = one_line(50, *[Bay(max_a=16)] * 3)
    street = Street(layout, cars="real", headroom=0.02, meter="ct", wallbox="heidelberg")
    street.arrive(0, 1).arrive(2, car_wake_s=100).wait(10)
    return street.household(0, 45).wait(1.3).leave(1).wait(15)


def test_a_car_that_leaves_after_a_step_does_not_put_off_its_cut(monkeypatch):
    assert leave_after_a_step().judge.violations == 0
    plant(monkeypatch, Gauge.weigh, "if self._risen.fired(now):", "if self._risen.fired(now) and 0:")
    assert leave_after_a_step().judge.violations > 0


def step_beside_a_one_phase_car(meter, at_s, phases=1):
    """The node takes both cars to draw on B, so cutting them to 6 A seems to be enough."""
    street = Street(
        one_line(32, *[Bay(max_a=16)] * 2), cars="real", headroom=0.02, meter=meter, wallbox="pilot"
    )
    street.arrive(0, car_phases=phases).arrive(1).wait(at_s)
    return street.household(0, (0, 28, 0)).wait(20)


@pytest.mark.parametrize("at_s", [20, 20.31, 20.97])
@pytest.mark.parametrize("meter", ["ct", "sdm630", "p1"])
def test_a_cut_that_a_pilots_assumed_draw_makes_fall_short_is_made_up_in_time(meter, at_s):
    street = step_beside_a_one_phase_car(meter, at_s)
    assert street.judge.violations == 0
    assert max(spell.length_ms for spell in street.judge.overloads) > 10_000


def test_that_moment_is_a_violation_if_the_second_cut_waits_any_longer(monkeypatch):
    monkeypatch.setattr("fairamp_node.line.gauge._SHOWN_CUT_MS", 300)
    assert step_beside_a_one_phase_car("ct", 20).judge.violations > 0


@pytest.mark.parametrize(("meter", "bays"), [("ct", 2), ("sdm630", 1), ("p1", 1)])
def test_pilots_whose_first_cut_is_enough_are_not_paused(meter, bays):
    layout = one_line(16 * bays + 1, *[Bay(max_a=16)] * bays)
    street = Street(layout, cars="real", headroom=0.02, meter=meter, wallbox="pilot").arrive().wait(20)
    street.household(0, 6).wait(30)
    assert street.judge.violations == 0
    assert [car.pauses for car in street.cars.arrived] == [0] * bays
