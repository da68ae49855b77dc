import numpy as np
import pytest

from fairamp.errors import InputError
from fairamp.model.feeder import Feeder, Line, Load
from fairamp.model.readers import load_feeder
from fairamp.model.synthetic import default_sessions, draw_sessions, household_kw


@pytest.fixture(scope="module")
def streets():
    """(seed, home, minute) for twenty streets of 55 homes."""
    return np.array([[household_kw(f"LOAD{n}", seed) for n in range(55)] for seed in range(20)])


def homes(count, phases="ABC"):
    loads = tuple(Load(f"home{n}", "end", "B", np.zeros(1440)) for n in range(count))
    return Feeder("homes", "root", (Line("line", "root", "end", 100, phases=phases),), loads)


def test_generated_homes_have_the_statistics_of_ieees(streets):
    kwh, feeder_kw = streets.sum(axis=2) / 60, streets.sum(axis=1)
    assert kwh.mean() == pytest.approx(8.8, rel=0.05)
    assert np.median(kwh.min(axis=1)) == pytest.approx(1.8, abs=1)
    assert np.median(kwh.max(axis=1)) == pytest.approx(19.4, rel=0.15)
    assert np.median(streets) == pytest.approx(0.18, rel=0.15)
    assert np.median(streets.max(axis=2)) == pytest.approx(5.1, rel=0.15)
    assert streets.max(axis=(1, 2)).mean() == pytest.approx(14.7, rel=0.2)
    assert feeder_kw.max(axis=1).mean() == pytest.approx(57, rel=0.1)
    assert np.abs(np.diff(feeder_kw)).max(axis=1).mean() == pytest.approx(14, rel=0.2)
    assert streets.min() > 0


@pytest.mark.slow
def test_generated_homes_follow_ieees_through_the_day(streets, reference_data):
    measured = np.array([load.kw for load in load_feeder(reference_data / "ieee-european-lv").loads])
    by_hour = [kw.reshape(-1, 24, 60).mean(axis=(0, 2)) for kw in (streets, measured)]
    assert by_hour[0] == pytest.approx(by_hour[1], abs=0.07)


def test_demand_changes_in_steps(streets):
    steps = np.abs(np.diff(streets))
    assert (steps == 0).mean() > 0.85
    assert (steps > 1).sum(axis=2).mean() > 10


def test_a_profile_depends_only_on_name_and_seed():
    assert np.array_equal(household_kw("Home", -1), household_kw("HOME", -1))
    assert not np.array_equal(household_kw("Home", 1), household_kw("Home", 2))
    assert not np.array_equal(household_kw("Home", 1), household_kw("Next door", 1))


def test_default_sessions_are_the_papers():
    feeder = homes(55)
    sessions = default_sessions(feeder, seed=3)
    arrivals = [session.arrival for session in sessions]
    assert [session.load for session in sessions] == [load.name for load in feeder.loads]
    assert {(x.kwh, x.max_amps, x.phases, x.departure) for x in sessions} == {(24, 29, "ABC", None)}
    assert min(arrivals) == 17 * 60
    assert arrivals != sorted(arrivals)
    assert sessions == default_sessions(feeder, seed=3) != default_sessions(feeder, seed=4)


@pytest.mark.parametrize(("count", "minutes"), [(20, 19), (55, 54), (1000, 55)])
def test_cars_come_one_a_minute_or_fast_enough_to_fit_in_an_hour(count, minutes):
    feeder = homes(count)
    last = [max(x.arrival for x in draw_sessions(feeder, seed)) for seed in range(30)]
    assert np.mean(last) - 17 * 60 == pytest.approx(minutes, rel=0.1)


@pytest.mark.parametrize("phases", ["B", "AB"])
def test_a_charger_uses_only_phases_that_reach_it(phases):
    assert draw_sessions(homes(1, phases), seed=0)[0].phases == "B"


def test_a_larger_share_adds_homes_to_a_smaller_one():
    none, some, most = ({x.load for x in draw_sessions(homes(50), 1, share)} for share in (0, 0.2, 0.8))
    assert (len(none), len(some), len(most)) == (0, 10, 40)
    assert some < most


@pytest.mark.parametrize(
    ("count", "share", "message"), [(5, 1.5, "from 0 to 1"), (1001, 1, "1,000 chargers")]
)
def test_too_many_cars_are_refused(count, share, message):
    with pytest.raises(InputError, match=message):
        draw_sessions(homes(count), 0, share)
