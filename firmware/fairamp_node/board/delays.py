"""The drivers' times and steps. The host reads them too, since a plan must allow for them."""

from ..compat import const

WATCHDOG_MS = const(3000)  # of the board, and of a Heidelberg
BOOT_MS = const(1000)  # assumed, from a reset until main.py stops the outputs
PASS_US = const(5000)  # the longest that a node works between two looks at its buses
MODBUS_GAP_MS = const(100)  # between exchanges; the devices need more than the standard's 3.5 characters
WALLBOX_TIMEOUT_MS = const(150)
WALLBOX_TRIES = const(3)
AMTRON_HEARTBEAT_MS = const(10000)  # It stops once it has had none for so long.
SDM630_TIMEOUT_MS = const(300)
CT_STEPS = const(14482)  # the RMS of a sine that fills 12 bits, in tenths of a count
PILOT_SENSE_MS = const(50)
PILOT_AGREEING = const(3)  # readings before a state is believed
CONTACT_CLOSE_MS = const(20)
CONTACT_OPEN_MS = const(200)
