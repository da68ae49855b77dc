"""Written by fairamp flash."""

import os
import time

from machine import Pin

OUTPUT_PINS = ()  # filled in for each board
STAY_AT_REPL = "fairamp.repl"  # While this file exists, the next boot runs no node.

# An esp32's watchdog leaves the pilot signal running, and a transceiver driving its bus.
for pin in OUTPUT_PINS:  # type: ignore[var-annotated]
    Pin(pin, Pin.OUT, value=0)

try:
    os.remove(STAY_AT_REPL)
except OSError:
    time.sleep_ms(1500)  # Ctrl-C works only until the node starts.
    from fairamp_node.board.loop import run

    run(STAY_AT_REPL)
