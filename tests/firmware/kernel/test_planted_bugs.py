"""One-line bugs in the code that the guarantee rests on, each with the test that catches it."""

from functools import partial

import pytest

from fairamp_node.line import cut
from fairamp_node.line.gauge import Gauge
from fairamp_node.safety import allowance, ledger
from fairamp_node.safety.lease import Lease
from fairamp_node.safety.offer import Offer
from fairamp_node.uplink import Uplink
from firmware.kernel import (
    test_allowance,
    test_cut,
    test_gauge,
    test_lease,
    test_ledger,
    test_offer,
    test_polls,
)
from planted import plant

CUT = test_cut.test_a_cut_shrinks_the_grants_to_the_aim_and_pauses_cars_only_for_the_bound
BUGS = {
    "the quiet boot lasts only a lease": (
        (Lease.__init__, "config.quiet_ms", "config.lease_ms"),
        partial(test_lease.test_a_node_boots_quietly_for_as_long_as_its_parent_would_wait, {}, 3000),
    ),
    "an allowance rises with no lease": (
        (allowance.allow, "leased == 0", "False"),
        test_allowance.test_an_allowance_rises_only_under_a_lease_and_unless_it_is_void,
    ),
    "a cut frees a stuck hold": (
        (ledger.cut, "not table[row + FLAGS] & STUCK", "True"),
        test_ledger.test_a_cut_shrinks_grants_and_frees_no_hold_nor_anything_that_is_stuck,
    ),
    "a cut ignores stuck current": ((cut.tally, "sums[_FIXED + phases] + out", "0"), CUT),
    "picking never debits phase C": ((cut.pick, "least * (phases >> 2)", "0"), CUT),
    "the gauge waits for overdue reports for good": (
        (Gauge.weigh, "self.lowest_ca - self.most_drawn_ca, ", ""),
        test_gauge.test_a_household_behind_an_unused_offer_counts_once_the_reports_are_overdue,
    ),
    "a failed wallbox's hold ends early": (
        (Offer.lose_control, "release_ms", "lease_ms"),
        test_offer.test_a_failed_wallbox_keeps_its_hold_as_long_as_a_dead_board,
    ),
    "TELL_ALL voids nothing": (
        (Uplink._take_news, "UNTOLD | VOID", "UNTOLD"),
        test_polls.test_a_parent_that_has_lost_track_raises_nothing_until_it_has_been_told_all,
    ),
    "a poll does not look whether the lease has run out": (
        (Uplink._take_poll, "self.expire(now)", "0"),
        test_polls.test_a_poll_that_comes_just_after_the_lease_has_run_out_revives_no_grant,
    ),
}


@pytest.mark.parametrize("name", BUGS)
def test_a_planted_bug_is_caught(name, monkeypatch):
    bug, test = BUGS[name]
    plant(monkeypatch, *bug)
    with pytest.raises(AssertionError):
        test()
