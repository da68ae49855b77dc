"""`fairamp run` with nodes on MicroPython processes and on ports, in lockstep."""

import json
import os
import select
import signal
import subprocess
import sys

import pytest

from command import fairamp_run
from fairamp_hil.remote import link
from fairamp_hil.remote.processes import find_micropython
from hil.tethered import board, terminal, write_site

_AT_18_02 = """
class Node(Node):
    def step(self, now):
        if now >= ((24 + 18) * 60 + 2) * 60000:  # The rig's clocks begin a day ahead.
            {}
        return super().step(now)
"""
_NEWER = """
class Tether(Tether):
    def serve(self, on_pass):
        self._greeting = self._greeting[:2] + b"\x09" + self._greeting[3:]
        return super().serve(on_pass)
"""


@pytest.fixture
def site(tmp_path):
    return ["--feeder", write_site(tmp_path), "--grid", "ideal", "--start", "18:00"]


def rig_file(folder, **ports):
    path = folder / "rig.toml"
    path.write_text("".join(f'{name} = "{port}"\n' for name, port in ports.items()))
    return path


def results(out, rig, *arguments):
    """Return every frame, current and summary of a run."""
    assert fairamp_run(*arguments, "--rig", rig, "--out", out, "--trace") == 0
    return {str(path.relative_to(out)): path.read_text() for path in out.glob("*/*")}


def complaint(capsys):
    return " ".join(capsys.readouterr().err.split())


@pytest.mark.slow
def test_micropython_gives_the_virtual_rigs_currents_on_the_ieee_feeder(tmp_path, reference_data):
    arguments = [
        "--feeder",
        reference_data / "ieee-european-lv",
        "--sessions",
        reference_data / "paper-sessions.csv",
    ]
    arguments += ["--grid", "ideal", "--cars", "ideal", "--start", "19:00", "--minutes", 2]
    virtual = results(tmp_path / "virtual", "virtual", *arguments)
    assert json.loads(virtual["waterfill/summary.json"])["peak_loading"] > 0.99
    assert results(tmp_path / "micropython", "micropython", *arguments) == virtual


@pytest.mark.slow
@pytest.mark.parametrize("devices", ["boards", "instant"])
def test_micropython_gives_the_virtual_rigs_results_under_faults(tmp_path, site, devices):
    faults = tmp_path / "faults.toml"
    faults.write_text('like = "harsh"\n[[event]]\nat = "18:00:20"\nkind = "reboot"\nnode = "garage"')
    arguments = [*site, "--faults", faults, "--minutes", 1, "--car-delay", 1, "--devices", devices]
    virtual = results(tmp_path / "virtual", "virtual", *arguments)
    summary = json.loads(virtual["waterfill/summary.json"])
    assert summary["faults"] > 50
    assert summary["energy_kwh"] > 0
    assert results(tmp_path / "micropython", "micropython", *arguments) == virtual


def test_boards_processes_and_virtual_nodes_mix(tmp_path, site):
    virtual = results(tmp_path / "virtual", "virtual", *site, "--minutes", 3)
    with board("garage", "line") as (line, _), board("bay1") as (charger, _):
        rig = rig_file(tmp_path, garage=line, bay1=charger, bay3="micropython")
        assert results(tmp_path / "mixed", rig, *site, "--minutes", 3) == virtual


@pytest.mark.slow
def test_one_rig_file_serves_rules_with_and_without_line_nodes(tmp_path, site):
    arguments = [*site, "--minutes", 2, "--rule", "primal,dual,none"]
    rig = rig_file(tmp_path, supply="micropython", bay1="micropython")
    assert results(tmp_path / "mixed", rig, *arguments) == results(
        tmp_path / "virtual", "virtual", *arguments
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("quirk", "cause"),
    [
        ("micropython.heap_unlock(); sys.exit()", "unplugged"),
        ("micropython.heap_unlock(); time.sleep(600)", "has not answered"),
        ("self.kept = [now]", "MemoryError"),
    ],
    ids=["unplugged", "silent", "allocating"],
)
def test_a_board_that_fails_mid_run_gives_exit_2_and_the_results_so_far(
    tmp_path, site, capsys, monkeypatch, quirk, cause
):
    monkeypatch.setattr(link, "PATIENCE_S", 2.0 if cause == "has not answered" else 30.0)
    with board("garage", "line", _AT_18_02.format(quirk)) as (port, _):
        rig = rig_file(tmp_path, garage=port)
        assert fairamp_run(*site, "--minutes", 5, "--rig", rig, "--out", tmp_path) == 2
    message = complaint(capsys)
    assert f"Node garage on {port}" in message
    assert cause in message
    assert len((tmp_path / "waterfill" / "currents.csv").read_text().splitlines()) == 1 + 2


def test_a_heap_that_grows_fails_the_run(tmp_path, site, capsys):
    leak = "micropython.heap_unlock(); self.kept = bytearray(64); micropython.heap_lock()"
    with board("garage", "line", _AT_18_02.format(leak)) as (port, _):
        assert (
            fairamp_run(*site, "--minutes", 3, "--rig", rig_file(tmp_path, garage=port), "--out", tmp_path)
            == 2
        )
    assert "the heap grew" in complaint(capsys)


@pytest.mark.parametrize(
    ("name", "quirk", "cause"),
    [
        ("bay2", "", "that board is the charger node bay2"),
        ("bay1", _NEWER, "another version of the firmware"),
    ],
)
def test_the_wrong_board_is_refused(tmp_path, site, capsys, name, quirk, cause):
    with board(name, quirk=quirk) as (port, _):
        assert fairamp_run(*site, "--rig", rig_file(tmp_path, bay1=port), "--out", tmp_path) == 2
    assert cause in complaint(capsys)


def test_a_missing_busy_or_silent_port_gives_exit_2(tmp_path, site, capsys, monkeypatch):
    def refusal(port):
        assert fairamp_run(*site, "--rig", rig_file(tmp_path, bay1=port), "--out", tmp_path) == 2
        return complaint(capsys)

    monkeypatch.setattr(link, "BOOT_PATIENCE_S", 0.1)
    assert "no such port" in refusal(tmp_path / "gone")
    with terminal() as (_, port):
        with link.Link.open(port):
            assert f"Node bay1 on {port}: the port is busy" in refusal(port)
        assert f"Node bay1 on {port}: no node answers" in refusal(port)


@pytest.mark.parametrize(
    ("interpreter", "cause"), [("no-such-python", "is not a program"), ("false", "did not start")]
)
def test_a_bad_interpreter_gives_exit_2(tmp_path, site, capsys, monkeypatch, interpreter, cause):
    monkeypatch.setenv("MICROPYTHON", interpreter)
    assert fairamp_run(*site, "--rig", "micropython", "--out", tmp_path) == 2
    message = complaint(capsys)
    assert "MICROPYTHON" in message
    assert cause in message


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "killed"])
def test_no_process_outlives_the_host(tmp_path, site, stop):
    """Each interpreter holds a pipe open, which therefore ends only when the last of them has."""
    alive = tmp_path / "alive"
    os.mkfifo(alive)
    wrapper = tmp_path / "wrapper"
    wrapper.write_text(f'#!/bin/sh\nexec 9>"{alive}"\nprintf . >&9\nexec "{find_micropython()}" "$@"\n')
    wrapper.chmod(0o755)
    command = [
        sys.executable,
        "-m",
        "fairamp",
        "run",
        *site,
        "--rig",
        "micropython",
        "--every-cycle",
        "--trace",
    ]
    trace = tmp_path / "waterfill" / "trace.txt"
    with (
        os.fdopen(os.open(alive, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as pipe,
        subprocess.Popen(
            [*command, "--out", tmp_path],
            env={**os.environ, "MICROPYTHON": str(wrapper)},
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as host,
    ):
        while not (trace.exists() and trace.stat().st_size):
            with pytest.raises(subprocess.TimeoutExpired):
                host.wait(0.05)
        assert pipe.read(100) == b"." * 5
        host.send_signal(stop)
        assert select.select([pipe], [], [], 60)[0]
        assert pipe.read(100) == b""
