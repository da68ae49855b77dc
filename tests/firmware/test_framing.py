"""Frames on a byte stream, and nodes that are fed anything at all."""

from functools import partial

import pytest
from cryptography.hazmat.primitives.ciphers.algorithms import AES
from cryptography.hazmat.primitives.cmac import CMAC
from hypothesis import given, settings
from hypothesis import strategies as st

import planted
from fairamp_hil.decode import describe, payload_of
from fairamp_hil.virtual.faults import Faults
from fairamp_node import terms
from fairamp_node.compat import ints, words
from fairamp_node.config import FORMAT, Config, ConfigError
from fairamp_node.wire import frames, records
from fairamp_node.wire.framing import CRC_TABLE, Port, crc16, wire_size
from fairamp_node.wire.seal import Seal
from street import Bay, Layout, Street
from wires import framed

PAYLOADS = st.binary(min_size=1, max_size=40) | st.lists(st.integers(1, 255), min_size=250, max_size=600).map(
    bytes
)
SPOILS = st.tuples(
    st.binary(max_size=8),
    st.sampled_from([None, None, None, bytes([frames.CUT, frames.EVERYONE])]),
    st.sampled_from([1, 2, 2, 3, 3, 6]),
    st.binary(max_size=40),
)
MIXED = Layout((-1, 0), (30, 20), (Bay(1), Bay(1, phases="A"), Bay(0)))


CURRENTS = st.integers(0, terms.MAX_CHARGER_CA)
THREE_READINGS = st.lists(st.integers(-(1 << 23), (1 << 23) - 1), min_size=3, max_size=3)
RECORDS = st.fixed_dictionaries(
    {
        records.SLOT: st.integers(0, terms.MAX_CHARGERS - 1),
        records.PHASES: st.integers(1, terms.ALL_PHASES),
        records.STUCK: st.integers(0, 1),
        records.HOLD: CURRENTS | st.just(600),
        **{records.DRAW + phase: CURRENTS | st.sampled_from([0, 600]) for phase in range(3)},
        records.COUNTED: CURRENTS | st.just(600),
        records.HAS_WANT: st.integers(0, 1),
        records.WANT: CURRENTS,
        records.RANK: st.integers(0, terms.LAST_RANK),
        records.CLAIM: st.integers(0, terms.MAX_CLAIM),
        records.LEAST: st.integers(0, 80).map(lambda amps: 100 * amps),
        records.WHY: st.integers(0, 255),
    }
).map(lambda fields: [fields[at] for at in range(records.FIELDS)])


def payloads_in(chunks, size=600):
    port = Port(size, 0)
    found = []
    for chunk in chunks:
        at = 0
        while at < len(chunk):
            at = port.feed(chunk, at, len(chunk))
            if port.length:
                found.append(bytes(port.frame[: port.length]))
    return found


def test_the_crc_is_modbus():
    assert crc16(b"123456789", 9, CRC_TABLE) == 0x4B37


def test_the_framing_keeps_the_bytes_of_version_1():
    payload = bytes.fromhex("04023412070040" + "09e803" + "2003")
    assert payload_of(framed(payload)) == payload
    assert framed(payload).hex() == "00060402341207094009e803200304b900"


def test_frames_of_version_3_keep_their_bytes():
    """A hail, a poll, and the answer to each. The tags are those of RFC 4493, by another's code."""
    key = bytes(range(16))
    parent, child = Seal(key, (0x10).to_bytes(8, "little")), Seal(key, (0x20).to_bytes(8, "little"))

    def closed(body, close, covered, words_for_it):
        draft = bytearray.fromhex(body).ljust(80, b"\0")
        length = close(draft, len(body) // 2)
        mac = CMAC(AES(key))
        mac.update(bytes.fromhex(covered))
        assert draft[length - 4 : length] == mac.finalize()[:4]
        assert covered.startswith(draft[: length - 4].hex())
        assert describe(framed(draft[:length])) == words_for_it
        return draft, length

    c1, c2, t1, t2 = (count.to_bytes(8, "little").hex() for count in (0x11, 0x12, 0x21, 0x22))
    hail, hailed, poll, report = "0c02803412", "0e0280", "0c020107e80300002003", "0e0200001c2003"
    assert child.open_hail(
        *closed(hail, lambda draft, _: parent.close_hail(draft), hail + c1, "hail to 2 plan 1234")
    )
    answer = closed(
        hailed, partial(child.close_report, hailed=True), hailed + t1 + c1 + t1, "report from 2 hailed"
    )
    assert parent.open_report(*answer, True) == 3
    said = "poll to 2 lease 1000 ms tight grants from slot 0: 8 A"
    assert child.open_poll(*closed(poll, parent.close_poll, poll + c2 + t1, said)) == 10
    said = "report from 2 | slot 0 on ABC hold 8 A draw 8/8/8 A"
    answer = closed(report, partial(child.close_report, hailed=False), report + c2 + t2, said)
    assert parent.open_report(*answer, False) == 7


def test_a_cut_and_a_refusal_keep_their_bytes():
    draft = bytearray(20)
    factors = {1: terms.WHOLE, 2: terms.WHOLE // 2, 4: 0}
    cut = draft[: frames.write_cut(draft, 7, factors, b"\1\2", True)]
    assert (cut.hex(), describe(framed(cut))) == (
        "0dff070020001000000102",
        "cut #7 factors 1 0.5 0 pauses 0 9",
    )
    assert frames.write_cut(draft, 7, factors, b"\1\2", False) == frames.CUT_SIZE
    refusal = draft[: frames.write_refusal(draft, 2, 0x1234)]
    assert (refusal.hex(), describe(framed(refusal))) == ("0f023412", "refusal from 2: its plan is 1234")


@given(noise=st.binary(max_size=800), payload=PAYLOADS, split=st.integers(0, 1400))
def test_after_noise_the_next_good_frame_is_taken(noise, payload, split):
    wire = framed(payload)
    assert len(wire) <= wire_size(len(payload))
    assert 0 not in wire[1:-1]
    stream = noise + wire
    assert payloads_in([stream[:split], stream[split:]])[-1] == payload


@given(payload=st.binary(min_size=4, max_size=40), bit=st.integers(0, 10_000))
def test_a_flipped_bit_never_gives_another_payload(payload, bit):
    wire = bytearray(framed(payload))
    wire[bit // 8 % len(wire)] ^= 1 << bit % 8
    assert set(payloads_in([wire])) <= {payload}


def test_a_frame_that_is_too_long_is_dropped():
    assert payloads_in([framed(b"\1" * 21), framed(b"\2" * 20)], size=20) == [b"\2" * 20]


@given(
    first=st.integers(0, terms.MAX_CHARGERS - 1),
    grants=st.lists(st.sampled_from([0, 1, 600]) | CURRENTS, min_size=1, max_size=records.WINDOW),
    room=st.integers(4, 140),
)
def test_as_many_grants_as_fit_come_back_as_they_went(first, grants, room):
    window = [first, len(grants), *grants]
    draft = bytearray(room)
    end = records.write_grants(window, draft, 0, room)
    assert window[1] >= min(len(grants), room // 2 - 1)
    taken = words(2 + records.WINDOW)
    count = records.read_grants(draft, 0, end, taken)
    assert taken[: 2 + count] == [first, window[1], *grants[: window[1]]]


@given(record=RECORDS)
def test_a_record_comes_back_as_it_went_and_only_whole(record):
    drawn = max(record[records.DRAW : records.DRAW + 3])
    record[records.COUNTED] = min(record[records.COUNTED], record[records.HOLD], drawn)
    draft = bytearray(1 + records.LONGEST_RECORD)
    end = records.write_record(record, draft, 1, len(draft))
    taken = ints(records.FIELDS)
    assert not records.write_record(record, bytearray(end - 1), 1, end - 1)
    assert not records.read_record(draft, 1, end - 1, taken)
    assert records.read_record(draft, 1, end, taken) == end
    told = records.FIELDS if record[records.HAS_WANT] else records.WANT
    assert taken[:told] == record[:told]


@given(prices=st.lists(st.integers(0, terms.MAX_PRICE), min_size=3, max_size=3))
def test_prices_come_back_as_they_went(prices):
    draft = bytearray(frames.POLL_SIZE + frames.PRICES_SIZE)
    assert frames.write_prices(draft, prices) == len(draft)
    assert [frames.price_of(draft, phase) for phase in range(3)] == prices


@given(
    readings=THREE_READINGS,
    capacities=THREE_READINGS,
    alarms=st.integers(0, 255),
    children=st.lists(st.integers(0, 3), min_size=terms.MAX_CHILDREN, max_size=terms.MAX_CHILDREN),
)
def test_a_note_comes_back_as_it_went(readings, capacities, alarms, children):
    note = bytearray(b"\xff" * records.NOTE_SIZE)
    records.write_note(note, readings, capacities, alarms)
    for child, state in enumerate(children):
        records.put_child(note, child, state)
    assert [records.reading_of(note, phase) for phase in range(3)] == readings
    assert [records.capacity_of(note, phase) for phase in range(3)] == capacities
    assert [records.child_of(note, child) for child in range(len(children))] == children
    assert (records.line_of(note, 0), records.alarms_of(note)) == (0, alarms)


@pytest.mark.slow
@settings(max_examples=60)
@given(
    rule=st.sampled_from(["waterfill", "primal", "dual"]),
    cars=st.sampled_from(["ideal", "real"]),
    data=st.data(),
)
def test_no_bytes_make_a_node_raise_or_keep_it_from_recovering(rule, cars, data):
    """No tag is checked meanwhile, so that frames with a good head get to the code behind it."""
    street = Street(MIXED, rule, Faults(), cars=cars, car_delay_s=0, every_cycle=True).arrive().wait(0.5)
    spoils = data.draw(st.lists(SPOILS, min_size=12, max_size=12))

    def spoil(master, wire, time_us):
        if not spoils:
            return None
        noise, head, kept, body = spoils.pop()
        payload = payload_of(wire)
        return [(0, noise + framed((head or payload)[:kept] + body))]

    street.injector.mangle = spoil
    with pytest.MonkeyPatch.context() as patch:
        planted.no_tags(patch)
        while spoils:
            assert all(0 <= amps <= 32 for amps in street.wait(0.02).offers_a)
        street.wait(0.05)
    street.wait(3 * street.lease_s)
    assert all(station.node._lease.term.armed for station in street.rig.stations[1:])


@pytest.mark.parametrize(
    "change",
    [
        {"format": FORMAT + 1},
        {"role": "car"},
        {"rating_ma": 10_000_001},
        {"lease_ms": 1.5},
        {"children": [1]},
        {"phases": []},
        {"phases": [8, 7, 7]},
        {"most_ma": [80_001] * 3},
        {"claims": [1]},
        {"release_ms": 10},
        {"address": terms.MAX_CHILDREN + 1},
        {"key": 5},
        {"child_keys": ["00" * 16]},
        {"child_keys": 5},
    ],
)
def test_a_configuration_outside_the_limits_is_refused(change):
    fields = dict(Street(MIXED).plan.nodes[0].fields)
    Config(fields)
    with pytest.raises(ConfigError):
        Config(fields | change)
