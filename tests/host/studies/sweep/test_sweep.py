import csv
import shutil
import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest
from distributed import LocalCluster
from typer.testing import CliRunner

from fairamp.cli import build_app
from fairamp.errors import InputError
from fairamp.studies.sweep import runner, workers
from fairamp.studies.sweep.answer import answers
from fairamp.studies.sweep.case import Case, Outcome
from fairamp.studies.sweep.runner import Study, run_sweep

BUNDLED = Path(__file__).parents[4] / "feeders" / "ieee-european-lv"
STUDY = Study(("ieee-european-lv",), shares=(0.1, 1.0), seeds=(0,), rules=("waterfill", "none"))
SMALL = ("--shares", "0.1,1", "--seeds", "2")


def sweep(out, *arguments):
    return CliRunner().invoke(build_app(), ["sweep", "--out", str(out), *arguments], env={"COLUMNS": "200"})


def read_rows(out):
    with (out / "sweep.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def run(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        yield lambda study, *advance: run_sweep(study, tmp_path / "journal.jsonl", pool, *advance)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    out = tmp_path_factory.mktemp("local")
    result = sweep(out, *SMALL)
    assert result.exit_code == 0, result.exception
    return result.output, out


def test_control_lets_the_feeder_take_more_cars(local):
    output, out = local
    assert "55 (100% of homes)" in output
    assert "overload with 55" in output
    assert "full by 07:00" in output
    rows = read_rows(out)
    assert len(rows) == 8
    assert {(row["format"], row["loads_generated"]) for row in rows} == {("1", "True")}
    assert {(row["rule"], row["cars"], row["failure"]) for row in rows} == {
        ("waterfill", "6", ""),
        ("waterfill", "55", ""),
        ("none", "6", ""),
        ("none", "55", "overload"),
    }
    assert "</figure>" in (out / "sweep.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_dask_cluster_gives_the_rows_of_the_local_run(local, tmp_path):
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, local_directory=tmp_path, **loopback
    ) as cluster:
        result = sweep(tmp_path, *SMALL, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 8
    assert result.exit_code == 0, result.exception
    assert read_rows(tmp_path) == read_rows(local[1])


def test_scheduler_that_does_not_answer_is_bad_input(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_S", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        result = sweep(tmp_path, "--scheduler", f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert isinstance(result.exception, InputError)
    assert "no Dask scheduler answers" in str(result.exception)


@pytest.mark.slow
def test_bad_feeder_does_not_stop_the_rest_and_names_stay_plain_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(BUNDLED, "=1+1")
    result = sweep(tmp_path, "--feeder", "missing", "--feeder", "=1+1", "--shares", "0.1", "--seeds", "1")
    assert result.exit_code == 2
    assert "Left out missing" in result.output
    assert [row["feeder"] for row in read_rows(tmp_path)] == ["'=1+1"] * 2


def test_feeder_that_fails_in_a_worker_gives_no_partial_answer(run, monkeypatch):
    def run_case(feeder, sessions, case, real=runner.run_case):
        if case.feeder == str(BUNDLED) and case.share == 1:
            raise MemoryError("too large")
        return real(feeder, sessions, case)

    monkeypatch.setattr(runner, "run_case", run_case)
    findings = run(replace(STUDY, feeders=(str(BUNDLED), "ieee-european-lv")))
    assert findings.failures == {str(BUNDLED): "MemoryError: too large"}
    assert list(findings.outcomes) == STUDY.cases()


def test_interrupted_sweep_resumes_even_after_a_torn_write(run, tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(STUDY, interrupt)
    with (tmp_path / "journal.jsonl").open("ab") as journal:
        journal.write(b'\n{"format": 1, "key": "\xff')
    resumed, again = run(STUDY), run(STUDY)
    assert (resumed.resumed, again.resumed) == (1, 4)
    (tmp_path / "journal.jsonl").unlink()
    assert resumed.outcomes == again.outcomes == run(STUDY).outcomes


def test_rows_from_other_inputs_or_settings_are_never_reused(run, tmp_path):
    folder = Path(shutil.copytree(BUNDLED, tmp_path / "feeder"))
    ratings = tmp_path / "ratings.csv"
    ratings.write_text("linecode,amps\n4c_70,100\n")
    study = Study((str(folder),), shares=(0.1,), seeds=(0,), rules=("none",))
    assert [run(study).resumed for _ in range(2)] == [0, 1]
    for change in {"ratings": str(ratings)}, {"seeds": (1,)}, {"shares": (0.2,)}, {"rules": ("dual",)}:
        findings = run(replace(study, **change))
        assert (findings.resumed, len(findings.outcomes)) == (0, 1)

    loads = folder / "Loads.csv"
    loads.write_text("\n".join(loads.read_text().splitlines()[:-1]))
    findings = run(study)
    assert (findings.resumed, len(findings.outcomes)) == (0, 1)


def test_power_flow_keeps_controlled_cars_within_the_ratings(run):
    ideal = replace(STUDY, shares=(0.5,), rules=("waterfill",))
    assert [outcome.min_voltage_v for outcome in run(ideal).outcomes.values()] == [None]
    (outcome,) = run(replace(ideal, grid="powerflow")).outcomes.values()
    assert 0.97 < outcome.peak_loading < 1
    assert 207 < outcome.min_voltage_v < 230
    assert outcome.failure == ""


@pytest.mark.parametrize(
    ("flaw", "failure"),
    [
        ({"minutes_overloaded": 1}, "overload"),
        ({"minutes_unsolved": 1}, "no convergence"),
        ({"min_voltage_v": 206.9}, "low voltage"),
        ({"cars_full": 19}, "not full in time"),
    ],
)
def test_answer_stops_below_the_first_share_that_any_seed_fails(flaw, failure):
    outcomes = {
        Case("f", cars / 40, seed, "none", "ideal"): Outcome(cars, cars, 72, 24 * cars, 0, 0, 0.5, None, 0)
        for cars in (30, 10, 20)
        for seed in (0, 1)
    }
    flawed = Case("f", 0.5, 1, "none", "ideal")
    outcomes[flawed] = replace(outcomes[flawed], **flaw)
    (answer,) = answers(outcomes)
    assert (answer.takes, answer.limit) == ("10 (25% of homes)", f"{failure} with 20")
    assert answers({flawed: outcomes[flawed]})[0].takes == "fewer than 20"


@pytest.mark.parametrize(
    ("flag", "value"),
    [("--shares", "half"), ("--shares", "50"), ("--shares", "nan"), ("--rule", "fair"), ("--grid", "real")],
)
def test_bad_flag_is_named_before_anything_is_written(tmp_path, flag, value):
    error = sweep(tmp_path / "out", flag, value).exception
    assert isinstance(error, InputError)
    assert flag in str(error)
    assert value in str(error)
    assert not (tmp_path / "out").exists()
