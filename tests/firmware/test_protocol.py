"""The safety protocol. Each mechanism has a scenario that it passes, and that fails once it is taken out."""

import pytest

from fairamp_hil.virtual.faults import Faults
from fairamp_node import uplink
from fairamp_node.line.bus import Bus
from fairamp_node.line.gauge import Gauge
from fairamp_node.safety.ledger import Ledger
from fairamp_node.slots import Slots
from fairamp_node.ticks import NEVER
from fairamp_node.wire import frames
from interleavings import RATING_MA, ROOT, Bounds, Search, configs
from street import Bay, Layout, Street, faulty_street, one_line

TWO_LEVELS = Layout((-1, 0), (20, 100), (Bay(1), Bay(0)))  # C0 is below L1, and C1 is on the root's bus.


def without_ledger(monkeypatch):
    monkeypatch.setattr(Ledger, "_room_ma", lambda self, mask: NEVER)
    begin_raising = Ledger.begin_raising
    monkeypatch.setattr(
        Ledger,
        "begin_raising",
        lambda self, capacity_ma: (begin_raising(self, capacity_ma), setattr(self, "settling", False)),
    )


def without_echo(monkeypatch):
    monkeypatch.setattr(uplink.Uplink, "_lease_left", lambda self, lease_ms, echoed, now: lease_ms)


def without_nesting(monkeypatch):
    """A line node goes on renewing its children's grants when its own lease has run out."""
    monkeypatch.setattr(Bus, "_own_lease_ms", lambda self, now: NEVER)


def without_quiet_boot(monkeypatch):
    boot = uplink.Uplink.__init__

    def boot_at_once(self, config, slots, now, seed):
        boot(self, config, slots, now, seed)
        self.quiet.start(now, 0)

    monkeypatch.setattr(uplink.Uplink, "__init__", boot_at_once)


def highest_sum_of_offers_a(street):
    offers_a = [0] * len(street.sessions)
    sums_a = []
    for _, bay, amps in street.offers:
        offers_a[bay] = amps
        sums_a.append(sum(offers_a))
    return max(sums_a)


def parked(layout=TWO_LEVELS):
    """The far car has all 20 A. It draws next to nothing, so that no meter sees what it is offered."""
    street = faulty_street(layout).arrive(0)
    street.cars.parked[0].limit_ma = 10
    return street.wait(1)


def arrival():
    return parked().fault("cut-down", "C0", 0.4).arrive(1).wait(3)


def late_grant():
    street = parked(one_line(20, Bay(), Bay()))
    mangle = street.injector.mangle
    held_back = []

    def delay_one_poll(master, data, time_us):
        if data[2:4] == bytes((frames.HEAD | frames.POLL, 1)) and not held_back:
            held_back.append(data)
            return [(int(0.6e6 * street.lease_s), data)]
        return [] if data[3] in (1, frames.EVERYONE) else mangle(master, data, time_us)

    street.injector.mangle = delay_one_poll
    return street.fault("cut-up", "C0", 10).arrive(1).wait(4)


def two_cuts():
    street = parked().fault("cut", "L1", 10).arrive(1)
    return street.wait(0.7 * street.lease_s).fault("cut", "C0", 10).wait(4)


def restart():
    """Twice, which with these seeds makes the root's new frames count as later than its old ones."""
    return parked().fault("cut", "L1", 10).fault("reboot", "L0").fault("reboot", "L0").arrive(1).wait(4)


MECHANISMS = [
    (arrival, without_ledger),
    (late_grant, without_echo),
    (two_cuts, without_nesting),
    (restart, without_quiet_boot),
]


@pytest.mark.parametrize(("scenario", "disable"), MECHANISMS)
def test_each_mechanism_is_what_keeps_its_scenario_within_capacity(scenario, disable, monkeypatch):
    street = scenario()
    assert highest_sum_of_offers_a(street) <= 20
    assert street.offers_a[1] >= 10
    disable(monkeypatch)
    assert highest_sum_of_offers_a(scenario()) > 20


def test_no_interleaving_with_one_fault_overloads():
    outcome = Search(Bounds(faults=1)).run()
    assert outcome.violation is None
    assert {(RATING_MA, 0), (RATING_MA // 2, RATING_MA // 2), (0, RATING_MA)} <= outcome.offers
    print(f"{outcome.states:,} states")


def test_the_search_finds_the_overload_of_a_node_without_a_ledger(monkeypatch):
    without_ledger(monkeypatch)
    assert Search(Bounds(faults=1)).run().violation


def test_a_hold_that_is_reported_after_its_release_is_not_granted_again():
    config = configs()[ROOT]
    ledger = Ledger(config, Slots(config.phases))
    for slot in (0, 1):
        ledger.take_current(slot, RATING_MA, 0, 0, 0)
    ledger.target_ma[0] = RATING_MA // 2
    ledger.begin_raising([RATING_MA] * 3)
    assert not ledger.raise_within(0, 0)
    ledger.take_current(1, 7000, 0, 0, 0)
    ledger.begin_raising([RATING_MA] * 3)
    assert ledger.raise_within(0, 0)
    assert ledger.grant_ma[0] == RATING_MA - 7000


def test_a_charger_that_loses_its_parent_stops_within_a_lease():
    street = faulty_street(TWO_LEVELS).arrive().wait(1).fault("dead", "L1")
    assert street.wait(street.lease_s).offers_a[0] == 0
    assert list(street.wait(street.lease_s).offers_a) == [0, 20]


def test_those_in_reach_make_room_for_a_lost_hold():
    street = faulty_street(Layout((-1, 0), (40, 100), (Bay(1), Bay(0)))).arrive().wait(1)
    street.fault("cut", "C0").wait(0.7 * street.lease_s).household(0, 15).wait(0.1)
    assert street.offers_a[0] == 20
    assert street.offers_a[1] <= 5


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
    assert wrapping.offers == steady.offers


@pytest.mark.parametrize("fallback_a", [0, 2])
def test_a_node_from_another_plan_gets_no_current_and_is_reported(fallback_a):
    def edit(fields):
        return {**fields, "plan": fields["plan"] ^ 1} if fields["name"] == "C1" else fields

    street = Street(one_line(20, Bay(), Bay()), edit=edit, fallback_a=fallback_a).arrive().wait(5)
    assert list(street.offers_a) == [20 - fallback_a, 0]
    assert street.rig.strangers() == [("L0", "C1")]


def test_a_node_of_another_version_gets_no_current_and_is_reported(monkeypatch):
    street = Street(one_line(20, Bay(), Bay()), every_cycle=True)
    stranger = street.rig.stations[2].node
    receive = stranger.receive_up

    def receive_as_the_next_version(data, count, now):
        with monkeypatch.context() as patch:
            patch.setattr(frames, "VERSION", frames.VERSION + 1)
            patch.setattr(uplink, "HEAD", frames.VERSION << 2)
            receive(data, count, now)

    stranger.receive_up = receive_as_the_next_version
    assert list(street.wait(3).arrive().wait(3).offers_a) == [20, 0]
    assert street.rig.strangers() == [("L0", "C1")]


def test_a_line_with_room_puts_off_its_roll_calls_and_still_yields_all_its_capacity(monkeypatch):
    street = Street(one_line(400, Bay(), Bay())).arrive().wait(2)
    rolls = []
    call_roll = Bus.call_roll
    monkeypatch.setattr(Bus, "call_roll", lambda bus, now: (rolls.append(now), call_roll(bus, now)))
    for amps in (5, 1, 6, 2):
        street.household(0, amps).wait(1)
    assert not rolls
    assert street.household(0, 360).wait(1).draws_a.tolist() == [20, 20]
    assert street.household(0, 350).wait(1).draws_a.tolist() == [25, 25]
    assert rolls
    assert street.judge.violations == 0


@pytest.mark.parametrize("cars", ["ideal", "real"])
def test_a_lapsed_charger_does_not_resume_into_a_load_that_rose_meanwhile(cars, monkeypatch):
    street = faulty_street(one_line(40, Bay(), Bay()), cars=cars, car_delay_s=0).arrive().wait(12)
    assert street.draws_a.tolist() == [20, 20]
    with monkeypatch.context() as lossy:  # Heavy loss on a deep tree draws a roll call out, and a release.
        lossy.setattr(Gauge, "roll_answered", lambda gauge: None)
        lossy.setattr(Ledger, "release", lambda ledger, first, last: None)
        street.fault("reboot", "C0").household(0, 4).wait(2)
    assert not street.judge.overloads
    assert street.wait(20).draws_a.tolist() == [18, 18]
