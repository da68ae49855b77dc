"""Meters, wallboxes and the serial lines to them."""

from ...compat import const

# A driver's `fault`: why its device is not in use.
NO_FAULT = const(0)
SILENT = const(1)  # It does not answer, or not yet.
OUTDATED = const(2)  # Its registers are of a layout that lacks some that are needed.
MISCONFIGURED = const(3)  # a wallbox that would charge on without its board, or a meter's word order
BROKEN = const(4)  # a wallbox in its error state, or a CT that has lost its bias
