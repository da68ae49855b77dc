"""Rigs: they carry bytes, measurements and time to nodes, wherever those run. Internal."""
