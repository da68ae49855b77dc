"""An exhaustive search over every interleaving of delivery, loss, timeout and reboot, on the real nodes.

    root (10 A) ── middle ── far charger (10 A)
         └──────── near charger (10 A)

Both cars always ask for 10 A and draw nothing, so no meter can make up for a fault in the protocol. In every
state, the two offers must add up to 10 A or less.

Time moves in ticks of one period, and frames take none. From each state, any frame in flight may arrive,
or a tick may pass, which times out polls and leases. Or a fault may happen: a frame is lost, a frame is late
by any time, a link is cut for any time, or a node reboots. Clocks and counters are renamed to a canonical
form, since the nodes use only their order and equality. That makes the states finite, so the search covers
runs of any length.
"""

import pickle
from collections import deque
from dataclasses import dataclass
from functools import cache

from fairamp_hil.decode import payload_of
from fairamp_node.charger.node import ChargerNode
from fairamp_node.config import FORMAT, Config
from fairamp_node.line.node import LineNode
from fairamp_node.terms import REQUESTING
from fairamp_node.ticks import Timer
from fairamp_node.wire import frames
from fairamp_node.wire.framing import Port

TICK_MS = 100
LEASE_MS = 3 * TICK_MS
RATING_MA = 10_000
NOW = 10_000
ROOT, MIDDLE, FAR, NEAR = range(4)
NAMES = ("root", "middle", "far", "near")
PARENT = {MIDDLE: ROOT, FAR: MIDDLE, NEAR: ROOT}
CHILDREN = {ROOT: (MIDDLE, NEAR), MIDDLE: (FAR,)}
UNSET = -1


@dataclass(frozen=True)
class Bounds:
    """A run has at most `faults` faults, of the given kinds."""

    faults: int
    kinds: tuple[str, ...] = ("lose", "late", "cut", "reboot")


@dataclass(frozen=True)
class Outcome:
    states: int
    offers: frozenset  # every pair of offers that was seen, in mA
    violation: tuple | None  # the shortest run that ends in one


def configs():
    common = {
        "format": FORMAT,
        "rule": "waterfill",
        "plan": 1,
        "min_ma": 0,
        "follow_ms": 0,
        "baud": 4_000_000,
    }
    common |= {"lease_ms": LEASE_MS, "release_ms": LEASE_MS, "stale_ms": LEASE_MS, "parent_slots": 2}
    line = common | {"role": "line", "rating_ma": RATING_MA, "period_ms": TICK_MS, "reply_ms": 1}
    charger = common | {"role": "charger", "phases": [1], "max_ma": RATING_MA}
    return [
        Config(line | {"address": 0, "phases": [1, 1], "children": [1, 0]}),
        Config(line | {"address": 1, "phases": [1], "children": [0]}),
        Config(charger | {"address": 1}),
        Config(charger | {"address": 2, "first_slot": 1}),
    ]


def parts_of(node):
    """Yield every object of the firmware's that a node is made of."""
    seen = {id(node)}
    stack = [node]
    while stack:
        part = stack.pop()
        yield part
        for value in vars(part).values():
            if type(value).__module__.startswith("fairamp_node") and id(value) not in seen:
                seen.add(id(value))
                stack.append(value)


class Search:
    """A state is (nodes, counters, frames, (faults left, the children whose link is cut)).

    Each node is the number of its frozen form, less its counters. Those are, for each node: the sequence and
    roll that it last heard, its token, its own sequence and roll, and its two children's last tokens. A frame
    is (sender, receiver, late, sequence, roll, token, the rest of its payload).
    """

    def __init__(self, bounds):
        self.bounds = bounds
        self.configs = configs()
        self.numbers = {}
        self.frozen = []
        self.offer_ma = []
        self.react = cache(self._react)

    def run(self):
        booted = [self.react(index, None, None, "boot") for index in range(4)]
        budgets = (self.bounds.faults, ())
        start = self.canonical([b[0] for b in booted], [b[1] for b in booted], [], budgets)
        came_from = {start: None}
        queue = deque([start])
        offers = set()
        while queue:
            state = queue.popleft()
            pair = (self.offer_ma[state[0][FAR]], self.offer_ma[state[0][NEAR]])
            offers.add(pair)
            if sum(pair) > RATING_MA:
                steps = []
                while came_from[state]:
                    state, step = came_from[state]
                    steps.append(step)
                return Outcome(len(came_from), frozenset(offers), tuple(reversed(steps)))
            for step, following in self.successors(state):
                if following not in came_from:
                    came_from[following] = (state, step)
                    queue.append(following)
        return Outcome(len(came_from), frozenset(offers), None)

    def successors(self, state):
        nodes, counters, flying, (faults, cut) = state
        kinds = self.bounds.kinds if faults else ()
        for at, frame in enumerate(flying):
            rest = flying[:at] + flying[at + 1 :]
            link = f"{NAMES[frame[0]]} to {NAMES[frame[1]]}"
            if frame[2] or not any(
                other[:3] == frame[:3] for other in flying[:at]
            ):  # A link keeps the order.
                yield f"deliver {link}", self.apply(state, rest, [(frame[1], (frame[0], *frame[3:]))])
            if "lose" in kinds and not frame[2]:
                yield f"lose {link}", self.canonical(nodes, counters, rest, (faults - 1, cut))
            if "late" in kinds and not frame[2]:
                late = (*frame[:2], True, *frame[3:])
                yield f"delay {link}", self.canonical(nodes, counters, (*rest, late), (faults - 1, cut))
        if all(frame[2] for frame in flying):
            yield "tick", self.apply(state, flying, [(index, "tick") for index in range(4)])
        for child in PARENT:
            if child in cut:
                mended = tuple(other for other in cut if other != child)
                yield f"mend {NAMES[child]}", (nodes, counters, flying, (faults, mended))
            elif "cut" in kinds:
                budgets = (faults - 1, tuple(sorted((*cut, child))))
                yield f"cut {NAMES[child]}", self.canonical(nodes, counters, flying, budgets)
        for index in range(4) if "reboot" in kinds else ():
            booting = (nodes, counters, flying, (faults - 1, cut))
            yield f"reboot {NAMES[index]}", self.apply(booting, flying, [(index, "boot")])

    def apply(self, state, flying, inputs):
        nodes, counters, flying = list(state[0]), list(state[1]), list(flying)
        for index, event in inputs:
            given = (None, None) if event == "boot" else (nodes[index], counters[index])
            nodes[index], counters[index], sent = self.react(index, *given, event)
            flying += sent
        return self.canonical(nodes, counters, flying, state[3])

    def canonical(self, nodes, counters, flying, budgets):
        """Rename each counter's values to 1, 2, 3 and so on, in their order."""
        counters = [list(row) for row in counters]
        dead_links = [{child, PARENT[child]} for child in budgets[1]]
        flying = [list(frame) for frame in flying if frame[2] or {*frame[:2]} not in dead_links]
        for master, children in CHILDREN.items():
            on_bus = [
                frame for frame in flying if master in frame[:2] and PARENT.get(master) not in frame[:2]
            ]
            for heard, own, in_frame in ((0, 3, 3), (1, 4, 4)):
                cells = [(counters[master], own), *((counters[child], heard) for child in children)]
                rename(cells + [(frame, in_frame) for frame in on_bus])
            for position, child in enumerate(children):
                cells = [(counters[child], 2), (counters[master], 5 + position)]
                rename(cells + [(frame, 5) for frame in on_bus if child in frame[:2]])
        flying.sort(key=lambda frame: frame[:4])
        return tuple(nodes), tuple(map(tuple, counters)), tuple(map(tuple, flying)), budgets

    def _react(self, index, number, counters, event):
        """Give a node one input. Return its new number, its counters and the frames that it sends."""
        now = NOW + TICK_MS if event == "tick" else NOW
        if event == "boot":
            node = (LineNode if index in CHILDREN else ChargerNode)(self.configs[index], now)
            counters = (UNSET, UNSET, 20, 20, 20, 0, 0)  # as from a seed that no frame in flight has
        else:
            node = pickle.loads(self.frozen[number])
        set_counters(node, counters)
        if event == "boot" and index not in CHILDREN:
            node.sense(REQUESTING, 0, 1, now)
        elif event in ("boot", "tick") and index in CHILDREN:
            node.measure(0, 0, 0, now)
        elif event != "tick":
            wire = encode(*event[1:])
            (node.receive_up if event[0] == PARENT.get(index) else node.receive_down)(wire, len(wire), now)
        sent = self.step(index, node, now)
        counters = get_counters(node)
        return self.freeze(node, now), counters, tuple(sent)

    def step(self, index, node, now):
        sent = []
        while True:
            node.step(now)
            if node.up.pending:
                sent.append((index, PARENT[index], False, *decode(node.up)))
            if index not in CHILDREN or not node.down.pending:
                return sent
            fields = decode(node.down)
            address = fields[-1][1]
            if address != frames.EVERYONE:
                return [*sent, (index, CHILDREN[index][address - 1], False, *fields)]
            sent += [(index, child, False, *fields) for child in CHILDREN[index]]
            node._bus.busy.armed = False  # The broadcast took no time.

    def freeze(self, node, now):
        """Move the node's clock back to NOW, wipe what it will never read, and number it."""

        def aged(then):
            return NOW - min(now - then, LEASE_MS)

        set_counters(node, (0,) * 7)
        for part in parts_of(node):
            if isinstance(part, Timer):
                endless = part._length_ms > 100 * TICK_MS
                part._since = part._since - (now - NOW) if part.armed and not endless else NOW
                part._length_ms = min(part._length_ms, 1000 * TICK_MS) if part.armed else 0
            elif isinstance(part, Port):
                part.length = 0
                for buffer in (part.frame, part.draft, part.wire):
                    buffer[:] = bytes(len(buffer))
        uplink = node._uplink
        uplink._heard_at, uplink._reported_at = aged(uplink._heard_at), aged(uplink._reported_at)
        scratch = [uplink._incoming_ma]
        if isinstance(node, LineNode):
            for child, then in enumerate(node._bus._heard_at):
                node._bus._heard_at[child] = aged(then)
            sharing, ledger = node._control, node._bus._ledger
            scratch += [sharing._sums_ma, sharing._share_ma, sharing._reserved_ma, sharing._rule._sums_ma]
            scratch += [sharing._gauge._high_ma, sharing._gauge._capacity_ma, node._bus.cut_ma]
            scratch += [ledger._claimed_ma, ledger._sums_ma, ledger._free_ma]
            ledger.settling = False
            if node._bus.cutting:
                scratch.remove(node._bus.cut_ma)
            node._next_review.start(NOW, 0)  # A review that comes too soon changes nothing.
        else:
            node._demand._sensed_at = 0
        for values in scratch:
            for at in range(len(values)):
                values[at] = 0
        frozen = pickle.dumps(node)
        if frozen not in self.numbers:
            self.numbers[frozen] = len(self.frozen)
            self.frozen.append(frozen)
            self.offer_ma.append(getattr(node, "limit_ma", 0))
        return self.numbers[frozen]


def rename(cells):
    ranks = {value: rank for rank, value in enumerate(sorted({row[at] for row, at in cells} - {UNSET}), 1)}
    for row, at in cells:
        row[at] = ranks.get(row[at], UNSET)


def get_counters(node):
    uplink = node._uplink
    heard = (uplink._sequence, uplink._roll, uplink._token)
    if not isinstance(node, LineNode):
        return (*heard, 0, 0, 0, 0)
    if not node._config.address:
        heard = (0, 0, 0)
    return (*heard, node._bus._sequence, node._bus._roll, *node._bus._tokens, 0)[:7]


def set_counters(node, counters):
    uplink = node._uplink
    uplink._sequence, uplink._roll, uplink._token = counters[:3]
    if isinstance(node, LineNode):
        node._bus._sequence, node._bus._roll = counters[3:5]
        node._bus._tokens[:] = bytes(counters[5 : 5 + node._bus.count])


def decode(port):
    """Take a port's frame, and split its payload into sequence, roll, token and the rest."""
    payload = bytearray(payload_of(bytes(port.wire[: port.pending])))
    port.pending = 0
    roll = token = UNSET
    if payload[0] & frames.KIND_MASK == frames.REPORT:
        sequence, token = payload[2], payload[5]
        payload[2] = payload[5] = 0
    else:
        sequence, roll = payload[4], payload[6] & frames.ROLL_MASK
        payload[4], payload[6] = 0, payload[6] ^ roll
        if payload[1] != frames.EVERYONE:
            token, payload[7] = payload[7], 0
    return sequence, roll, token, bytes(payload)


def encode(sequence, roll, token, rest):
    port = Port(0, len(rest))
    payload = port.draft
    payload[: len(rest)] = rest
    if roll == UNSET:
        payload[2], payload[5] = sequence, token
    else:
        payload[4], payload[6] = sequence, payload[6] | roll
        if token != UNSET:
            payload[7] = token
    port.send(len(rest))
    return bytes(port.wire[: port.pending])
