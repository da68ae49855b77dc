"""The counter's own tests. They need the toolchain, so `.ci/run` runs them and `make test` does not."""

import pytest

from bench.chip import core, limits, model, snippets
from bench.chip.drill import Drill
from bench.chip.replay import replay
from bench.chip.sites import Site
from bench.chip.tape import recording
from fairamp_hil.flashing import source
from fairamp_hil.virtual import chip


@pytest.fixture(scope="module")
def tapes():
    with recording(["north", "bay1"]) as tapes:
        drill = Drill(Site("car-park"))
        drill.wait(40)
        drill.rig._boot(drill.station("north"))
        drill.wait(20)
    return tapes


@pytest.fixture
def plant(tapes, monkeypatch):
    """Put a statement before each step of the charger, on the core alone."""
    kind = tapes["bay1"].kind
    path = source.path_of(kind.__module__)

    def plant(statement):
        text = source.text_of(path, viper=True) + (
            f"\nsound_step = {kind.__name__}.step\ndef step(self, now):\n    {statement}\n"
            f"    return sound_step(self, now)\n{kind.__name__}.step = step\n"
        )
        monkeypatch.setitem(core.firmware(), path.with_suffix(".mpy").as_posix(), core.compiled("x", text))

    return plant


def test_counts_are_exact_to_one_instruction():
    setup = "".join(
        f"@micropython.asm_thumb\ndef nops{count}():\n" + "    nop()\n" * count for count in range(1, 12)
    )
    setup += "functions = " + ", ".join(f"nops{count}" for count in range(1, 12))
    counts = snippets.count([f"functions[{index}]()" for index in range(11)], setup)
    assert counts == list(range(counts[0], counts[0] + 11))


def test_counts_repeat_through_a_reboot_and_a_profile_leaves_them_alone(tapes):
    tape = tapes["north"]
    plain, profiled = replay(tape), replay(tape, range(len(tape.calls)))
    assert len(plain.boots) == 2
    assert len(plain.instructions) == len(tape.calls) > 100
    assert plain.instructions.tolist() == profiled.instructions.tolist()
    assert 0.9 < sum(row.exclusive for row in profiled.profile) / plain.instructions.sum() < 1
    step = next(row for row in profiled.profile if row.name == f"{tape.kind.__name__}.step")
    assert step.calls >= len(plain.by_method()["step"])


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("kept = [now]", "MemoryError"),
        ("nanoseconds = now * 1000000", "MemoryError"),
        ("self.limit_ma += 1", "and on CPython"),
        ("return 1", "and on CPython"),
    ],
)
def test_planted_allocation_overflow_or_wrong_output_is_caught(tapes, plant, statement, message):
    plant(statement)
    with pytest.raises(core.ChipError, match=rf"(?s)bay1, call \d+.*{message}"):
        replay(tapes["bay1"])


@pytest.mark.parametrize(("rounds", "message"), [(2000, "over 5 ms"), (100, "the model is")])
def test_planted_slow_call_is_over_the_limit_or_the_model(tapes, plant, rounds, message):
    assert not list(model.faults([replay(tapes["bay1"])]))
    plant(f"for _ in range({rounds}): pass")
    assert message in next(model.faults([replay(tapes["bay1"])]))


def test_model_that_charges_far_too_much_is_caught(tapes, monkeypatch):
    monkeypatch.setattr(chip, "STEP", 4 * chip.STEP)
    assert "times the counts" in next(model.faults([replay(tapes["north"])]))


def test_slow_cut_is_caught(monkeypatch):
    assert not limits.time_steps(Site("car-park"), 80, 5)[1]
    monkeypatch.setattr(chip, "CUT", 20 * chip.CUT)
    assert any("takes" in fault for fault in limits.time_steps(Site("car-park"), 80, 5)[1])


def test_plan_that_promises_too_much_is_caught(monkeypatch):
    monkeypatch.setattr(limits, "summary_of", lambda site: {"boards": {"reaction_ms": 40, "hidden_ms": 9000}})
    assert any("takes" in fault for fault in limits.time_steps(Site("car-park"), 80, 5)[1])


@pytest.mark.parametrize(
    ("key_size", "expected"),
    [(16, "69c4e0d86a7b0430d8cdb78070b4c55a"), (32, "8ea2b7ca516745bfeafc49904b496089")],
)
def test_aes_gives_the_examples_of_fips_197_in_place(key_size, expected):
    program = f"""
import cryptolib
block = bytearray(range(0, 256, 17))
cryptolib.aes(bytes(range({key_size})), 1).encrypt(block, block)
print(block.hex())
"""
    assert core.output_of(program).strip() == expected


def test_an_aes_block_is_charged_44_microseconds():
    setup = "import cryptolib\naes = cryptolib.aes(bytes(16), 1)\none, three = bytearray(16), bytearray(48)"
    one, three = snippets.count(["aes.encrypt(one, one)", "aes.encrypt(three, three)"], setup)
    block = 44 * chip.INSTRUCTIONS_A_MS // 1000
    assert three - one == 2 * block
    assert block < one < block + 500  # The call itself counts too.
