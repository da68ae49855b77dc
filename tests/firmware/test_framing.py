"""Frames on a byte stream, and nodes that are fed anything at all."""

from array import array

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairamp_hil.decode import describe, payload_of
from fairamp_node.compat import ints
from fairamp_node.config import Config, ConfigError
from fairamp_node.wire import frames
from fairamp_node.wire.framing import CRC_TABLE, Port, crc16, wire_size
from street import Bay, Layout, Street

PAYLOADS = st.binary(min_size=1, max_size=40) | st.lists(st.integers(1, 255), min_size=250, max_size=600).map(
    bytes
)
MIXED = Layout((-1, 0), (30, 20), (Bay(1), Bay(1, phases="A"), Bay(0)))


def framed(payload):
    port = Port(0, len(payload))
    port.draft[: len(payload)] = payload
    port.send(len(payload))
    return bytes(port.wire[: port.pending])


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


def test_frames_of_version_1_keep_their_bytes():
    payload = bytes.fromhex("04023412070040" + "09e803" + "2003")
    assert payload_of(framed(payload)) == payload
    assert describe(framed(payload)) == "poll to 2 #7 roll 0 token 9 lease 1000 ms grants 8 A"
    assert framed(payload).hex() == "00060402341207094009e803200304b900"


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


@given(values=st.lists(st.sampled_from([0, 10, 8000, 80_000]), min_size=1, max_size=50), data=st.data())
def test_runs_of_currents_come_back_as_they_went(values, data):
    frame = bytearray(2 * len(values))
    end = frames.pack_runs(array("i", values), 0, len(values), frame, 0)
    skip = data.draw(st.integers(0, len(values) - 1))
    taken = ints(len(values) - skip)
    assert frames.unpack_runs(frame, 0, end, skip, taken, len(taken)) == len(taken)
    assert list(taken) == values[skip:]


@settings(max_examples=60)
@given(
    rule=st.sampled_from(["waterfill", "primal", "dual"]),
    cars=st.sampled_from(["ideal", "real"]),
    data=st.data(),
)
def test_no_bytes_make_a_node_raise_or_keep_it_from_recovering(rule, cars, data):
    """Frames with a good header and any content get past the CRC, to the code behind it."""
    street = Street(MIXED, rule, cars=cars, car_delay_s=0, every_cycle=True).arrive().wait(0.5)
    for _ in range(12):
        station = data.draw(st.sampled_from(street.rig.stations))
        body = data.draw(st.binary(max_size=30))
        node, now = station.node, station.tick(street.rig.time_us)
        if not station.is_charger and data.draw(st.booleans()):
            node._bus._polled = 0
            head = bytes([frames.HEAD | frames.REPORT, 1]) + node._bus._sequence.to_bytes(2, "little")
            receive = node.receive_down
        else:
            kind, address = data.draw(
                st.sampled_from([(0, station.spec.fields["address"]), (1, frames.EVERYONE)])
            )
            numbers = (station.spec.fields["plan"], node._uplink._sequence + 1 & 0xFFFF)
            head = bytes([frames.HEAD | kind, address]) + b"".join(n.to_bytes(2, "little") for n in numbers)
            receive = node.receive_up
        wire = data.draw(st.binary(max_size=8)) + framed(head[: data.draw(st.integers(1, 12))] + body)
        receive(wire, len(wire), now)
        street.wait(0.02)
        assert all(0 <= amps <= 32 for amps in street.offers_a)
    street.wait(3 * street.lease_s)
    assert all(station.node._uplink.lease.armed for station in street.rig.stations[1:])


@pytest.mark.parametrize(
    "change",
    [
        {"format": 2},
        {"role": "car"},
        {"rating_ma": 10_000_001},
        {"lease_ms": 1.5},
        {"children": [1]},
        {"phases": []},
    ],
)
def test_a_configuration_outside_the_limits_is_refused(change):
    fields = dict(Street(MIXED).plan.nodes[0].fields)
    Config(fields)
    with pytest.raises(ConfigError):
        Config(fields | change)
