"""The soak catches a planted fault, and can be resumed and spread."""

import shlex
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import LocalCluster

import planted
from command import exit_status
from soak import __main__ as command
from soak import runner, streets


@pytest.fixture(autouse=True)
def short_streets(monkeypatch):
    monkeypatch.setattr(runner, "TRIALS", 2)
    monkeypatch.setattr(runner, "_AHEAD", 2)


def test_every_street_can_be_planned(tmp_path):
    names = [f"random-{number}" for number in range(40)]
    names += [f"{site}-{number}" for site in streets.SITES for number in range(len(streets.DEVICES))]
    stages = {name: streets.street(name).stage(tmp_path) for name in names}
    assert max(node.fields.get("depth", 0) for node in stages["deep-0"].plan.nodes) == 2
    assert sum(map(runner.is_faulty, names[:40])) == 20


@pytest.mark.slow
def test_a_soak_resumes_and_a_cluster_gives_the_same_streets(tmp_path, monkeypatch):
    names = ["house-0", "house-1"]
    with ThreadPoolExecutor(1) as workers:
        whole = list(runner.records(names, tmp_path / "whole.jsonl", workers))
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    options |= {
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
        "protocol": "tcp",
        "local_directory": tmp_path,
    }
    monkeypatch.setattr(streets, "SITES", ("house",))
    monkeypatch.setattr(command, "_KINDS", ("house",))
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        command.main(["--trials", "2", "--out", str(tmp_path), "--scheduler", cluster.scheduler_address])
    ran, searched = [], runner.searched
    monkeypatch.setattr(runner, "searched", lambda name, folder: ran.append(name) or searched(name, folder))
    with ThreadPoolExecutor(1) as workers:
        assert list(runner.records(names, tmp_path / "journal.jsonl", workers)) == whole
    assert ran == ["house-1"]


@pytest.mark.slow
def test_a_planted_fault_fails_the_soak_with_commands_that_replay_it(tmp_path, monkeypatch, capsys):
    planted.meter_reads_nothing(monkeypatch)
    monkeypatch.setattr(command, "open_workers", lambda _: ThreadPoolExecutor(1))
    assert command.main(["--streets", "0", "--trials", "1", "--out", str(tmp_path)]) == 1
    name = capsys.readouterr().out.partition("make soak REPLAY=")[2].split()[0]
    assert command.main(["--replay", name, "--out", str(tmp_path)]) == 1
    replay = capsys.readouterr().out.partition("  fairamp ")[2].splitlines()[0]
    assert exit_status(*shlex.split(replay)) == 1
