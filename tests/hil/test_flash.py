import os
import re
import stat
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest
import serial

from command import exit_status
from fairamp.model.boards import keys, plan_installation
from fairamp.model.network import build_network
from fairamp.model.readers import default_sessions, load_feeder
from fairamp_hil.errors import RigError
from fairamp_hil.flashing import bundle, flash, source
from fairamp_hil.remote import link
from fairamp_hil.standin_hardware import StandIn

MINE = b"print('my own program')\n"
FIRMWARE = sorted(path.relative_to(source.ROOT) for path in (source.ROOT / source.PACKAGE).rglob("*.py"))


@pytest.fixture(scope="module")
def site():
    feeder = load_feeder("car-park")
    return plan_installation(build_network(feeder), default_sessions(feeder, 0))


@pytest.fixture
def flash_as(site, monkeypatch):
    """Flash a board that runs no node, without waiting for one to answer or for Ctrl-C at boot."""
    monkeypatch.setattr(flash, "_HELLO_S", 0.05)

    def hasty(name, board):
        files = site.bundle(site.node(name), board)
        return files | {"main.py": files["main.py"].replace(b"1500", b"0")}

    return lambda port, name, **options: flash.flash_port(port, name, partial(hasty, name), **options)


def fairamp(*arguments):
    command = [sys.executable, "-m", "fairamp", *map(str, arguments), "--feeder", "car-park"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def modules(folder):
    return {
        path.relative_to(folder / bundle.PACKAGE).with_suffix("").as_posix() for path in folder.rglob("*.mpy")
    }


@pytest.mark.slow
def test_flashed_boards_run_in_the_loop_and_are_flashed_again_while_they_run(tmp_path):
    folders = [tmp_path / "one", tmp_path / "two"]
    for folder in folders:
        folder.mkdir()
    with StandIn(folders[0]) as one, StandIn(folders[1]) as two, ThreadPoolExecutor() as pool:

        def flash_both(*names):
            said = pool.map(
                lambda name, board: fairamp("flash", name, "--port", board.port), names, (one, two)
            )
            for name, output in zip(names, said, strict=True):
                assert f"{name} answers on" in output

        def currents(rig):
            out = tmp_path / Path(rig).stem
            fairamp("run", "--rig", rig, "--grid", "ideal", "--start", "17:30", "--minutes", 1, "--out", out)
            return (out / "waterfill" / "currents.csv").read_text()

        virtual = pool.submit(currents, "virtual")
        flash_both("north", "bay1")
        (tmp_path / "rig.toml").write_text(f'north = "{one.port}"\nbay1 = "{two.port}"')
        assert currents(tmp_path / "rig.toml") == virtual.result()
        assert float(virtual.result().splitlines()[-1].split(",")[1]) >= 6

        flash_both("bay2", "south")
    assert "safety/ledger" not in modules(folders[0])
    assert "board/drivers/heidelberg" not in modules(folders[1])


@pytest.mark.slow
def test_running_board_that_is_deaf_while_it_boots_is_flashed_again(tmp_path, site, flash_as, monkeypatch):
    files = site.bundle(site.node("bay1"), flash.Board("linux", "", None))
    bundle.write(files | {"main.py": files["main.py"].replace(b"1500", b"0")}, tmp_path)
    monkeypatch.setattr(flash, "_HELLO_S", 10)
    with StandIn(tmp_path, deaf_s=1.5) as board:
        flash_as(board.port, "bay2")  # which checks that it answers as that
        assert board.resets == 2
    assert stat.S_IMODE((tmp_path / "fairamp.cfg").stat().st_mode) == 0o600


def test_flash_warns_of_an_old_micropython_and_of_another_secret(tmp_path, site, monkeypatch, capsys):
    keyed = replace(site, plan=keys.with_keys(site.plan, keys.Secret.generate()))
    files = keyed.bundle(keyed.node("supply"))
    bundle.write({name: files[name] for name in ("fairamp.cfg", "fairamp.site")}, tmp_path)
    monkeypatch.setattr("fairamp.cli.flash.LEAST_MICROPYTHON", (1, 99))
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr("builtins.input", lambda: "n")
    with StandIn(tmp_path) as board:
        assert exit_status("flash", "supply", "--feeder", "car-park", "--port", board.port) == 2
    said = capsys.readouterr().err
    assert re.search(r"runs MicroPython 1\.\d+\.\d+, and fairamp is tested on 1\.99 or later", said)
    assert "has the keys of another secret" in said
    assert (tmp_path / "fairamp.cfg").read_bytes() == files["fairamp.cfg"]


@pytest.mark.slow
def test_own_main_is_kept_running_and_only_renamed_when_forced(tmp_path, flash_as):
    (tmp_path / "main.py").write_bytes(MINE)
    (tmp_path / "notes.txt").write_text("mine")
    with StandIn(tmp_path) as board:
        with pytest.raises(RigError, match="--force"):
            flash_as(board.port, "bay1")
        assert sorted(path.name for path in tmp_path.iterdir()) == ["main.py", "notes.txt"]
        assert (tmp_path / "main.py").read_bytes() == MINE
        deadline = time.monotonic() + 30
        while not board.resets:
            assert time.monotonic() < deadline
            time.sleep(0.01)
        flash_as(board.port, "bay1", force=True)
    assert (tmp_path / "main.bak").read_bytes() == MINE
    assert (tmp_path / "notes.txt").exists()


def test_damaged_or_interrupted_flash_leaves_no_node_and_can_be_repeated(
    tmp_path, site, flash_as, monkeypatch
):
    bundle.write(
        site.bundle(site.node("bay1")), tmp_path
    )  # for another architecture, so it stops at the REPL
    write = bundle.write
    with StandIn(tmp_path) as board:
        with monkeypatch.context() as patch:
            patch.setattr(bundle, "write", lambda files, to: write(files | {"fairamp.cfg": b"fair"}, to))
            with pytest.raises(RigError, match=r"fairamp\.cfg arrived damaged"):
                flash_as(board.port, "bay2")
        assert not (tmp_path / "main.py").exists()

        with serial.Serial(board.port, timeout=30) as console:  # as a killed mpremote leaves it: in a paste
            console.write(b"\r\x01")
            console.read_until(b"exit\r\n>")
            console.write(b"\x05A\x01w(b'fair")
        flash_as(board.port, "bay2")
        assert link.identify(board.port).name == "bay2"


def test_missing_busy_or_silent_port_is_named(tmp_path, flash_as, monkeypatch):
    monkeypatch.setattr(flash, "_ANSWER_S", 1)
    with pytest.raises(RigError, match="ttyNONE: there is no such port"):
        flash_as(str(tmp_path / "ttyNONE"), "bay1")
    ends = os.openpty()
    port = os.ttyname(ends[1])
    with serial.Serial(port, exclusive=True), pytest.raises(RigError, match=f"{port}: the port is busy"):
        flash_as(port, "bay1")
    with pytest.raises(RigError, match=f"{port}: the board does not answer"):
        flash_as(port, "bay1")
    for end in ends:
        os.close(end)


def test_folder_gets_only_its_role_and_keeps_what_is_not_fairamps(tmp_path, site):
    line, charger = (site.bundle(site.node(name)) for name in ("north", "bay1"))
    (tmp_path / "main.py").write_bytes(MINE)
    with pytest.raises(RigError, match="--force"):
        flash.write_folder(tmp_path, line)
    flash.write_folder(tmp_path, line, force=True)
    assert {"line/node", "safety/ledger", "board/tether"} <= modules(tmp_path)
    assert not {"charger/node", "board/drivers/heidelberg"} & modules(tmp_path)
    flash.write_folder(tmp_path, charger)
    assert {"charger/node", "board/drivers/heidelberg", "board/tether"} <= modules(tmp_path)
    assert not {"line/node", "safety/ledger", "board/drivers/pilot", "line/rules/waterfill"} & modules(
        tmp_path
    )
    assert (tmp_path / "main.bak").read_bytes() == MINE

    (tmp_path / bundle.PACKAGE / "edited.py").touch()
    with pytest.raises(RigError, match="source code"):
        flash.write_folder(tmp_path, charger, force=True)


@pytest.mark.parametrize(
    ("architecture", "code"), [("armv6m", 4), ("armv7emsp", 7), ("xtensawin", 10), ("rv32imc", 11)]
)
def test_all_firmware_compiles_with_native_code_for_each_architecture(architecture, code):
    compiled = {path.stem: bundle.compile_module(path, architecture) for path in FIRMWARE}
    assert {compiled[name][2] >> 2 & 0x0F for name in ("framing", "waterfill", "ct")} == {code}
