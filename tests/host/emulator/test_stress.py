"""`fairamp stress`, and the trials that it draws."""

import json
import shlex
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fairamp
import planted
from command import exit_status
from fairamp.emulator.stress import search, words
from fairamp.emulator.stress.files import write_trial
from fairamp.emulator.stress.script import Rehearsal
from fairamp.emulator.stress.stories import stories, strikes
from fairamp.model.readers.faults import load_faults
from fairamp_hil.virtual.faults import EVENT_KINDS
from fairamp_node.line.node import LineNode
from soak.streets import Street

BARE = "supply = { amps = 32 }\nchargers = { a = { amps = 16 }, b = { amps = 16 } }\n"
ODD = """
supply = { amps = 32 }
settings = { operator_a = 10 }
loads.house = { kw = [2, 5] }
chargers = { 'a, "1"' = { amps = 16, phases = "BCA" }, b = { amps = 32, phases = "B" } }
sessions.'a, "1"' = { arrival = "17:00", kwh = 9, delay_s = 8 }
sessions.b = [{ arrival = "8:00", departure = "9:00", kwh = 9 }, { arrival = "17:00", kwh = 9, weight = 3 }]
"""


@pytest.fixture
def stress(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.toml").write_text(BARE)

    def run(*flags):
        return exit_status("stress", "--feeder", "site.toml", *flags), capsys.readouterr()

    return run


def test_a_violation_is_told_in_words_and_its_command_replays_it(stress, monkeypatch, tmp_path):
    planted.meter_reads_nothing(monkeypatch)
    status, printed = stress("--trials", 6, "--car-delay", 2, "--meter", "sdm630")
    assert status == 1
    assert "The households on supply take another" in printed.out
    assert "violation" in printed.out.partition("The worst trial")[2]
    replay = shlex.split(printed.out.partition("  fairamp ")[2].splitlines()[0])
    assert {"--car-delay", "--meter"} < set(replay)
    assert exit_status(*replay) == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "site.toml"]
    assert (tmp_path / "out" / "worst" / "report.html").exists()
    assert len(load_faults(tmp_path / "out" / "worst" / "faults.toml").events) <= 2


def test_the_json_replays_the_worst_trial_under_any_rule(stress, capsys):
    status, printed = stress("--trials", 4, "--rule", "waterfill,none", "--seed", 3, "--json")
    found = json.loads(printed.out)
    assert (status, found["format"], found["trials"], found["worst_rule"]) == (1, 1, 4, "none")
    assert found["violations"] > 0 and found["worst_share_of_grace"] > 1
    exit_status(*found["replay"], "--json")
    replayed = json.loads(capsys.readouterr().out)["none"]["first_violations"]
    assert found["worst"] in replayed


def test_a_search_without_a_violation_says_how_near_it_came(stress):
    status, printed = stress("--trials", 4, "--cars", "ideal", "--json")
    found = json.loads(printed.out)
    assert (status, found["violations"]) == (0, 0)
    assert 0 < found["worst_share_of_grace"] < 1


def test_a_node_that_fails_an_assertion_is_a_violation(stress, monkeypatch):
    monkeypatch.setattr(LineNode, "measure", lambda *_: int("planted"))
    status, printed = stress("--trials", 1)
    assert status == 1 and "planted" in printed.out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(("--trials", 0), "--trials"), (("--rule", "best"), "--rule"), (("--out", "site.toml"), "site.toml")],
)
def test_bad_flags_exit_with_2(stress, flags, cause):
    status, printed = stress(*flags)
    assert status == 2 and cause in printed.err


@pytest.mark.slow
def test_workers_find_what_one_process_does(tmp_path, monkeypatch):
    monkeypatch.setattr(search, "BATCH", 2)
    stage = Street(BARE).stage(tmp_path)
    with ThreadPoolExecutor(1) as workers:
        assert search.search(stage, 5, 1, workers) == search.search(stage, 5, 1) != search.search(stage, 5, 2)


@pytest.mark.slow
def test_every_trial_has_the_sites_own_plan_and_survives_its_files(tmp_path):
    stage = Street(ODD, "amtron").stage(tmp_path)

    @settings(max_examples=25)
    @given(stories, st.lists(strikes(faulty=True), min_size=3, max_size=3))
    def check(story, aims):
        rehearsal = Rehearsal(stage, story)
        for trial in map(rehearsal.struck, aims):
            write_trial(tmp_path, stage, trial)
            faults = load_faults(tmp_path / "faults.toml")
            assert trial.with_events([replace(at, place="") for at in faults.events]) == trial
            assert replace(faults, events=()) == replace(trial.faults, events=())
            sessions = fairamp.load_sessions(tmp_path / "sessions.csv", stage.scenario.feeder)
            assert sessions == stage.sessions(trial)
            assert stage.emulation(trial).plan.nodes[0].fields == stage.plan.nodes[0].fields
            assert words.account(replace(rehearsal.outcome, trial=trial))
            kinds.update(event.kind for event in faults.events)

    kinds = set()
    check()
    assert kinds == set(EVENT_KINDS)
