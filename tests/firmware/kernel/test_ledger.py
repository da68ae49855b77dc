"""Each row of the kernel's table that the ledger acts on, against a plain model on random tables."""

import pytest

from fairamp_node.safety.lease import GONE, LIVE, LOST
from fairamp_node.slots import (
    LOWERED,
    RAISED,
    SENT,
    STUCK,
    TELL_HOLD,
    TELL_WANT,
    TO_CHECK,
    TO_RAISE,
    TO_SHARE,
    TO_TELL,
    TO_WEIGH,
    UNSENT,
    VOID,
)
from fairamp_node.terms import WHY_SILENT
from fairamp_node.wire import records
from firmware.kernel.parts import CURRENTS_CA, FACTORS, bits, each_of, kernels, shrunk


def test_a_grant_falls_to_its_share_its_dip_and_its_allowance():
    for kernel, _ in kernels(40):
        kernel.ledger.lower(kernel.first, kernel.end)
        kernel.model.lower(kernel.some)
        kernel.check()


def held(model, phase):
    return model.total(phase, lambda slot, _: slot.hold)


def test_a_grant_rises_only_into_the_room_that_no_hold_takes_up():
    raises = 0
    for kernel, draw in kernels(250):
        model, config, in_part = kernel.model, kernel.config, draw.random() < 0.6

        rooms = (-600, -1, 0, 1, 19, 20, 25, 580, 600, 9000, 9000, 9000)
        ceilings = [max(held(model, phase) + draw.choice(rooms), 0) for phase in range(3)]
        for phase in range(3):
            kernel.ledger.set_ceiling(phase, ceilings[phase])
        kernel.subleases.read(0)
        kernel.owe(draw.choice((0, TO_RAISE)))
        short = False
        for slot in kernel.some:
            proposed = min(slot.share, slot.allowed, slot.dip)
            lowest = slot.least if slot.grant < slot.least else slot.grant + config.least_raise_ca
            if slot.stuck or proposed < lowest:
                continue
            fitting = min(ceilings[phase] - held(model, phase) + slot.hold for phase in each_of(slot.phases))
            if fitting < proposed:
                short, proposed = True, fitting // config.grain_ca * config.grain_ca * in_part
            if proposed >= lowest:
                slot.grant, slot.out, slot.hold = proposed, max(slot.out, proposed), max(slot.hold, proposed)
                model.resend(slot, RAISED)
                model.to_do |= TO_WEIGH
                raises += 1
        assert kernel.ledger.lift(kernel.first, kernel.end, in_part, 0) is short
        kernel.check()
    assert raises > 50


@pytest.mark.parametrize("cause", ["no ceiling", "no reading", "old reading", "new holds"])
def test_nothing_rises_without_a_ceiling_that_is_up_to_date(cause):
    for kernel, _ in kernels(15):
        for phase in range(3 * (cause != "no ceiling")):
            kernel.ledger.set_ceiling(phase, 100_000)
        if cause != "no reading":
            kernel.subleases.read(0)
        kernel.owe(TO_WEIGH | TO_RAISE if cause == "new holds" else 0)
        holds = [slot.hold for slot in kernel.model.slots]
        short = kernel.ledger.lift(0, len(holds), True, 500 if cause == "old reading" else 0)
        assert [slot.hold for slot in kernel.read().slots] == holds
        assert short or cause == "no ceiling"


def test_a_cut_shrinks_grants_and_frees_no_hold_nor_anything_that_is_stuck():
    for kernel, draw in kernels(80):
        factors, count = [draw.choice(FACTORS) for _ in range(8)], kernel.slots.count
        paused = {at for at in range(count) if draw.random() < 0.3}
        kernel.ledger.cut(kernel.first, kernel.end, factors, bits(paused, count))
        for at, slot in enumerate(kernel.some, kernel.first):
            left = shrunk(slot.out, slot, factors, at in paused)
            if left < slot.out:
                slot.grant, slot.out = min(slot.grant, left), slot.out if slot.stuck else left
                kernel.model.resend(slot, LOWERED)
        kernel.check()


def test_a_poll_renews_no_lease_while_a_lowered_grant_is_left_out_of_it():
    for kernel, draw in kernels(80, address=0):
        kernel.subleases.read(0)
        child = draw.randrange(len(kernel.config.children))
        first, last = kernel.slots.first[child : child + 2]
        first, end = draw.choice([(0, 0), (first, draw.randint(first, last))])
        for slot in kernel.model.slots[first:end]:
            slot.flags |= SENT
        left_out = end > first and any(slot.flags & LOWERED for slot in kernel.model.slots[end:last])
        assert kernel.ledger.send(child, first, end, 0) == (0 if left_out else 1000)
        kernel.check()


def test_an_answer_confirms_the_grants_that_its_poll_had():
    for kernel, _ in kernels(40):
        kernel.ledger.confirm(kernel.first, kernel.end)
        for slot in kernel.some:
            if slot.flags & SENT:
                slot.flags &= ~(UNSENT | LOWERED | RAISED | SENT)
                slot.out = slot.out if slot.stuck else slot.grant
        kernel.check()


def take_hold(model, slot, config, phases, hold, stuck, draws, counted):
    hold = min(hold, slot.most)
    counted = min(counted, hold)
    phases = slot.wired if config.fallback_ca else phases & slot.wired or slot.wired
    may_lack_its_grant = slot.flags & UNSENT and not slot.stuck
    news = 0
    if phases & ~slot.phases or (hold < slot.grant and not may_lack_its_grant):
        slot.grant = slot.out = 0 if phases & ~slot.phases else hold
        model.resend(slot, VOID)
        news |= TO_SHARE
    if slot.flags & VOID and config.address:
        slot.allowed = slot.grant
    slot.flags |= RAISED * (hold < slot.grant)
    hold = max(hold, slot.grant, config.fallback_ca)
    slot.out = hold if stuck or slot.stuck else min(slot.out, hold)
    if stuck != slot.stuck or (stuck and hold != slot.hold):
        slot.flags = slot.flags & ~STUCK | STUCK * stuck
        news |= TO_SHARE | TO_CHECK
        if slot.out > slot.grant:
            model.resend(slot, 0)
    news |= TO_SHARE * (phases != slot.phases)
    draws = [draw * (slot.wired >> phase & 1) for phase, draw in enumerate(draws)]
    if news or (hold, draws, counted) != (slot.hold, slot.draws, slot.counted):
        model.to_do |= news | TO_WEIGH | TO_TELL
        slot.flags |= TELL_HOLD
    if slot.flags & UNSENT:
        model.due.add(slot.child)
    slot.phases, slot.hold, slot.draws, slot.counted = phases, hold, draws, counted


def take_want(model, slot, config, want, least, claim, rank, why):
    want, claim = min(want, slot.most), min(claim, slot.most_claim)
    least = max(min(least, want), config.fallback_ca)
    if (want, why) != (slot.want, slot.want_why):
        model.to_do |= TO_SHARE
    if (least, claim, rank) != (slot.least, slot.claim, slot.rank):
        model.to_do |= TO_SHARE | TO_TELL
        slot.flags |= TELL_WANT
    slot.want, slot.least, slot.claim, slot.rank, slot.want_why = want, least, claim, rank, why


def test_a_record_sets_the_hold_within_the_plan_and_voids_a_grant_that_was_given_up():
    for kernel, draw in kernels(400):

        def changed(now, *others, draw=draw):
            return draw.choice(others) if draw.random() < 0.25 else now

        slot, record = kernel.model.slots[kernel.first], [0] * records.FIELDS
        phases, stuck = changed(slot.phases, *range(8)), changed(slot.stuck, False, True)
        hold = draw.choice((slot.hold, slot.hold, slot.grant, draw.choice((*CURRENTS_CA, 3200))))
        draws = changed(slot.draws, [draw.choice(CURRENTS_CA) for _ in range(3)])
        record[records.PHASES], record[records.HOLD], record[records.STUCK] = phases, hold, int(stuck)
        record[records.DRAW : records.DRAW + 3] = draws
        record[records.COUNTED] = counted = changed(slot.counted, *CURRENTS_CA)
        kernel.owe(draw.choice((0, 0, TO_RAISE | TO_TELL)))
        take_hold(kernel.model, slot, kernel.config, phases, hold, stuck, draws, counted)
        wish = {
            records.WANT: changed(slot.want, *CURRENTS_CA, 3200),
            records.LEAST: changed(slot.least, 0, 20, 600, 700),
            records.CLAIM: changed(slot.claim, 0, 1, 4),
            records.RANK: changed(slot.rank, 1, 300),
            records.WHY: changed(slot.want_why, 2, 3),
        }
        for at, value in wish.items():
            record[at] = value
        record[records.HAS_WANT] = int(draw.random() < 0.7)
        if record[records.HAS_WANT]:
            take_want(kernel.model, slot, kernel.config, *wish.values())
        kernel.ledger.take(kernel.first, record)
        kernel.check()


def test_a_silent_childs_hold_is_stuck_until_its_leases_have_run_out():
    for kernel, draw in kernels(25):
        model, config, child = kernel.model, kernel.config, draw.randrange(len(kernel.config.children))
        kernel.subleases.hear(child, False, 0)
        before = LIVE
        for now, presence in ((399, LIVE), (400, LOST), (2999, LOST), (3000, GONE), (3001, GONE)):
            kernel.owe(draw.choice((0, TO_RAISE | TO_TELL)))
            assert kernel.ledger.miss(child, now) is (presence == LIVE)
            for slot in (slot for slot in model.slots if slot.child == child and presence != before):
                slot.flags |= STUCK | TELL_HOLD
                if presence == GONE:
                    slot.flags = slot.flags & ~(UNSENT | LOWERED | SENT) | VOID | TELL_WANT
                    slot.allowed = 0 if config.address else slot.allowed
                    slot.grant, slot.want, slot.claim, slot.counted, slot.draws = 0, 0, 0, 0, [0, 0, 0]
                    slot.hold = slot.least = config.fallback_ca
                    slot.phases, slot.want_why = slot.wired, WHY_SILENT
                slot.out = slot.hold
                model.to_do |= TO_TELL | TO_CHECK | TO_WEIGH | TO_SHARE
            before = presence
            kernel.check()
