import pytest

LINK = {"uart": 1, "tx": 4, "rx": 5, "direction": 6, "baud": 115200, "parity": None}


@pytest.fixture
def rs485(machine):
    machine.step_us = 0
    return machine.load("rs485")


@pytest.mark.parametrize(
    ("settings", "bits"), [({}, 10), ({"parity": 0}, 11), ({"baud": 57600, "stop_bits": 2}, 11)]
)
def test_write_returns_at_once_and_the_bus_is_driven_until_the_last_bit_has_left(
    machine, rs485, settings, bits
):
    link = rs485.Rs485(LINK | settings, 100)
    assert machine.uart_settings["stop"] == settings.get("stop_bits", 1)
    length_us = 100 * bits * 1_000_000 // machine.uart_settings["baudrate"]
    assert link.poll() == 0
    link.write(bytearray(100), 100)
    assert link.poll() == pytest.approx(length_us, abs=100)
    machine.now_us += length_us
    assert all(link.poll() for _ in range(5))
    machine.now_us += 100
    assert (link.sending, machine.events) == (True, ["drive", "write"])
    assert [link.poll() for _ in range(4)] == [1, 1, 0, 0]  # The UART is late.
    assert (link.sending, machine.events) == (False, ["drive", "write", "sent", "release"])


def test_work_may_begin_only_if_it_ends_before_any_frame_does(machine, rs485):
    links = short, long = [rs485.Rs485(LINK, 200) for _ in range(2)]
    assert not rs485.ending_within(links, 5000)
    long.write(bytearray(200), 200)
    assert not rs485.ending_within(links, 5000)
    short.write(bytearray(10), 10)
    assert rs485.ending_within(links, 5000)
    machine.now_us += 1000
    assert [rs485.ending_within(links, 5000) for _ in range(3)] == [True, True, False]
    assert (short.sending, long.sending) == (False, True)
    machine.now_us += 12000
    assert rs485.ending_within(links, 5000)


def test_stopping_lets_the_frame_end_and_frees_the_bus(machine, rs485):
    link = rs485.Rs485(LINK, 100)
    link.write(bytearray(100), 100)
    machine.step_us = 100
    link.stop()
    assert machine.events[-2:] == ["sent", "release"]
    assert machine.now_us > 8680
