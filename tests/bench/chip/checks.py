"""The counted board's own tests. They need the toolchain, so `.ci/run` runs them and `make test` does not."""

from pathlib import Path

import pytest

from bench.chip import drill, limits, peripherals
from bench.chip.core import ChipError
from bench.chip.pico import Pico
from bench.chip.sites import Site
from fairamp_hil.flashing import bundle, source
from fairamp_hil.virtual import chip

HOUSE = Site("house")
COUNTED = """
import time
def counted(function):
    before = time.instructions()
    function()
    return time.instructions() - before
"""


def printed_by(program):
    with Pico("board", {"main.py": (COUNTED + program).encode()}, {}) as pico, pytest.raises(ChipError):
        pico.wait(10)
    return [int(word) for word in pico.console.splitlines()[0].split()]


@pytest.fixture
def plant(monkeypatch):
    """Put a statement before a method, on the boards alone."""

    def plant(module, method, statement, arguments="self"):
        plain = source.text_of
        lines = (
            f"\nsound = {method}\ndef spoilt({arguments}):\n    {statement}\n"
            f"    return sound({arguments})\n{method} = spoilt\n"
        )
        spoilt = Path(source.PACKAGE, module)
        monkeypatch.setattr(
            source, "text_of", lambda path, viper: plain(path, viper) + lines * (path == spoilt)
        )
        bundle._modules.cache_clear()

    yield plant
    bundle._modules.cache_clear()


def test_counts_are_exact_to_one_instruction():
    program = "".join(
        "@micropython.asm_thumb\ndef nops():\n" + "    nop()\n" * count + "found.append(nops)\n"
        for count in range(1, 12)
    )
    counts = printed_by(f"found = []\n{program}counted(nops)\nprint(*map(counted, found))")
    assert counts == list(range(counts[0], counts[0] + 11))


def test_a_millisecond_is_57000_instructions_and_the_timer_interrupts_viper_code_on_time():
    instructions, length_us, *ticks_us = printed_by("""
import array, machine
class Ticks:
    count, times = 0, array.array("i", range(30))
    def tick(self, _):
        self.times[self.count] = time.ticks_us()
        self.count += 1
@micropython.viper
def spin():
    for _ in range(60000):
        pass
began = time.ticks_us()
alone = counted(spin), time.ticks_us() - began
ticks = Ticks()
ticks.count = 0
timer = machine.Timer(-1)
timer.init(freq=1000, callback=ticks.tick, hard=True)
spin()
timer.deinit()
print(alone[0], alone[1], *ticks.times[: ticks.count])
""")
    assert instructions / length_us == pytest.approx(chip.INSTRUCTIONS_A_MS / 1000, rel=0.02)
    assert len(ticks_us) > 5
    assert [us - ticks_us[0] for us in ticks_us] == pytest.approx(
        range(0, 1000 * len(ticks_us), 1000), abs=10
    )


def test_an_aes_block_is_charged_its_time():
    one, three = printed_by("""
import cryptolib
encrypt = cryptolib.aes(bytes(16), 1).encrypt
print(*[counted(lambda: encrypt(data, data)) for data in map(bytearray, (16, 16, 48))][1:])
""")
    assert three - one == pytest.approx(2 * peripherals.AES_BLOCK, abs=20)


def faults_of(outcome):
    return " ".join(fault for fault, absent in outcome[1].items() if not absent)


def test_heap_that_is_nearly_full_is_caught(plant):
    plant(
        "line/schedule.py",
        "Schedule.__init__",
        "self.waste = [bytes(990) for _ in range(98)]",
        "self, config, slots",
    )
    faults = faults_of(limits.boot(HOUSE, 0))
    assert "in one piece" in faults
    assert "plan says" in faults


@pytest.mark.parametrize("statement", ["kept = [self]", "nanoseconds = now_ms() * 1000000"])
def test_allocation_or_overflow_is_caught(plant, statement):
    plant("board/line.py", "Board.step", statement)
    with pytest.raises(ChipError, match="MemoryError"):
        limits.boot(HOUSE, 0)


def test_frame_that_differs_from_cpython_is_caught(plant):
    plant("wire/framing.py", "Port.send", "self.draft[2] ^= 1", "self, count")
    with pytest.raises(ChipError, match="on CPython"):
        limits.count_boards(HOUSE, 1)


def test_long_pass_call_beyond_the_model_and_missed_poll_are_caught(plant):
    plant("line/control.py", "Control.step", "for _ in range(6000 * (now % 23 == 0)): pass", "self, now")
    plant(
        "board/drivers/rs485.py",
        "Rs485.read",
        "self._uart.any() and ticks_us() % 7 == 0 and self._uart.readinto(self.received, 9)",
    )
    faults = faults_of(limits.count_boards(HOUSE, 1))
    assert all(words in faults for words in ("a pass takes", "the model says", "a poll is missed")), faults


def test_slow_cut_and_a_plan_that_promises_too_much_are_caught(monkeypatch):
    assert not faults_of(limits.search_steps(HOUSE, 80, 8))
    assert "takes" in faults_of(limits.search_steps(HOUSE, 25, 8))
    monkeypatch.setattr(drill, "summary_of", lambda site: {"boards": {"reaction_ms": 25, "hidden_ms": 5000}})
    assert "takes" in faults_of(limits.search_steps(HOUSE, 80, 8))
