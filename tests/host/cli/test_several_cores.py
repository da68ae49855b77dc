"""Rules that run side by side give what they give one by one."""

import json

import pytest

from command import fairamp_run
from fairamp.cli import running
from fairamp.emulator import emulation

RULES = ("waterfill", "none")


def run(out, minutes):
    rules = ",".join(RULES)
    return fairamp_run(
        "--feeder", "car-park", "--rule", rules, "--start", "08:05", "--minutes", minutes, "--out", out
    )


@pytest.fixture
def apart(monkeypatch):
    monkeypatch.setattr(emulation, "_LONG", 0)
    monkeypatch.setattr(running, "local_cores", lambda: 2)


@pytest.mark.slow
def test_rules_on_several_cores_write_the_same_results(tmp_path, request, monkeypatch):
    assert run(tmp_path / "one", 2) == 0
    request.getfixturevalue("apart")
    monkeypatch.setattr(running, "_run_one", pytest.fail)  # in this process
    assert run(tmp_path / "two", 2) == 0
    for name in (f"{rule}/{file}" for rule in RULES for file in ("currents.csv", "summary.json")):
        assert (tmp_path / "two" / name).read_text() == (tmp_path / "one" / name).read_text()


@pytest.mark.slow
@pytest.mark.usefixtures("apart")
def test_an_interrupt_stops_every_core_and_keeps_the_minutes_so_far(tmp_path, monkeypatch):
    run_apart = running._run_apart

    def interrupt(at, minutes):
        if at == 0 and minutes:
            raise KeyboardInterrupt

    monkeypatch.setattr(running, "_run_apart", lambda *arguments: run_apart(*arguments[:-1], interrupt))
    assert run(tmp_path, 30_000) != 0
    summary = json.loads((tmp_path / "waterfill" / "summary.json").read_text())
    assert not summary["complete"]
    assert summary["minutes"] > 0
