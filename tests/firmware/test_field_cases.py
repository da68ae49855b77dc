"""What owners of load managers report from real sites, on the flashed plan, through the public API."""

from pathlib import Path

import numpy as np
import pytest

import fairamp

CASES = Path(__file__).parents[1] / "cases" / "field"
PROBE_A = 0.31  # by which a car is lowered now and then, to test the meter


@pytest.fixture
def run(tmp_path):
    """Run a case from 10:00, with some of its text replaced. Every one must end with no violation."""

    def edited(name, edits):
        text = (CASES / name).read_text()
        for old, new in edits.items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    def run(site, minutes=60, edits=None, faults=None, **options):
        if faults:
            options["faults"] = edited(*faults)
        result = fairamp.run(edited(f"{site}.toml", edits or {}), start="10:00", minutes=minutes, **options)
        assert result.summary.violations == 0
        assert faults or not result.summary.alarms
        return result

    return run


@pytest.mark.parametrize(
    ("kind", "meter"),
    [("meter-zero", "ct"), ("meter-frozen", "ct"), ("meter-zero", "sdm630"), ("meter-reversed", "sdm630")],
)
def test_a_blind_meter_is_found_out_within_a_minute(run, kind, meter):
    faults = ("blind-meter.faults.toml", {'kind = "meter-zero"': f'kind = "{kind}"'})
    summary = run("blind-meter", faults=faults, meter=meter).summary
    assert summary.overload_seconds <= 60
    assert {(alarm.node, alarm.kind) for alarm in summary.alarms} == {("supply", "meter-false")}
    assert summary.pauses_max < 10


def test_modest_cars_keep_their_whole_offers(run):
    currents_a = run("modest-cars").currents_a[1:]
    assert currents_a.max(axis=0).tolist() == [14.5, 13.6]
    assert np.ptp(currents_a, axis=0).max() <= PROBE_A


def test_greedy_cars_lose_only_their_excess(run):
    summary = run("greedy-cars").summary
    assert summary.energy_kwh >= 0.95 * run("two-cars").summary.energy_kwh
    assert summary.pauses_max == 0
    assert summary.overload_seconds <= 36


@pytest.mark.slow_except("3", "6.7")
@pytest.mark.parametrize("off_s", [3, 4, 5, 6, 6.7, 7, 8, 9])
def test_a_small_rise_as_the_cars_start_pauses_none(run, off_s):
    result = run("rise-at-start", edits={"off_s = 6, on_s = 3594": f"off_s = {off_s}, on_s = {3600 - off_s}"})
    assert result.summary.pauses_max == 0
    assert (result.currents_a[0] >= 9).all()


@pytest.mark.slow_except("6")
@pytest.mark.parametrize("seconds", [4, 6, 15, 45])
def test_a_hob_overloads_the_line_only_briefly(run, seconds):
    summary = run("hob", edits={"off_s = 6, on_s = 6": f"off_s = {seconds}, on_s = {seconds}"}).summary
    assert summary.overload_seconds <= 60
    assert summary.pauses_max == 0
    assert summary.energy_kwh >= 4.6


def test_an_inrush_costs_little(run):
    result = run("inrush", 180)
    assert result.summary.energy_kwh >= 31
    assert (result.currents_a > 0).all()  # Each pause begins with a minute, and is over at its end.


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "least"), [(0.02, 0.9), (0.01, 0.95)])
def test_noise_costs_about_its_own_size(run, noise, least):
    summary = run("two-cars", 15, faults=("noise.faults.toml", {"0.02": str(noise)})).summary
    assert (summary.pauses_max, summary.alarms) == (0, ())
    assert summary.energy_kwh >= least * run("two-cars", 15).summary.energy_kwh


def test_a_car_on_a_timer_starts_within_a_minute(run):
    currents_a = run("timer-car", 120).currents_a[:, 0]
    assert not currents_a[:62].any()
    assert currents_a[62:].all()


@pytest.mark.slow
def test_a_car_on_a_timer_gets_its_turn_on_a_full_site(run):
    result = run("timer-car-on-a-full-site", 480)
    assert result.currents_a[62:182, 0].any()
    assert result.summary.pauses_max <= 8


def test_a_one_phase_car_gets_the_phase_that_it_uses(run):
    result = run("one-phase-car")
    assert result.currents_a[1:] == pytest.approx(16, abs=PROBE_A)
    assert result.line_a[-1, -1] == pytest.approx([16, 16, 16], abs=0.2 + PROBE_A)
    assert result.summary.pauses_max == 0
