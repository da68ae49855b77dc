import math
import random
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fairamp_node.board import drivers

LINK = {"uart": 1, "tx": 4, "rx": 5, "direction": 6, "baud": 9600, "parity": None}
WIRING = {"modbus": LINK, "modbus_unit": 7}
FAULTS = ("exception", "crc", "silence")


def words(*values):
    return struct.unpack(f">{2 * len(values)}H", struct.pack(f">{len(values)}f", *values))


def readings(machine, device, amps, watts=(1, 1, 1), faults=(None,), volts=(230, 230, 230)):
    """Return, for each fault in turn, the readings of a second."""
    machine.device = device
    device.inputs = dict(enumerate(words(*volts, *amps, *watts)))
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
    thousandths = machine.load("modbus").thousandths

    @given(st.floats(-32767, 32767, width=32))
    def check(value):
        assert thousandths(*words(value)) == pytest.approx(abs(value) * 1000, abs=1)

    check()


@pytest.mark.parametrize("live", [3, 1])
@pytest.mark.parametrize("reversed_", [False, True])
def test_readings_count_only_with_the_high_word_first(machine, device, live, reversed_):
    machine.device = device
    meter = machine.load("sdm630").Driver(WIRING)
    draw = random.Random(1)
    now = taken = 0
    for asked in range(1, 101):
        volts = [draw.uniform(207, 253) if phase < live else 0 for phase in range(3)]
        amps = [draw.uniform(40, 60) if phase < live else 0 for phase in range(3)]
        sent = words(*volts, *amps, *(v * a for v, a in zip(volts, amps, strict=True)))
        device.inputs = {at ^ reversed_: word for at, word in enumerate(sent)}
        while len(device.requests) < asked:
            now += 10
            taken += meter.poll(now)
    assert taken == 0 if reversed_ else taken >= 97
    assert meter.fault == (drivers.MISCONFIGURED if reversed_ else drivers.NO_FAULT)
