"""Written by fairamp flash."""

import os
import time

STAY_AT_REPL = "fairamp.repl"  # While this file exists, the next boot runs no node.

try:
    os.remove(STAY_AT_REPL)
except OSError:
    time.sleep_ms(1500)  # Ctrl-C works only until the node starts.
    from fairamp_node.board.loop import run

    run(STAY_AT_REPL)
