"""The cut, on random tables, against plain arithmetic."""

import random
from types import SimpleNamespace

import pytest

from fairamp_node import work
from fairamp_node.line import cut
from fairamp_node.line.turns import ROOM_BIAS
from fairamp_node.slots import LOWERED, TO_CHECK, TO_RAISE, TO_SHARE
from fairamp_node.terms import WHOLE
from firmware.kernel.parts import FACTORS, bits, each_of, kernels, shrunk


class Bench:
    """A cut whose bus and capacity only note what they are told. Its slices take two slots each."""

    def __init__(self, kernel, draw):
        self.kernel, self.model, slots = kernel, kernel.model, kernel.slots
        slots.edges = [*range(0, slots.count, 2), slots.count]
        slots.chunks = len(slots.edges) - 1
        self.order = draw.sample(range(slots.count), slots.count)
        self.sent, self.recurred, self.free = [], [], True
        self.aim_ca, self.bound_ca = [10**6] * 3, [10**6] * 3
        self.cut = cut.Cut(kernel.config, slots, kernel.ledger, self, self, self.order)

    def may_cut(self, now):
        assert now == 77
        return self.free

    def broadcast(self, factors, pauses, pausing):
        assert pausing is any(pauses)
        self.sent.append(([factors[1], factors[2], factors[4]], bytes(pauses)))

    def recur(self, phase, deep, now):
        self.recurred.append((phase, deep, now))

    def run(self):
        """Return the kinds of the slices. While there is a cut to make, it says that it is busy."""
        kinds = []
        while kind := self.cut.advance(77):
            kinds.append(kind)
            assert (self.cut.busy or kind == work.CHECK) and len(kinds) < 200
        return kinds

    def slices(self, *kinds):
        return [
            kind
            for kind in kinds
            for _ in range(1 if kind in (work.CUT, work.CHECK) else self.kernel.slots.chunks)
        ]

    def outs(self, phase):
        return self.model.total(phase, lambda slot, _: slot.out)

    def apply(self, factors, paused):
        """Apply a cut to the model, and return it as the bus should have it."""
        by_mask = [min((factors[phase] for phase in each_of(mask)), default=WHOLE) for mask in range(8)]
        for at, slot in enumerate(self.model.slots):
            left = shrunk(slot.out, slot, by_mask, at in paused)
            if left < slot.out:
                slot.grant, slot.out = min(slot.grant, left), slot.out if slot.stuck else left
                self.model.resend(slot, LOWERED)
        self.model.to_do |= TO_RAISE
        return factors, bytes(bits(paused, len(self.order)))

    def parts(self, phase, paused):
        """Return the stuck current on a phase, the other cars' floors, and what they have above those."""
        slots = [(at, slot) for at, slot in enumerate(self.model.slots) if phase in each_of(slot.phases)]
        free = [slot for at, slot in slots if not slot.stuck and at not in paused]
        floors = sum(min(slot.least, slot.out) for slot in free)
        return (
            sum(slot.out for _, slot in slots if slot.stuck),
            floors,
            sum(slot.out for slot in free) - floors,
        )

    def pauses(self, over, bounds):
        """Return the cars that pause, or None if none need be picked."""
        rooms = {phase: bounds[phase] - self.parts(phase, ())[0] for phase in over}
        idle = [slot for slot in self.model.slots if slot.out and not slot.claim and not slot.stuck]
        crowded = any(self.parts(phase, ())[1] > rooms[phase] for phase in over)
        if not (crowded or any(set(each_of(slot.phases)) & set(over) for slot in idle)):
            return None
        paused = set()
        for at in self.order:
            slot = self.model.slots[at]
            phases = [phase for phase in each_of(slot.phases) if phase in over and slot.out]
            least = 0 if slot.stuck else min(slot.least, slot.out)
            if phases and (not slot.claim or any(rooms[phase] < least for phase in phases)):
                paused.add(at)
            for phase in phases * (at not in paused):
                rooms[phase] -= least
        return paused


def highest_factor(room_ca, above_ca):
    return max(((room_ca + 1) * WHOLE - 1) // above_ca, 0) if room_ca > 0 else 0


def test_a_cut_shrinks_the_grants_to_the_aim_and_pauses_cars_only_for_the_bound():
    cuts = 0
    for kernel, draw in kernels(300):
        bench, config, model = Bench(kernel, draw), kernel.config, kernel.model
        for phase in range(3):
            stuck, floors, above = bench.parts(phase, ())
            marks = (
                stuck,
                stuck + 600,
                stuck + floors,
                stuck + floors + above * draw.choice((2, 4)) // 5,
                bench.outs(phase),
                10**5,
            )
            bench.bound_ca[phase] = max(draw.choice((*marks, 10**5)) + draw.choice((-1, 0, 0, 1)), 0)
            aim_ca = draw.choice((bench.bound_ca[phase] + 5, bench.outs(phase) - 10, draw.choice(marks)))
            bench.aim_ca[phase] = max(aim_ca - draw.choice((0, 1)), 0)
        bounds = bench.bound_ca
        aims = list(map(min, bench.aim_ca, bounds))
        over = [at for at in range(3) if bench.outs(at) > min(aims[at] + config.slack_ca, bounds[at])]
        held = any(model.total(at, lambda slot, _: slot.hold) > bounds[at] for at in {0, 1, 2} - set(over))
        paused = bench.pauses(over, bounds)
        factors, shrinks = [WHOLE] * 3, False
        for phase in over:
            stuck, floors, above = bench.parts(phase, paused or ())
            if above > max(aims[phase] - stuck - floors, 0):
                factors[phase], shrinks = highest_factor(aims[phase] - stuck - floors, above), True

        kernel.owe(TO_SHARE)
        kernel.slots.to_do |= TO_CHECK
        assert not bench.cut.busy
        kinds = [work.TALLY if over else work.CHECK] + [work.PICK, work.TALLY] * (paused is not None)
        sends = bool(paused or shrinks or (held and any(config.children)))
        assert bench.run() == bench.slices(*kinds, *[work.CUT, work.APPLY] * sends)
        assert bench.sent == ([bench.apply(factors, paused or ())] if sends else [])
        assert bench.recurred == [(at, paused is not None or factors[at] < WHOLE * 3 // 4, 77) for at in over]
        assert not bench.cut.busy
        kernel.check()
        cuts += sends
    assert cuts > 100


def test_a_cut_allows_for_a_reading_that_comes_while_the_grants_are_tallied():
    tallies = 0
    for kernel, draw in kernels(40, children=[0, 0, 0]):
        bench, phase = Bench(kernel, draw), draw.randrange(3)
        stuck_ca = bench.parts(phase, ())[0]
        bench.bound_ca[phase] = max(bench.outs(phase) - 1, stuck_ca)
        kernel.slots.to_do |= TO_CHECK
        if bench.cut.advance(77) == work.TALLY:
            tallies += 1
            bench.bound_ca[phase] = stuck_ca
            kernel.slots.to_do |= TO_CHECK
            assert bench.run().count(work.CUT) == 1
            bench.model.slots = kernel.read().slots
            assert bench.outs(phase) == stuck_ca
    assert tallies > 10


@pytest.mark.parametrize("mask", [1, 2, 4])
@pytest.mark.parametrize("paused", [set(), {0, 9}])
def test_cars_keep_their_least_in_order_of_rank_until_their_phase_is_full(mask, paused):
    """There is room for exactly three. A car that the parent's cut pauses takes none of it."""
    kernel, _ = next(kernels(1, children=[12]))
    for slot in kernel.model.slots:
        slot.phases, slot.least, slot.out, slot.claim, slot.flags = mask, 600, 1000, 1, 0
    kernel.write()
    order, pauses = [9, 0, *range(1, 9), 10, 11], bits(paused, 12)
    rooms = [ROOM_BIAS + 1800] * 3 + [7]
    assert not cut.pick(kernel.slots.table, order, 0, 3, rooms, pauses)
    assert cut.pick(kernel.slots.table, order, 3, 12, rooms, pauses)
    kept = [at for at in order if at not in paused][:3]
    assert pauses == bits(set(order) - set(kept), 12)


def parents_cut(bench, draw, left_ca):
    factors = [draw.choice(FACTORS) for _ in range(3)]
    paused = {at for at in range(len(bench.order)) if draw.random() < 0.2}
    uplink = SimpleNamespace(
        factors=[0, factors[0], factors[1], 0, factors[2], 0, 0, 0],
        pauses=bits(paused, len(bench.order)),
        allowance=SimpleNamespace(left_ca=left_ca),
    )
    bench.cut.forward(uplink)
    assert bench.cut.busy and not any(uplink.pauses)
    return factors, paused


def test_the_parents_cuts_wait_for_the_bus_and_go_on_as_one():
    for kernel, draw in kernels(30):
        bench = Bench(kernel, draw)
        for _ in range(2):
            bench.free = False
            (first, one), (second, other) = (parents_cut(bench, draw, [10**6] * 3) for _ in range(2))
            assert bench.run() == [] and bench.cut.busy
            bench.free = True
            assert bench.run() == bench.slices(work.CUT, work.APPLY, work.CHECK)
            factors = [a * b // WHOLE for a, b in zip(first, second, strict=True)]
            assert bench.sent.pop() == bench.apply(factors, one | other)
            kernel.check()


def test_a_node_cuts_again_to_what_its_parent_has_left_it():
    for kernel, draw in kernels(30):
        bench, phase = Bench(kernel, draw), draw.randrange(3)
        stuck_ca = bench.parts(phase, ())[0]
        parents_cut(bench, draw, [stuck_ca if at == phase else 10**6 for at in range(3)])
        bench.run()
        bench.model.slots = kernel.read().slots
        assert bench.outs(phase) == stuck_ca
        kernel.slots.to_do |= TO_CHECK
        assert bench.run() == [work.CHECK]


def test_a_cut_of_nothing_prods_the_line_nodes_below_unless_the_parents_has_just_gone_to_them():
    for kernel, draw in kernels(10, children=[2, 0]):
        bench = Bench(kernel, draw)
        bench.bound_ca = [bench.outs(phase) for phase in range(3)]
        parents_cut(bench, draw, [10**6] * 3)
        assert bench.run() == bench.slices(work.CUT, work.APPLY, work.CHECK)
        held = any(bench.model.total(at, lambda slot, _: slot.hold) > bench.bound_ca[at] for at in range(3))
        kernel.slots.to_do |= TO_CHECK
        bench.run()
        assert bench.sent[1:] == [([WHOLE] * 3, bytes(1))] * held


def test_a_factor_never_leaves_too_much_and_is_exact_up_to_655_amps():
    draw = random.Random(0)
    for _ in range(3000):
        above_ca = draw.choice((1000, 65_535, 65_536, draw.randrange(65_536, 200_000), 8_000_000))
        room_ca = draw.choice((0, 1, draw.randrange(above_ca)))
        best = highest_factor(room_ca, above_ca)
        assert best - (above_ca >= 65_536) <= cut._factor(room_ca, above_ca) <= best
