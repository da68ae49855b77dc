import itertools

import pytest

from fairamp_node.board.delays import CONTACT_CLOSE_MS, CONTACT_OPEN_MS


@pytest.mark.parametrize(("closed", "level"), [("low", 0), ("high", 1)])
def test_contact_starts_closed_closes_soon_and_ignores_bounces(machine, closed, level):
    contact = machine.load("contact").Contact({"operator_pin": 9, "operator_closed": closed})
    clock = (now % (1 << 30) for now in itertools.count((1 << 30) - 100))

    def hold(touching, length_ms):
        """Return when `closed` changed. An open contact leaves the pin to its pull."""
        machine.levels = {9: lambda: level} if touching else {}
        return [at for at in range(length_ms) if contact.poll(next(clock))]

    assert contact.closed
    assert hold(False, 1000) == [CONTACT_OPEN_MS]
    for _ in range(5):
        assert hold(True, CONTACT_CLOSE_MS - 1) == hold(False, 1) == []
    assert not contact.closed
    assert hold(True, 1000) == [CONTACT_CLOSE_MS]
    assert hold(False, CONTACT_OPEN_MS - 1) == hold(True, 1) == hold(False, CONTACT_OPEN_MS - 1) == []
    assert contact.closed
