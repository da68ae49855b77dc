"""Whole nodes on real MicroPython, with the heap locked, do exactly what they do on CPython."""

import random
from dataclasses import replace
from functools import partial
from itertools import pairwise

import pytest

from fairamp.emulator.emulation import Emulation, Scenario
from fairamp.readers import default_sessions, load_feeder
from fairamp.settings import Settings
from fairamp_hil.virtual.faults import PRESETS, Event
from fairamp_node.ticks import TICK_MASK
from fairamp_node.wire import frames
from firmware.runtimes.tapes import Tape, framed, payloads, play, record

RULES = ("waterfill", "primal", "dual")
START = 18 * 60
MIX = ["ABC"] * 6 + ["A", "B", "C"]


def site(folder, supply_a, cables, building_kw, minutes, **settings):
    """`cables` has each one's rating and chargers, and a charger is its phases, amps and weight."""
    lines = [f"supply = {{ amps = {supply_a} }}"]
    kw = [building_kw[minute % len(building_kw)] for minute in range(1440)]
    lines.append(f"loads.building = {{ kw = {kw} }}")
    count = 0
    for number, (rating_a, chargers) in enumerate(cables):
        lines.append(f"cables.cable{number} = {{ amps = {rating_a} }}")
        for phases, amps, weight in chargers:
            lines.append(
                f'chargers.bay{count} = {{ on = "cable{number}", phases = "{phases}", amps = {amps} }}'
            )
            lines.append(f'sessions.bay{count} = {{ arrival = "18:00", kwh = 90, weight = {weight} }}')
            count += 1
    path = folder / "site.toml"
    path.write_text("\n".join(lines))
    feeder = load_feeder(path)
    return Scenario(
        feeder=feeder,
        sessions=default_sessions(feeder, 0),
        settings=Settings(**settings),
        grid="ideal",
        devices="instant",
        start=START,
        minutes=minutes,
    )


def mixed_site(folder, minutes=3, **settings):
    """Two levels of line nodes, with single and three-phase chargers, and too little for all of them."""
    cables = [(20, [("ABC", 16, 2), ("A", 32, 1)]), (25, [("ABC", 32, 1), ("B", 16, 3), ("C", 16, 1)])]
    return site(folder, 40, cables, [3, 16, -4], minutes, **settings)


def play_on_both(tapes, unix, wasm):
    play(tapes, unix)
    play(tapes, wasm)


@pytest.mark.parametrize("cars", ["real", "ideal"])
@pytest.mark.parametrize("rule", RULES)
def test_every_rule_gives_the_results_of_cpython(tmp_path, unix, wasm, rule, cars):
    scenario = mixed_site(tmp_path, cars=cars, step_period_s=20, dual_step=1e-3)
    result, tapes = record(scenario, rule)
    assert result.currents_a[0].sum() > 0
    assert max(len(tape.limits_ma) for tape in tapes) > 2
    play_on_both(tapes, unix, wasm)


@pytest.mark.parametrize(("rule", "fallback_a"), [("waterfill", 0), ("primal", 6)])
def test_faults_fallback_and_tick_wrap_give_the_results_of_cpython(tmp_path, unix, wasm, rule, fallback_a):
    start_us = START * 60_000_000
    events = (
        Event("cut", "bay0", start_us + 15_000_000, 12_000_000),
        Event("reboot", "cable0", start_us + 35_000_000),
        Event("meter", "cable0", start_us + 45_000_000, 3_000_000),
    )
    cables = [(25, [("ABC", 16, 2), ("A", 32, 1)]), (25, [("ABC", 32, 1)])]
    scenario = site(tmp_path, 32, cables, [3], 1, fallback_a=fallback_a, car_delay_s=1, baud=19200)
    scenario = replace(scenario, faults=replace(PRESETS["harsh"], events=events))
    _, (line, charger) = record(scenario, rule, ["cable0", "bay0"])
    assert line.boots > 1
    assert max(charger.limits_ma) > fallback_a * 1000 in charger.limits_ma
    for tape in (line, charger):
        assert any(before - after > TICK_MASK // 2 for before, after in pairwise(tape.ticks))
    play_on_both([line, charger], unix, wasm)


@pytest.mark.parametrize(
    ("rule", "cars", "phases", "count", "step_period_s"),
    [
        ("waterfill", "real", ["ABC"], frames.MAX_CHARGERS, 60),
        ("waterfill", "ideal", MIX, 200, 60),
        ("primal", "ideal", MIX, frames.MAX_CHARGERS, 60),
        ("primal", "real", MIX, 200, 40),
        ("dual", "ideal", MIX, frames.MAX_CHARGERS, 40),
    ],
)
def test_the_stated_limits_stay_within_31_bits(
    tmp_path, unix, wasm, rule, cars, phases, count, step_period_s
):
    rating_a, amps = frames.MAX_LINE_MA // 1000, frames.MAX_CHARGER_MA // 1000
    chargers = [(phases[bay % len(phases)], amps, frames.MAX_WEIGHT) for bay in range(count - 1)]
    steps = {"primal_step": 10, "dual_step": 1e-3, "step_period_s": step_period_s}
    cables = [(rating_a, [*chargers, ("ABC", amps, 1)])]
    scenario = site(tmp_path, rating_a, cables, [0], 1, cars=cars, baud=4_000_000, **steps)
    root = Emulation(scenario, rule).plan.nodes[0]
    assert (root.fields["rating_ma"], len(root.fields["phases"])) == (frames.MAX_LINE_MA, count)
    result, tapes = record(scenario, rule, [root.name, "bay0", "bay6", f"bay{count - 1}"])
    assert result.summary.peak_loading > 0.99
    play_on_both(tapes, unix, wasm)


class Garbled(Tape):
    """Besides its true inputs, this node gets noise, and good frames with any content."""

    def __init__(self, spec, seed):
        super().__init__(spec)
        self._random = random.Random(f"{seed} {spec.name}")

    def receive_up(self, data, count, now):
        data = self._garble(data)
        super().receive_up(data, len(data), now)

    def receive_down(self, data, count, now):
        data = self._garble(data)
        super().receive_down(data, len(data), now)

    def _garble(self, data):
        draw = self._random
        payload = bytearray(next(payloads(data)))
        kind = draw.randrange(8)
        if kind == 0:
            return draw.randbytes(draw.randrange(300)) + data
        if kind == 1:
            return framed(self._bytes(draw.randint(1, 40))) + data
        if kind == 2:  # A true head gets it past the checks, and into the grants, prices and records.
            head = payload[: frames.REPORT_SIZE if payload[0] & 3 == frames.REPORT else frames.POLL_SIZE]
            return framed(head + self._bytes(draw.randrange(24)))
        if kind == 3:
            payload += self._bytes(draw.randrange(20))
            payload[draw.randrange(len(payload))] = draw.randrange(256)
            return framed(payload)
        return data

    def _bytes(self, count):
        draw = self._random
        return bytes(
            draw.choice((0, 0, 1, 0x7F, 0x80, 0xDC, 0xFF, 0xFF, draw.randrange(256))) for _ in range(count)
        )


@pytest.mark.parametrize(("rule", "cars"), [("waterfill", "real"), ("primal", "ideal"), ("dual", "ideal")])
def test_no_received_bytes_make_a_node_raise_hang_or_allocate(tmp_path, unix, wasm, rule, cars):
    cables = [(20, [("ABC", 16, 2), ("A", 32, 1)]), (63, [("B", 16, 1)])]
    scenario = site(tmp_path, 25, cables, [3], 1, cars=cars, car_delay_s=0.5, step_period_s=2, baud=19200)
    scenario = replace(scenario, every_cycle=True)
    _, tapes = record(scenario, rule, ["cable0", "bay0"], partial(Garbled, seed=rule))
    assert max(tapes[-1].limits_ma) > 0
    play_on_both(tapes, unix, wasm)


_PLANT = """
_sound_step = ChargerNode.step
def _planted_step(self, now):
    {}
    return _sound_step(self, now)
ChargerNode.step = _planted_step
"""


@pytest.fixture(scope="module")
def charging(tmp_path_factory):
    return record(mixed_site(tmp_path_factory.mktemp("site"), 1, cars="ideal"), "waterfill", ["bay0"])[1]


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
