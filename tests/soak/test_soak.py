"""The soak catches a planted fault, and can be resumed and spread."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import LocalCluster

import planted
from soak import __main__ as command
from soak import runner, trial


@pytest.fixture(autouse=True)
def short_streets(monkeypatch):
    monkeypatch.setattr(trial, "SECONDS", 10)
    monkeypatch.setattr(runner, "_AHEAD", 2)


def soak(tmp_path, faults, *more):
    return command.main(["--faults", str(faults), "--journal", str(tmp_path / "soak.jsonl"), *more])


def test_a_soak_resumes_and_a_cluster_gives_the_same_streets(tmp_path, monkeypatch):
    with ThreadPoolExecutor(1) as workers:
        whole = list(runner.trials(1500, tmp_path / "whole.jsonl", workers))
    assert len(whole) > 1
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    options |= {
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
        "protocol": "tcp",
        "local_directory": tmp_path,
    }
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        soak(tmp_path, 1, "--scheduler", cluster.scheduler_address)
    ran, run_trial = [], trial.run_trial
    monkeypatch.setattr(
        trial, "run_trial", lambda number, engine: ran.append(number) or run_trial(number, engine)
    )
    with ThreadPoolExecutor(1) as workers:
        assert list(runner.trials(1500, tmp_path / "soak.jsonl", workers)) == whole
    assert 0 not in ran


def test_a_planted_fault_fails_the_soak_with_a_command_that_replays_it(tmp_path, monkeypatch, capsys):
    planted.lease_never_expires(monkeypatch)
    monkeypatch.setattr(trial, "SECONDS", 60)
    monkeypatch.setattr(command, "_MOST_FAILURES", 1)
    monkeypatch.setattr(command, "open_workers", lambda _: ThreadPoolExecutor(1))
    assert soak(tmp_path, 50_000) == 1
    violation, replay = capsys.readouterr().out.splitlines()[1:3]
    assert "phase" in violation
    assert command.main(["--replay", replay.removeprefix("  make soak REPLAY=")]) == 1
    assert violation.partition(" (")[0] in capsys.readouterr().out
