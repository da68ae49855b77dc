"""Frames as bytes, for tests that write their own or meddle with those on a virtual bus."""

from fairamp_hil.decode import payload_of
from fairamp_node.wire import frames
from fairamp_node.wire.framing import Port


def framed(payload):
    port = Port(0, len(payload))
    port.draft[: len(payload)] = payload
    port.send(len(payload))
    return port.wire[: port.pending]


def kind_of(payload):
    """Return "hail", "poll", "cut", "report" or "refusal"."""
    if payload[frames.HEAD_AT] == frames.POLL:
        return "hail" if payload[frames.FLAGS_AT] & frames.HAIL else "poll"
    return {frames.CUT: "cut", frames.REPORT: "report", frames.REFUSAL: "refusal"}[payload[frames.HEAD_AT]]


def station_of(street, name):
    return next(station for station in street.rig.stations if station.spec.name == name)


def intercept(street, name, delay_s):
    """Let `delay_s(kind)` say how late each frame on a node's link up is, or with None that it is lost.

    The judge is told of it as of any fault. The street must run every cycle. Other links stay as they are.
    """
    child = station_of(street, name)
    elsewhere = street.injector.mangle

    def mangle(master, data, time_us):
        payload = payload_of(data)
        if master is not child.parent or payload[frames.ADDRESS_AT] not in (child.place + 1, frames.EVERYONE):
            return elsewhere(master, data, time_us)
        late_s = delay_s(kind_of(payload))
        if late_s == 0:
            return None
        child.troubled_until_us = max(child.troubled_until_us, time_us)
        return [] if late_s is None else [(round(late_s * 1e6), data)]

    street.injector.mangle = mangle
    return street
