"""The drivers' times. The host reads them too, since a plan must allow for them."""

from ..compat import const

WATCHDOG_MS = const(3000)  # of the board, and of a wallbox
MODBUS_GAP_MS = const(100)  # between exchanges; the devices need more than the standard's 3.5 characters
HEIDELBERG_TIMEOUT_MS = const(150)
HEIDELBERG_TRIES = const(3)
SDM630_TIMEOUT_MS = const(300)
PILOT_SENSE_MS = const(50)
PILOT_AGREEING = const(3)  # readings before a state is believed
