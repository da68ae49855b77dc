"""Nodes at the far end of a link: boards and MicroPython processes."""
