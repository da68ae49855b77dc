"""Faults planted in the firmware, which the tests and the emulator must catch. Each takes one rule out."""

import inspect
import textwrap

from fairamp_node import slots
from fairamp_node.charger.turn import Turn
from fairamp_node.line.node import LineNode
from fairamp_node.line.trust import Trust
from fairamp_node.safety import allowance, ledger
from fairamp_node.safety.lease import Lease, Subleases
from fairamp_node.safety.ledger import Ledger
from fairamp_node.safety.offer import Offer
from fairamp_node.terms import ALL_PHASES, MAX_CHARGER_CA, MAX_CLAIM, METER
from fairamp_node.ticks import NEVER
from fairamp_node.uplink import Uplink
from fairamp_node.wire import seal
from fairamp_node.wire.tags import Tagger


def plant(monkeypatch, function, right, wrong):
    """Replace a piece of a function's source."""
    source, made = textwrap.dedent(inspect.getsource(function)), {}
    assert source.count(right) == 1, "The code has changed, so plant this bug anew."
    exec(source.replace(right, wrong), function.__globals__, made)
    monkeypatch.setattr(function, "__code__", made[function.__name__].__code__)


def _after(monkeypatch, kind, name, afterwards):
    method = getattr(kind, name)

    def both(*arguments):
        result = method(*arguments)
        afterwards(*arguments)
        return result

    monkeypatch.setattr(kind, name, both)


def lease_never_expires(monkeypatch):
    def expire(uplink, now):
        uplink._lease.term.fired(now)
        return 0

    monkeypatch.setattr(Uplink, "expire", expire)


def stale_meter_is_trusted(monkeypatch):
    _after(monkeypatch, LineNode, "step", lambda node, now: node.skip(METER, now))


def meter_reads_nothing(monkeypatch):
    """And its node believes it."""
    monkeypatch.setattr(Trust, "judge", lambda trust, standing, due, now: None)
    measure = LineNode.measure
    monkeypatch.setattr(LineNode, "measure", lambda node, a_ma, b_ma, c_ma, now: measure(node, 0, 0, 0, now))


def no_probes(monkeypatch):
    """A meter is judged only by the steps that the cars make of themselves."""
    monkeypatch.setattr(Trust, "_watch", lambda trust, due, now: trust.excuse())


def turns_never_end(monkeypatch):
    monkeypatch.setattr(Turn, "rank", lambda turn, weight, charging: 0 if charging else 1)


def no_ledger(monkeypatch):
    """A grant rises to its share whatever the others hold."""
    set_ceiling = Ledger.set_ceiling
    monkeypatch.setattr(Ledger, "set_ceiling", lambda ledger, phase, _: set_ceiling(ledger, phase, NEVER))


def no_echo(monkeypatch):
    """A lease runs from when its poll arrives."""
    _after(
        monkeypatch, Lease, "renew", lambda lease, lease_ms, now: lease_ms and lease.term.start(now, lease_ms)
    )


def no_nesting(monkeypatch):
    """A line node gives whole leases, however little is left of its own."""
    monkeypatch.setattr(Subleases, "left_ms", lambda subleases, now: NEVER)


def no_quiet_boot(monkeypatch):
    _after(monkeypatch, Lease, "__init__", lambda lease, config, now: lease.quiet.start(now, 0))


def renewal_before_the_last_lowered_grant(monkeypatch):
    monkeypatch.setattr(ledger, "find_flag", lambda table, slot, end, flag: end)


def void_grants_raise(monkeypatch):
    monkeypatch.setattr(allowance, "VOID", 0)


def charger_keeps_its_grant_for_more_phases(monkeypatch):
    monkeypatch.setattr(Offer, "give_back", lambda offer: None)


def line_keeps_its_allowance_for_more_phases(monkeypatch):
    take = Ledger.take

    def take_and_keep(ledger, slot, record):
        table, at = ledger._slots.table, slot * slots.ROW + slots.ALLOWED
        allowed_ca = table[at]
        take(ledger, slot, record)
        table[at] = allowed_ca

    monkeypatch.setattr(Ledger, "take", take_and_keep)


def children_are_believed(monkeypatch):
    """No line node holds a charger to the plan's phases, maximum or weight."""

    def unbound(made, config):
        for row in range(0, len(made.table), slots.ROW) if config.role == "line" else ():
            made.table[row + slots.WIRED] = ALL_PHASES
            made.table[row + slots.MOST] = MAX_CHARGER_CA
            made.table[row + slots.MOST_CLAIM] = MAX_CLAIM
            made.table[row + slots.ALLOWED] = 0 if config.address else MAX_CHARGER_CA

    _after(monkeypatch, slots.Slots, "__init__", unbound)


def no_tags(monkeypatch):
    monkeypatch.setattr(Tagger, "verify", lambda tagger, data, count: True)


def no_freshness(monkeypatch):
    """Tags are checked, but the counts that they cover stand still."""
    monkeypatch.setattr(seal, "count_up", lambda counts, at: 0)


def one_key_for_all(monkeypatch):
    make = Tagger.__init__
    monkeypatch.setattr(Tagger, "__init__", lambda tagger, key: make(tagger, b"the same for all"))
