"""Whole nodes on real MicroPython, with the heap locked, do exactly what they do on CPython."""

from itertools import pairwise

import pytest

from fairamp_node import terms
from fairamp_node.ticks import TICK_MASK
from firmware.runtimes.runs import AT_THE_LIMITS, EVERYDAY, GARBLED, MISLED, TROUBLED, label, run
from firmware.runtimes.tapes import play


def play_on_both(tapes, unix, wasm):
    play(tapes.values(), unix)
    play(tapes.values(), wasm)


@pytest.mark.slow_except("waterfill-real", "primal-ideal", "dual-ideal", "real")
@pytest.mark.parametrize("case", EVERYDAY, ids=label)
def test_every_rule_gives_the_results_of_cpython(unix, wasm, case):
    tapes = run(case).tapes
    assert max(len(tape.limits_ma) for tape in tapes.values()) > 2
    play_on_both(tapes, unix, wasm)


@pytest.mark.slow
@pytest.mark.parametrize("case", TROUBLED, ids=label)
def test_faults_fallback_and_tick_wrap_give_the_results_of_cpython(unix, wasm, case):
    tapes = run(case).tapes
    assert tapes["L1"].boots > 1
    assert max(tapes["C0"].limits_ma) > case[-1] * 1000 in tapes["C0"].limits_ma
    for tape in tapes.values():
        assert any(before - after > TICK_MASK // 2 for before, after in pairwise(tape.ticks))
    play_on_both(tapes, unix, wasm)


@pytest.mark.slow
@pytest.mark.parametrize("case", MISLED, ids=label)
def test_a_false_meter_and_dead_children_give_the_results_of_cpython(unix, wasm, case):
    tapes = run(case).tapes
    assert tapes["L1"].alarms_seen & terms.METER_FALSE
    assert tapes["L0"].alarms_seen & terms.CHILD_AMISS
    play_on_both(tapes, unix, wasm)


@pytest.mark.slow
@pytest.mark.parametrize("case", AT_THE_LIMITS, ids=label)
def test_the_stated_limits_stay_within_31_bits(unix, wasm, case):
    tapes = run(case).tapes
    root = tapes["L0"].spec.fields
    assert (root["rating_ma"], len(root["phases"])) == (terms.MAX_LINE_MA, case[-1])
    play_on_both(tapes, unix, wasm)


@pytest.mark.slow_except("waterfill-real")
@pytest.mark.parametrize("case", GARBLED, ids=label)
def test_no_received_bytes_make_a_node_raise_hang_or_allocate(unix, wasm, case):
    tapes = run(case).tapes
    assert max(tapes[case[-1][-1]].limits_ma) > 0
    play_on_both(tapes, unix, wasm)


_PLANT = """
_sound_step = ChargerNode.step
def _planted_step(self, now):
    {}
    return _sound_step(self, now)
ChargerNode.step = _planted_step
"""


@pytest.fixture(scope="module")
def charging():
    return [run(EVERYDAY[1]).tapes["C0"]]


def test_a_planted_allocation_is_caught_on_both_runtimes(charging, unix, wasm):
    for interpreter in (unix, wasm):
        play(charging, interpreter)
        interpreter.append("charger/node.py", _PLANT.format("kept = self.limit_ma and [now]"))
        with pytest.raises(AssertionError, match="MemoryError"):
            play(charging, interpreter)


def test_a_planted_overflow_is_caught_on_the_31_bit_runtime(charging, unix, wasm):
    for interpreter in (unix, wasm):
        interpreter.append("charger/node.py", _PLANT.format("nanoamps = self.limit_ma * 1000000"))
    play(charging, unix)
    with pytest.raises(AssertionError, match="MemoryError"):
        play(charging, wasm)
