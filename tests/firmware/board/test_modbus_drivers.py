import math
import struct
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairamp_node.board import delays
from fairamp_node.charger.demand import PLUGGED, REQUESTING, UNPLUGGED
from fairamp_node.config import Config
from fairamp_node.wire import frames
from fairamp_node.wire.framing import Port

LINK = {"uart": 1, "tx": 4, "rx": 5, "direction": 6, "baud": 19200, "parity": 0}
WIRING = {"modbus": LINK, "modbus_unit": 7}
FAULTS = ("exception", "crc", "silence")
LIMIT = 261
FOLLOW_MS = 6000
REQUEST_MS = delays.HEIDELBERG_TIMEOUT_MS + delays.MODBUS_GAP_MS


def charger_config(phases):
    fields = {"format": 1, "role": "charger", "rule": "waterfill", "plan": 0, "address": 1, "max_ma": 16000}
    return Config(
        fields | {"phases": [phases], "lease_ms": 1000, "release_ms": 11000, "follow_ms": FOLLOW_MS}
    )


class Wallbox:
    def __init__(self, machine, device, phases=7):
        machine.device = device
        self.driver = machine.load("heidelberg").Driver(charger_config(phases), WIRING)
        self.now = (1 << 30) - 1500  # The ticks wrap during each test.
        self.run(1000, 0)

    def run(self, length_ms, limit_ma):
        for _ in range(length_ms):
            self.now = (self.now + 1) % (1 << 30)
            self.driver.poll(limit_ma, self.now)


def test_wallbox_is_made_to_stop_by_itself_before_it_gets_any_current(machine, device):
    box = Wallbox(machine, device)
    assert device.holdings == {LIMIT: 0, 262: 0, 257: delays.WATCHDOG_MS, 258: 4, 259: 1}
    assert device.requests[0] == (LIMIT, 0)
    assert box.driver.working


def test_transceiver_drives_the_bus_from_before_the_first_byte_to_after_the_last(machine, device):
    Wallbox(machine, device)
    assert machine.events == ["drive", "write", "sent", "release"] * len(device.requests)


def test_wallbox_gets_each_limit_rounded_down_to_one_that_it_takes(machine, device):
    box = Wallbox(machine, device)
    for limit_ma, tenths in ((12399, 123), (5999, 0), (6000, 60), (32000, 160), (0, 0)):
        box.run(REQUEST_MS, limit_ma)
        assert device.holdings[LIMIT] == tenths


@pytest.mark.parametrize(
    ("wired", "registers", "sensed"),
    [
        (7, (2, 0, 0, 0), (UNPLUGGED, 0, 7)),
        (7, (5, 0, 1, 0), (PLUGGED, 0, 7)),
        (7, (7, 158, 151, 160), (REQUESTING, 15100, 7)),
        (7, (7, 100, 2, 0), (REQUESTING, 10000, 1)),
        (4, (7, 100, 0, 0), (REQUESTING, 10000, 4)),
        (7, (9, 0, 0, 0), (UNPLUGGED, 0, 7)),
    ],
)
def test_wallbox_tells_the_state_and_the_least_draw(machine, device, wired, registers, sensed):
    device.inputs = dict(enumerate(registers, 5))
    driver = Wallbox(machine, device, wired).driver
    assert (driver.state, driver.draw_ma, driver.phases) == sensed


@pytest.mark.parametrize("fault", FAULTS)
def test_one_failed_request_is_repeated_and_does_not_stop_the_car(machine, device, fault):
    device.inputs = {5: 7}
    box = Wallbox(machine, device)
    device.fault = fault
    box.run(REQUEST_MS, 10000)
    device.fault = None
    box.run(2 * REQUEST_MS, 10000)
    assert device.requests.count((LIMIT, 100)) == 2
    assert (box.driver.working, box.driver.state, device.holdings[LIMIT]) == (True, REQUESTING, 100)


@pytest.mark.parametrize("fault", FAULTS)
def test_failing_wallbox_is_told_0_a_left_to_its_watchdog_and_then_set_up_again(machine, device, fault):
    device.inputs = {5: 7, 6: 160}
    box = Wallbox(machine, device)
    box.run(500, 16000)
    device.fault = fault
    box.run((1 + delays.HEIDELBERG_TRIES) * REQUEST_MS, 8000)  # the delay that a plan allows for
    assert (box.driver.working, box.driver.state, box.driver.draw_ma) == (False, UNPLUGGED, 0)
    assert device.requests[-1] == (LIMIT, 0)

    device.fault = None
    device.requests.clear()
    device.holdings.clear()
    box.run(delays.WATCHDOG_MS + FOLLOW_MS - REQUEST_MS, 0)
    assert not device.requests
    assert not box.driver.working
    box.run(1500, 0)
    assert box.driver.working
    assert device.holdings[257] == delays.WATCHDOG_MS


def test_charger_whose_wallbox_is_in_doubt_acknowledges_nothing(machine, monkeypatch):
    role = machine.load("charger")
    parent = Port(0, frames.POLL_SIZE)
    bus = Mock(received=parent.wire)
    outlet = Mock(state=UNPLUGGED, draw_ma=0, phases=7)
    monkeypatch.setattr(role, "Rs485", lambda *_: bus)
    board = role.Board(charger_config(7), {"up": LINK}, Mock(Driver=lambda *_: outlet), 0, 0)
    bus.read.return_value = 0
    board.step(20000)  # The quiet boot ends.
    for sequence, working in enumerate((True, False, True), 1):
        outlet.working = working
        parent.draft[:5] = frames.HEAD | frames.POLL, 1, 0, 0, sequence
        parent.send(frames.POLL_SIZE)
        bus.read.return_value = parent.pending
        bus.write.reset_mock()
        board.step(20000 + sequence)
        assert bus.write.called == working


def test_stopping_takes_the_wallbox_to_0_a(machine, device):
    box = Wallbox(machine, device)
    box.run(500, 16000)
    box.driver.stop()
    assert device.holdings[LIMIT] == 0


def words(*values):
    return struct.unpack(f">{2 * len(values)}H", struct.pack(f">{len(values)}f", *values))


def readings(machine, device, amps, watts=(1, 1, 1), faults=(None,)):
    """Return, for each fault in turn, the readings of a second."""
    machine.device = device
    device.inputs = dict(enumerate(words(*amps, *watts), 6))
    meter = machine.load("sdm630").Driver(WIRING)
    found = []
    for second, device.fault in enumerate(faults):
        found.append([tuple(meter.reading_ma) for now in range(1000) if meter.poll(1000 * second + now)])
    return found


def test_meter_gives_currents_with_the_sign_of_their_power(machine, device):
    [found] = readings(machine, device, (12.5, 80.25, 3), watts=(2875, -18000, -0.0), faults=["noise"])
    assert set(found) == {(12500, -80250, 3000)}
    assert len(found) >= 5


@pytest.mark.parametrize("fault", FAULTS)
def test_failing_meter_gives_no_reading_until_it_recovers(machine, device, fault):
    during, after = readings(machine, device, (1, 2, 3), faults=[fault, None])
    assert during == []
    assert set(after) == {(1000, 2000, 3000)}


@pytest.mark.parametrize("amps", [math.nan, math.inf, 1e9])
def test_meter_value_that_is_no_current_gives_no_reading(machine, device, amps):
    assert readings(machine, device, (1, amps, 3)) == [[]]


def test_floats_are_decoded_to_within_a_thousandth(machine):
    thousandths = machine.load("sdm630").thousandths

    @given(st.floats(-32767, 32767, width=32))
    def check(value):
        assert thousandths(*words(value)) == pytest.approx(abs(value) * 1000, abs=1)

    check()
