"""A stranger has the virtual buses, and one charger's key."""

from base64 import b64encode
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

import planted
from command import fairamp_run
from effort import examples
from fairamp.model.boards import keys
from fairamp.studies.reference import optimum
from fairamp_hil.decode import payload_of
from fairamp_hil.virtual.faults import MAX_DRIFT, Faults
from fairamp_node.config import Config, ConfigError
from fairamp_node.terms import OTHER_PARENT, WHOLE
from fairamp_node.ticks import NEVER, TICK_MASK
from fairamp_node.wire import frames
from fairamp_node.wire.tags import TAG_SIZE, Tagger
from stranger import COUNTS, NearTheWraps, Stranger, grants_poll, record_of
from street import Bay, Layout, Street, faulty_street, one_line
from wires import framed, kind_of, station_of

# C0 and C1 are below L1, and C2 is on the root's bus. C3, below L1, is stolen and has no car.
SITE = Layout((-1, 0), (40, 30), (Bay(1), Bay(1), Bay(0), Bay(1)))
HONEST = ("C0", "C1", "C2")
STOLEN = "C3"
FIELD = Path(__file__).parent.parent / "cases" / "field"

LINKS = st.sampled_from(["L1", *HONEST, STOLEN])
INDEX = st.integers(0, 1000)
SECONDS = st.sampled_from([0.02, 0.15, 0.4, 0.7, 1.05, 1.6])
CURRENTS = st.sampled_from([0, 600, 1500, 3200, 8000])
KINDS = st.sets(st.sampled_from(["hail", "poll", "cut", "report"]), min_size=1)
RECORDS = st.builds(
    record_of,
    slot=st.sampled_from([0, 0, 0, 1, 1023]),
    phases=st.integers(0, 7),
    stuck=st.integers(0, 1),
    hold=CURRENTS,
    draw=CURRENTS,
    has_want=st.just(1),
    want=CURRENTS,
    rank=st.sampled_from([0, 0xFFFF]),
    claim=st.sampled_from([0, 1, 0xFFFF]),
    least=CURRENTS,
)


def watched_street(layout=SITE, stolen=STOLEN, **more):
    street = Street(layout, **{"faults": Faults(), "every_cycle": True, **more})
    return street, Stranger(street, stolen)


class Meddling(RuleBasedStateMachine):
    @initialize(
        seed=INDEX,
        room=st.integers(1, 60),
        cars=st.sampled_from(["ideal", "ideal", "real"]),
        drift=st.sampled_from([0, MAX_DRIFT]),
    )
    def build(self, seed, room, cars, drift):
        faults = Faults(wrap=True, drift=drift)
        more = {"seed": seed, "runtime": NearTheWraps(room), "cars": cars, "car_delay_s": 0.5}
        self.street, self.stranger = watched_street(faults=faults, **more)
        self.has_lied = False
        self.street.loop.watchers.append(self)
        self.street.arrive(0).wait(0.5).arrive(1, 2).wait(1.5)

    # It watches the run, so that no offer is too brief to be seen.

    def offered(self, time_us, bay, before_ma, offer_ma):
        if offer_ma > before_ma and bay < len(HONEST):
            assert offer_ma <= self.stranger.granted_ma(HONEST[bay]), "an offer above its grant"

    def disturbed(self, time_us):
        pass

    def flowed(self, time_us, state, charging_a):
        pass

    def pass_time(self, seconds):
        self.street.wait(seconds * (3 if self.street.settings.cars == "real" else 1))

    @rule(line=st.integers(0, 1), amps=st.integers(0, 30), then=SECONDS)
    def switch_household(self, line, amps, then):
        self.street.household(line, amps)
        self.pass_time(then)

    @rule(bay=st.integers(0, 2), then=SECONDS)
    def swap_car(self, bay, then):
        (self.street.leave if self.street.cars.parked[bay] else self.street.arrive)(bay)
        self.pass_time(then)

    @rule(name=st.just("L0") | LINKS, then=SECONDS)
    def reboot(self, name, then):
        self.street.fault("reboot", name)
        self.pass_time(then + 0.6)

    @rule(name=LINKS, seconds=SECONDS, kinds=KINDS, then=SECONDS)
    def withhold(self, name, seconds, kinds, then):
        self.stranger.withhold(name, seconds * self.street.lease_s * 2, kinds)
        self.pass_time(then)

    @rule(name=LINKS, random=st.randoms(use_true_random=True))
    def deliver_out_of_order(self, name, random):
        withheld = self.stranger.links[name].withheld
        random.shuffle(withheld)
        self.play(name, withheld[:12])
        withheld.clear()

    @rule(elsewhere=LINKS, random=st.randoms(use_true_random=True))
    def replay(self, elsewhere, random):
        """Play polls that have had grants, among other frames, on their own bus and on another."""
        for name, link in self.stranger.links.items():
            chosen = [
                each for said, each in link.recorded.items() if "grants" in said or random.random() < 0.1
            ]
            random.shuffle(chosen)
            self.play(name, chosen[:8])
            self.play(elsewhere, chosen[8:10])

    def play(self, name, payloads):
        for payload in payloads:
            self.stranger.send(name, payload)
            self.street.wait(0.007)

    @rule(name=LINKS, seconds=SECONDS, kinds=KINDS, back=st.integers(1, 12), bits=st.integers(1, 255))
    def alter(self, name, seconds, kinds, back, bits):
        def change(payload):
            altered = bytearray(payload)
            if kind_of(payload) in kinds:
                altered[max(len(payload) - TAG_SIZE + 1 - back, frames.FLAGS_AT)] ^= bits
            return bytes(altered)

        self.stranger.meddle(name, seconds, change)
        self.pass_time(seconds / 2)

    @rule(name=LINKS, grant_ca=CURRENTS)
    def forge_a_poll(self, name, grant_ca):
        self.has_lied = self.has_lied or name == STOLEN
        self.stranger.send_poll(name, grants_poll(self.stranger.links[name].child.place + 1, grant_ca))
        self.street.wait(0.03)

    @rule(
        name=st.just(STOLEN) | LINKS, seconds=SECONDS, record=RECORDS, flags=st.integers(0, 7), then=SECONDS
    )
    def forge_reports(self, name, seconds, record, flags, then):
        self.has_lied = self.has_lied or name == STOLEN
        self.stranger.answer_for(name, 3 * seconds, record, flags)
        self.pass_time(then)

    @rule(
        name=LINKS,
        number=st.integers(0, 255),
        factor=st.sampled_from([0, WHOLE // 2, WHOLE, 0xFFFF]),
        pauses=st.binary(max_size=1),
    )
    def forge_a_cut(self, name, number, factor, pauses):
        draft = bytearray(16)
        self.play(name, [draft[: frames.write_cut(draft, number, [factor] * 8, pauses, True)]])

    @rule(name=LINKS, head=st.integers(0, 15), body=st.binary(min_size=2, max_size=20))
    def forge_anything(self, name, head, body):
        self.play(name, [bytes([head, self.stranger.links[name].child.place + 1]) + body])

    @invariant()
    def no_offer_is_above_its_grant(self):
        for bay, name in enumerate(HONEST):
            assert self.street.offers_a[bay] * 1000 <= self.stranger.granted_ma(name) + 0.1, (
                "an offer above its grant"
            )

    @invariant()
    def no_violation(self):
        assert self.street.judge.violations == 0, "a violation"

    @rule()
    def go_away(self):
        """A stolen charger's false draws can cost a meter its trust, and it may keep a forged grant."""
        street = self.street
        self.stranger.leave()
        if street.settings.cars == "ideal" and not self.has_lied:
            street.wait(3 * street.lease_s)
            np.testing.assert_allclose(street.draws_a, optimum(street.problem()), atol=0.1)


SETTINGS = settings(stateful_step_count=25, max_examples=examples(8, 30))


@pytest.mark.search
def test_a_stranger_raises_no_offer_and_causes_no_violation():
    run_state_machine_as_test(Meddling, settings=SETTINGS)


@pytest.mark.slow
@pytest.mark.parametrize("disable", [planted.no_tags, planted.no_freshness, planted.one_key_for_all])
def test_a_stranger_gets_through_without_tags_freshness_or_keys_of_each_links_own(disable, monkeypatch):
    disable(monkeypatch)
    with pytest.raises(AssertionError, match=r"an offer above its grant|a violation"):
        run_state_machine_as_test(
            Meddling, settings=settings(SETTINGS, max_examples=30, report_multiple_bugs=False)
        )


def test_counts_and_cut_numbers_wrap_without_a_missed_poll():
    street, stranger = watched_street(runtime=NearTheWraps(30))
    link = stranger.links["C0"]
    assert COUNTS - 30 < link.challenge < COUNTS
    street.arrive(0, 1, 2).wait(1)
    missed = [station.node._bus.missed for station in street.rig.stations if station.children]
    for amps in (5, 10, 15, 20):
        assert street.household(1, amps).wait(0.015 + 0.02).draws_a[:2].sum() <= 30 - amps
        street.wait(0.5)
    assert min(link.challenge, link.token) > COUNTS
    assert {0xFF, 0} <= {each[frames.NUMBER_AT] for each in link.recorded.values() if kind_of(each) == "cut"}
    assert missed == [station.node._bus.missed for station in street.rig.stations if station.children]


@pytest.mark.parametrize(("late_ms", "offer_ma"), [(0, 20_000), (TICK_MASK + 1, 0)])
def test_a_withheld_poll_is_worthless_when_the_ticks_have_come_round(late_ms, offer_ma):
    street, stranger = watched_street(one_line(20, Bay(), Bay()), "C1")
    withheld = []

    def from_the_first_grant(payload):
        if withheld or (kind_of(payload) == "poll" and len(payload) > frames.BARE_POLL_SIZE):
            return withheld.append(payload)
        return payload

    stranger.meddle("C0", 10, from_the_first_grant)
    street.arrive(0)
    while not withheld:
        street.wait(0.001)
    charger = station_of(street, "C0")
    now = charger.tick(street.rig.time_us)
    for gone_ms in range(0, late_ms, NEVER):
        charger.node.step(now + gone_ms & TICK_MASK)
    wire = framed(withheld[0])
    charger.node.receive_up(wire, len(wire), now + late_ms & TICK_MASK)
    assert charger.node.limit_ma == offer_ma


@pytest.mark.parametrize("rebooted", ["L0", "C0"])
def test_a_recording_of_a_whole_boot_is_worthless_after_the_next(rebooted):
    street, stranger = watched_street(one_line(20, Bay(), Bay()), "C1")
    street.arrive(0).wait(0.5)
    assert street.offers_a[0] == 20
    recording = [payload_of(data) for _, sender, data in street.rig.recent]
    stranger.withhold("C0", 100, ("hail", "poll", "report"))
    street.fault("reboot", rebooted).arrive(1).wait(3)
    since = len(street.offers)
    for payload in recording:
        stranger.send("C0", payload)
        street.wait(0.005)
    assert not [amps for _, bay, amps in street.offers[since:] if bay == 0]


@pytest.mark.parametrize(("name", "offer_a"), [(STOLEN, 32), ("C0", 0)])
def test_a_stolen_key_grants_to_its_own_charger_and_not_to_the_neighbour(name, offer_a):
    street, stranger = watched_street()
    street.household(1, 30).wait(1).arrive(0, 3).wait(1.05)
    stranger.send_poll(name, grants_poll(station_of(street, name).place + 1, 3200))
    assert street.wait(0.001).offers_a.max() == offer_a


@pytest.mark.parametrize(("name", "slot"), [("C0", 0), (STOLEN, 1), (STOLEN, 1023)])
def test_a_stolen_key_cannot_report_that_the_neighbour_has_let_go(name, slot, monkeypatch):
    def offers_a():
        street, stranger = watched_street(one_line(20, Bay(), Bay(), Bay(), Bay()))
        street.arrive(0).wait(1.05)
        stranger.answer_for(name, 1, record_of(slot=slot, phases=7, has_want=1))
        return list(street.wait(0.3).offers_a)

    assert offers_a() == [20, 0, 0, 0]
    if name == "C0":
        planted.one_key_for_all(monkeypatch)
        assert offers_a() != [20, 0, 0, 0]


def test_a_forged_frame_of_another_version_leaves_no_alarm():
    street, stranger = watched_street()
    charger = station_of(street.arrive(0).wait(1.05), "C0")
    stranger.send("C0", bytes([frames.POLL + 4, charger.place + 1, 0, 0]))
    street.wait(0.001)
    assert charger.node.alarms() == OTHER_PARENT
    assert street.wait(1).offers_a[0] == 30
    assert charger.node.alarms() == 0


@pytest.mark.parametrize("fallback_a", [0, 2])
@pytest.mark.parametrize(("name", "cut_off"), [("C2", [2]), ("L1", [0, 1, 3])])
def test_a_node_with_the_wrong_key_gets_no_current_and_the_alarm_says_so(name, cut_off, fallback_a):
    def edit(fields):
        return fields | {"key": "5a" * 16} if fields["name"] == name else fields

    street = Street(SITE, edit=edit, fallback_a=fallback_a).arrive().wait(5)
    assert [bay for bay in range(4) if not street.offers_a[bay]] == cut_off
    assert {alarm[1:] for alarm in street.rig.alarms} == {(name, "wrong-key")}


def test_a_node_that_is_cut_off_is_called_silent():
    street = faulty_street(SITE).arrive().wait(1).fault("cut", "C2").wait(2)
    assert {alarm[1:] for alarm in street.rig.alarms} == {("C2", "silent")}


def test_no_secret_or_key_is_in_what_a_run_writes_or_says(tmp_path, monkeypatch, capsys):
    """The run has violations, so that their frames are told too."""
    keyed = []
    make = Tagger.__init__
    monkeypatch.setattr(Tagger, "__init__", lambda tagger, key: (keyed.append(key), make(tagger, key))[1])
    planted.meter_reads_nothing(monkeypatch)
    keys.make_secret(keys.default_path())
    site = ("--feeder", FIELD / "two-cars.toml", "--grid", "ideal", "--start", "10:00", "--minutes", 2)
    assert fairamp_run(*site, "--faults", "harsh", "--trace", "--out", tmp_path) == 1
    files = {path.name: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert {"trace.txt", "report.html", "summary.json"} <= set(files)
    hidden = {key for key in keyed if any(key)} | {keys.load_secret(keys.default_path()).value}
    assert len(hidden) == 3
    for content in (*files.values(), "".join(capsys.readouterr()).encode()):
        for value in hidden:
            forms = (value, value.hex().encode(), value.hex().upper().encode(), b64encode(value)[:20])
            assert not any(form in content for form in (*forms, repr(value)[2:-1].encode()))


@pytest.mark.parametrize(
    "change", [{"key": "5a" * 15}, {"key": "5a" * 15 + "zz"}, {"child_keys": ["5a" * 16]}]
)
def test_a_refused_key_is_not_quoted(change):
    fields = Street(SITE).rig.stations[0].spec.fields
    with pytest.raises(ConfigError) as refusal:
        Config(fields | change)
    assert "5a5a" not in str(refusal.value)
