"""The kernel's parts with no node around them, and their table as plain objects that a model can work on."""

import random
from dataclasses import dataclass, field, fields

from fairamp_node import slots as columns
from fairamp_node.config import FORMAT, Config
from fairamp_node.safety import ledger
from fairamp_node.safety.allowance import Allowance
from fairamp_node.safety.lease import Lease, Subleases
from fairamp_node.slots import LOWERED, ROW, SENT, STUCK, UNSENT, Slots
from fairamp_node.terms import WHOLE

# Few values, a step or a least raise apart, so that random tables often meet a bound exactly.
CURRENTS_CA = (0, 1, 2, 19, 20, 21, 40, 600, 610, 620, 1600)
FACTORS = (0, WHOLE // 3, WHOLE - 1, WHOLE)


def config(**given):
    usual = {"format": FORMAT, "role": "line", "rule": "waterfill", "plan": 1, "address": 0, "phases": [7]}
    usual |= {"lease_ms": 1000, "release_ms": 3000, "lost_ms": 400, "children": [0], "period_ms": 100}
    return Config(usual | {"reply_ms": 3, "rating_ma": 32_000, "max_ma": 16_000} | given)


def each_of(mask):
    return [phase for phase in range(3) if mask >> phase & 1]


@dataclass
class Slot:
    wired: int
    most: int
    most_claim: int
    child: int
    phases: int
    want: int
    least: int
    claim: int
    rank: int
    want_why: int
    share: int
    dip: int
    allowed: int
    grant: int
    out: int
    hold: int
    flags: int
    counted: int
    draws: list[int]

    @property
    def stuck(self):
        return bool(self.flags & STUCK)


_COLUMNS = {each.name: getattr(columns, each.name.upper()) for each in fields(Slot) if each.name != "draws"}


@dataclass
class State:
    slots: list[Slot]
    due: set[int] = field(default_factory=set)  # the children that have news to hear
    to_do: int = 0

    def resend(self, slot, flags):
        slot.flags = slot.flags & ~SENT | UNSENT | flags
        self.due.add(slot.child)

    def lower(self, slots):
        for slot in slots:
            if min(slot.allowed, slot.share, slot.dip) < slot.grant:
                slot.grant = min(slot.allowed, slot.share, slot.dip)
                self.resend(slot, LOWERED)

    def total(self, phase, of):
        return sum(of(slot, phase) for slot in self.slots if phase in each_of(slot.phases))


def shrunk(amount, slot, factors, paused):
    """What a cut leaves of a current."""
    above = max(amount - slot.least, 0)
    return 0 if paused else amount - above + above * factors[slot.phases] // WHOLE


def bits(chosen, count):
    return bytearray(sum(1 << slot for slot in chosen).to_bytes((count + 7) // 8, "little"))


class Kernel:
    """A line node's kernel with a random table that keeps the invariants. `model` is a copy of that table."""

    def __init__(self, draw, children=None, **given):
        children = children or draw.choice([[0], [2, 0], [0, 0, 2], [0, 17] if draw.random() < 0.2 else [1]])
        wired = [draw.choice((7, 7, 1, 2, 4)) for below in children for _ in range(max(below, 1))]
        usual = {"address": draw.choice((0, 1, 2)), "min_ma": draw.choice((0, 6000)), "noise_ma": 100}
        usual |= {"fallback_ma": draw.choice((0, 0, 6000)), "headroom_ma": 500}
        self.config = config(**usual | given, children=children, phases=wired)
        self.slots = Slots(self.config)
        self.model = State([self._random_slot(draw, at) for at in range(len(wired))])
        self.write()
        self.lease = Lease(self.config, 0)
        self.subleases = Subleases(self.config, self.lease)
        self.ledger = ledger.Ledger(self.config, self.slots, self.subleases)
        self.allowance = Allowance(self.config, self.slots)
        self.first = draw.choice((0, draw.randrange(len(wired))))
        self.end = draw.choice((len(wired), draw.randint(self.first, len(wired))))
        self.some = self.model.slots[self.first : self.end]

    def _random_slot(self, draw, at):
        def current():
            return draw.choice(CURRENTS_CA)

        table, fallback = self.slots.table, self.config.fallback_ca
        wired, child = table[at * ROW + columns.WIRED], table[at * ROW + columns.CHILD]
        most = draw.choice((620, 1600, 1600))
        grant, out, hold = sorted(min(current(), most) for _ in range(3))
        return Slot(
            *(wired, most, 3, child, wired & draw.choice((7, 7, 1, 3, 6)) or wired),
            want=current(),
            least=draw.choice((0, 20, 600)),
            claim=draw.choice((0, 1, 1, 3)),
            rank=draw.choice((1, 300)),
            want_why=draw.choice((2, 3)),
            share=draw.choice((current(), 1600)),
            dip=draw.choice((current(), 8000)),
            allowed=draw.choice((min(max(grant, current()), most), most)),
            grant=grant,
            out=out,
            hold=max(hold, fallback),
            flags=draw.getrandbits(10) & ~(STUCK if draw.random() < 0.6 else 0),
            counted=min(current(), hold),
            draws=[current() * (wired >> phase & 1) for phase in range(3)],
        )

    def write(self):
        """Put the model in the table."""
        for at, slot in enumerate(self.model.slots):
            for name, column in _COLUMNS.items():
                self.slots.table[at * ROW + column] = getattr(slot, name)
            self.slots.table[at * ROW + columns.DRAW : at * ROW + columns.DRAW + 3] = slot.draws

    def owe(self, to_do):
        """Begin with work that is waiting, which no part may forget."""
        self.slots.to_do = self.model.to_do = to_do

    def read(self):
        table, found = self.slots.table, []
        for row in range(0, len(table), ROW):
            values = {name: table[row + column] for name, column in _COLUMNS.items()}
            found.append(Slot(**values, draws=table[row + columns.DRAW : row + columns.DRAW + 3]))
        assert all(type(value) is int for value in table) and set(self.slots.due) <= {0, 1}
        return State(found, {child for child, due in enumerate(self.slots.due) if due}, self.slots.to_do)

    def check(self):
        """The table is what the model says, and the ledger's totals are its sums."""
        model, totals = self.model, self.ledger.totals_ca
        assert self.read() == model

        def counted(slot, phase):
            return min(slot.draws[phase], slot.counted)

        for phase in range(3):
            assert totals[ledger.OUT_CA + phase] == model.total(phase, lambda slot, _: slot.out)
            assert totals[ledger.HOLD_CA + phase] == model.total(phase, lambda slot, _: slot.hold)
            assert totals[ledger.DRAW_CA + phase] == sum(slot.draws[phase] for slot in model.slots)
            assert totals[ledger.COUNTED_CA + phase] == model.total(phase, counted)
            stuck = model.total(phase, lambda slot, phase: counted(slot, phase) * slot.stuck)
            assert totals[ledger.STUCK_CA + phase] == stuck


def kernels(count, **given):
    """Yield the same random kernels at every call, each with the generator that made it."""
    draw = random.Random(0)
    for _ in range(count):
        yield Kernel(draw, **given), draw
