"""Frames as bytes, for tests that write their own."""

from fairamp_node.wire.framing import Port


def framed(payload):
    port = Port(0, len(payload))
    port.draft[: len(payload)] = payload
    port.send(len(payload))
    return port.wire[: port.pending]
