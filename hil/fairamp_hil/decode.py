"""Frames out of bytes, and in words for traces and the account of a violation."""

from collections.abc import Iterator

from fairamp_node import terms
from fairamp_node.compat import ints, words
from fairamp_node.wire import frames, records
from fairamp_node.wire.framing import Port
from fairamp_node.wire.tags import TAG_SIZE

REASONS = {
    terms.WHY_SILENT: "silent",
    terms.WHY_UNPLUGGED: "unplugged",
    terms.WHY_MAXIMUM: "maximum",
    terms.WHY_CAR: "car",
    terms.WHY_IDLE: "idle",
    terms.WHY_DEVICE: "device",
    terms.WHY_VOLTAGE: "voltage",
    terms.WHY_BUDGET: "budget",
    terms.WHY_LINE: "line",
    terms.WHY_TURN: "turn",
    terms.WHY_OPERATOR: "operator",
    terms.WHY_METER: "meter",
    terms.WHY_OVERDRAW: "overdraw",
}
BY_A_LINE = (terms.WHY_LINE, terms.WHY_TURN, terms.WHY_METER)  # reasons that come with a line's depth
_POLL_FLAGS = {
    frames.TELL_ALL: "tell-all",
    frames.RECOUNT: "recount",
    frames.WATCHED: "watched",
    frames.TIGHT: "tight",
}
_REPORT_FLAGS = {frames.HAILED: "hailed", frames.MORE: "more", frames.NOTE: "note"}


def payloads(framing: Port, data: bytearray) -> Iterator[bytearray]:
    """Yield the payload of each good frame that these bytes complete."""
    at = 0
    while at < len(data):
        at = framing.feed(data, at, len(data))
        if framing.length:
            yield framing.frame[: framing.length]


def payload_of(wire: bytes | bytearray) -> bytearray | None:
    """Return the payload of the first good frame in some bytes."""
    return next(payloads(Port(len(wire), 0), bytearray(wire)), None)


def phases_of(mask: int) -> str:
    return "".join(phase for bit, phase in enumerate("ABC") if mask >> bit & 1)


def split_why(why: int) -> tuple[int, int]:
    """Return the depth of the line that holds a charger, and the reason."""
    return divmod(why, 1 << terms.REASON_BITS)


def describe(wire: bytes | bytearray) -> str:
    """Return one line for a frame that a node has sent. Tags and counts are left out."""
    frame = payload_of(wire)
    kinds = {frames.POLL: _poll, frames.CUT: _cut, frames.REPORT: _report, frames.REFUSAL: _refusal}
    if frame is None or frame[frames.HEAD_AT] not in kinds:
        return f"unreadable {wire.hex()}"
    return " ".join(kinds[frame[frames.HEAD_AT]](frame))


def _amps(current_ca: int) -> str:
    return f"{current_ca / 100:g}"


def _flags(frame: bytearray, names: dict[int, str]) -> Iterator[str]:
    return (name for flag, name in names.items() if frame[frames.FLAGS_AT] & flag)


def _refusal(frame: bytearray) -> Iterator[str]:
    plan = frames.word_at(frame, frames.REFUSED_PLAN_AT)
    yield f"refusal from {frame[frames.ADDRESS_AT]}: its plan is {plan:04x}"


def _cut(frame: bytearray) -> Iterator[str]:
    yield f"cut #{frame[frames.NUMBER_AT]} factors"
    yield from (f"{frames.factor_of(frame, phase) / terms.WHOLE:.3g}" for phase in range(3))
    if len(frame) > frames.CUT_SIZE:
        pauses = int.from_bytes(frame[frames.CUT_SIZE :], "little")
        yield "pauses"
        yield from (str(slot) for slot in range(pauses.bit_length()) if pauses >> slot & 1)


def _poll(frame: bytearray) -> Iterator[str]:
    if frame[frames.FLAGS_AT] & frames.HAIL:
        yield f"hail to {frame[frames.ADDRESS_AT]} plan {frames.word_at(frame, frames.PLAN_AT):04x}"
        return
    yield f"poll to {frame[frames.ADDRESS_AT]} lease {frames.word_at(frame, frames.LEASE_AT)} ms"
    yield from _flags(frame, _POLL_FLAGS)
    at, end = frames.POLL_SIZE, len(frame) - TAG_SIZE
    if frame[frames.FLAGS_AT] & frames.PRICES and end >= at + frames.PRICES_SIZE:
        yield "prices"
        yield from (str(frames.price_of(frame, phase)) for phase in range(3))
        at += frames.PRICES_SIZE
    if end > at:
        window = words(2 + records.WINDOW)
        count = records.read_grants(frame, at, end, window)
        yield f"grants from slot {window[0]}: {' '.join(map(_amps, window[2 : 2 + count]))} A"


def _report(frame: bytearray) -> Iterator[str]:
    flags = frame[frames.FLAGS_AT]
    yield f"report from {frame[frames.ADDRESS_AT]}"
    yield from _flags(frame, _REPORT_FLAGS)
    end = len(frame) - TAG_SIZE - (frames.NONCE_SIZE if flags & frames.HAILED else 0)
    record = ints(records.FIELDS)
    at = frames.REPORT_SIZE
    while not flags & frames.NOTE and (at := records.read_record(frame, at, end, record)):
        yield f"| slot {record[records.SLOT]} on {phases_of(record[records.PHASES])}"
        draws = "/".join(map(_amps, record[records.DRAW : records.DRAW + 3]))
        yield f"hold {_amps(record[records.HOLD])} A draw {draws} A"
        if record[records.COUNTED] < max(record[records.DRAW : records.DRAW + 3]):
            yield f"of which {_amps(record[records.COUNTED])} A within its offer"
        if record[records.HAS_WANT]:
            reason = REASONS.get(split_why(record[records.WHY])[1], "unknown")
            yield f"want {_amps(record[records.WANT])} A ({reason}) least {_amps(record[records.LEAST])} A"
            yield f"rank {record[records.RANK]} claim {record[records.CLAIM]}"
        if record[records.STUCK]:
            yield "stuck"
