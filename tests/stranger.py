"""Someone who has every virtual bus of a street, and the key of one charger's link.

It hears every frame, and so knows each link's counts. Whatever it does to a link, the judge takes for a fault
there, as it would a jam. It also keeps what each charger's true parent has granted, for a test to compare.
"""

import hashlib
from dataclasses import dataclass, field

from fairamp_hil.decode import describe, payload_of
from fairamp_hil.nodes import Runtime
from fairamp_hil.virtual.faults import MAX_DRIFT
from fairamp_hil.virtual.rig import ASTRAY, UP
from fairamp_hil.virtual.station import FOREVER, Station
from fairamp_node.compat import ints, words
from fairamp_node.wire import frames, records
from fairamp_node.wire.tags import TAG_SIZE, Tagger
from wires import framed, kind_of, station_of

COUNTS = 1 << 8 * frames.NONCE_SIZE
LONGEST_LEASE_MS = 0xFFFF


class NearTheWraps(Runtime):
    """A node's counts wrap within `room` frames: all 64 bits at its first boot, and later the lower 40."""

    def __init__(self, room):
        self._room = room
        self._booted = set()

    def boot(self, spec, now, seed):
        high = hashlib.sha256(seed).digest()[:3] if spec.name in self._booted else b"\xff" * 3
        self._booted.add(spec.name)
        node = super().boot(spec, now, ((1 << 40) - self._room).to_bytes(5, "little") + high)
        if not spec.is_charger:
            node._bus._cuts += 0xFE
        return node


@dataclass
class Link:
    child: Station
    challenge: int = 0  # of the latest poll or hail
    token: int = 0  # of the latest report
    recorded: dict = field(default_factory=dict)  # the latest frame of each content
    withheld: list = field(default_factory=list)
    meddle: object = None  # takes a payload, and returns what arrives in its place, or None
    until_us: int = 0
    grants: list = field(default_factory=list)  # of slot 0: each in mA, with the last poll that upheld it


def grants_poll(address, grant_ca):
    """Return a poll, without its tag, that grants the same to every slot for as long as can be."""
    draft = bytearray([frames.POLL, address]).ljust(64, b"\0")
    frames.put_word(draft, frames.LEASE_AT, LONGEST_LEASE_MS)
    return draft[: records.write_grants([0, 8, *[grant_ca] * 8], draft, frames.POLL_SIZE, len(draft))]


def records_report(address, record, flags=0):
    draft = bytearray([frames.REPORT, address, flags]).ljust(64, b"\0")
    return draft[: records.write_record(record, draft, frames.REPORT_SIZE, len(draft))]


def record_of(**fields):
    record = ints(records.FIELDS)
    for name, value in fields.items():
        record[getattr(records, name.upper())] = value
    record[records.DRAW + 1] = record[records.DRAW + 2] = record[records.COUNTED] = record[records.DRAW]
    return record


class Stranger:
    """The street must take faults, and run every cycle."""

    def __init__(self, street, stolen):
        self.links = {each.spec.name: Link(each) for each in street.rig.stations if each.parent}
        self._street = street
        self._tagger = Tagger(bytes.fromhex(station_of(street, stolen).spec.fields["key"]))
        street.injector.mangle = self._overhear
        for _, sender, data in street.rig.recent:
            sender = street.rig.stations[sender]
            self._overhear(sender.parent if kind_of(payload_of(data)) in _UPWARD else sender, data, 0)

    def granted_ma(self, name):
        """Return the most that a charger's true parent has granted, under a lease that may still run."""
        since_us = self._street.rig.time_us - self._street.plan.lease_ms * 1000 / (1 - MAX_DRIFT) - 1000
        return max((ma for ma, upheld_us in self.links[name].grants if upheld_us >= since_us), default=0)

    def tagged(self, body, challenge, token):
        """Return a frame with the tag that the stolen key gives it."""
        counts = b"".join(
            (count % COUNTS).to_bytes(frames.NONCE_SIZE, "little") for count in (challenge, token)
        )
        message = bytearray(body + counts)
        return bytes(body) + self._tagger.mac(message, len(message))[:TAG_SIZE]

    def send(self, name, payload):
        """Put a frame on the bus above a node. Everyone there hears it."""
        child = self.links[name].child
        rig = self._street.rig
        for station in child.parent.children:
            self._trouble(station, rig.time_us)
        rig._push(rig.time_us + 1, ASTRAY, child.parent.index, framed(payload))
        rig._push(rig.time_us + 1, UP, child.index, framed(payload))

    def send_poll(self, name, body):
        link = self.links[name]
        self.send(name, self.tagged(body, link.challenge + 1, link.token))

    def meddle(self, name, seconds, change):
        link = self.links[name]
        link.meddle = change
        link.until_us = self._street.rig.time_us + round(seconds * 1e6)

    def withhold(self, name, seconds, kinds):
        withheld = self.links[name].withheld
        self.meddle(
            name, seconds, lambda payload: withheld.append(payload) if kind_of(payload) in kinds else payload
        )

    def answer_for(self, name, seconds, record, flags=0):
        """Replace a node's answers to polls with one's own."""
        link = self.links[name]
        body = records_report(link.child.place + 1, record, flags)

        def replace(payload):
            if kind_of(payload) != "report" or payload[frames.FLAGS_AT] & frames.HAILED:
                return payload
            return self.tagged(body, link.challenge, link.token)

        self.meddle(name, seconds, replace)

    def leave(self):
        for link in self.links.values():
            link.until_us = -FOREVER

    def _trouble(self, station, time_us):
        station.troubled_until_us = max(station.troubled_until_us, time_us)

    def _overhear(self, master, data, time_us):
        """A cut is for the whole bus, so it suffers what is done to any link there."""
        true = payload = bytes(payload_of(data))
        address = payload[frames.ADDRESS_AT]
        for child in master.children if address == frames.EVERYONE else [master.children[address - 1]]:
            link = self.links[child.spec.name]
            self._note(link, true, describe(data), time_us)
            if payload and time_us < link.until_us:
                payload = link.meddle(payload)
        if payload == true:
            return None
        for station in master.children:
            self._trouble(station, time_us)
        return [(0, framed(payload))] if payload else []

    def _note(self, link, payload, words_for_it, time_us):
        link.recorded[words_for_it] = payload
        kind = kind_of(payload)
        end = len(payload) - TAG_SIZE
        count = int.from_bytes(payload[end - frames.NONCE_SIZE : end], "little")
        if kind == "hail":
            link.challenge = count
        elif kind == "report":
            link.token = count if payload[frames.FLAGS_AT] & frames.HAILED else link.token + 1
        elif kind == "poll":
            link.challenge += 1
            at = frames.POLL_SIZE + (frames.PRICES_SIZE if payload[frames.FLAGS_AT] & frames.PRICES else 0)
            window = words(2 + records.WINDOW)
            if end > at and records.read_grants(payload, at, end, window):
                link.grants.append([10 * window[2], time_us])
            elif link.grants and frames.word_at(payload, frames.LEASE_AT):
                link.grants[-1][1] = time_us


_UPWARD = ("report", "refusal")
