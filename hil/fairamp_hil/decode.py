"""Frames in words, for traces and for the account of a violation."""

import struct

from fairamp_node.compat import ints
from fairamp_node.wire import frames
from fairamp_node.wire.framing import Port


def payload_of(wire: bytes) -> bytes | None:
    """Return the payload of the first good frame in some bytes."""
    port = Port(len(wire), 0)
    port.feed(wire, 0, len(wire))
    return bytes(port.frame[: port.length]) or None


def describe(wire: bytes) -> str:
    """Return one line for a frame that a node has sent."""
    payload = payload_of(wire)
    if payload is None or payload[0] >> 2 != frames.VERSION:
        return f"unreadable {wire.hex()}"
    kind = payload[0] & frames.KIND_MASK
    if kind == frames.REFUSAL:
        return f"refusal from {payload[1]}: its plan is {int.from_bytes(payload[2:4], 'little')}"
    return _report(payload) if kind == frames.REPORT else _poll_or_cut(payload)


def _poll_or_cut(payload: bytes) -> str:
    _, address, _, sequence, flags = struct.unpack_from("<BBHHB", payload)
    roll = f"#{sequence} roll {flags & frames.ROLL_MASK}"
    if address == frames.EVERYONE:
        return f"cut {roll}{_currents(payload, frames.CUT_SIZE, 'limits')}"
    words = f"poll to {address} {roll}"
    if flags & frames.GRANTING:
        words += " token {} lease {} ms".format(*struct.unpack_from("<BH", payload, frames.CUT_SIZE))
    if flags & frames.TELL_ALL:
        words += " tell-all"
    at = frames.POLL_SIZE
    if flags & frames.PRICES:
        words += " prices {} {} {}".format(*struct.unpack_from("<3I", payload, at))
        at += frames.PRICES_SIZE
    return words + _currents(payload, at, "grants")


def _currents(payload: bytes, at: int, label: str) -> str:
    values_ma = ints(frames.MAX_CHARGERS)
    count = frames.unpack_runs(bytearray(payload), at, len(payload), 0, values_ma, len(values_ma))
    return f" {label} {' '.join(f'{ma / 1000:g}' for ma in values_ma[:count])} A" if count else ""


def _report(payload: bytes) -> str:
    _, address, sequence, flags, token = struct.unpack_from("<BBHBB", payload)
    words = f"report from {address} #{sequence} token {token}"
    for flag, word in ((frames.ANSWERED, "answered"), (frames.MORE, "more"), (frames.UNGRANTED, "ungranted")):
        if flags & flag:
            words += f" {word}"
    at = frames.REPORT_SIZE
    while at < len(payload):
        word_, hold = struct.unpack_from("<HH", payload, at)
        at += 4
        draw = hold
        if word_ & frames.HAS_DRAW:
            (draw,) = struct.unpack_from("<H", payload, at)
            at += 2
        words += f"; slot {word_ & frames.SLOT_MASK} hold {hold / 100:g} A draw {draw / 100:g} A"
        if word_ & frames.HAS_DEMAND:
            want, rank, weight = struct.unpack_from("<HHB", payload, at)
            at += 5
            words += f" want {want / 100:g} A rank {rank} weight {weight}"
        if word_ & frames.STUCK:
            words += " stuck"
    return words
