"""`fairamp update` on stand-in boards, which run the flashed files on MicroPython."""

import json
from contextlib import contextmanager

import pytest

from command import exit_status
from fairamp.installer.standin_site import Tour, standin_site
from fairamp.model.boards import keys
from fairamp_hil.flashing import bundle, source
from fairamp_hil.updating import Courier, Update
from yard import SPEED, planned

SITE = """
supply = { amps = 40 }
cables.north = { amps = 25 }
loads.house = { kw = 4 }
chargers.bay1 = { on = "north", amps = 16 }
chargers.bay2 = { on = "north", amps = 16 }
settings.car_delay_s = 1
"""
BAY2 = 'chargers.bay2 = { on = "north", amps = 16 }\n'


@pytest.fixture
def fairamp(tmp_path, capsys):
    """Start a site, and return a function that runs a command on its root's port."""

    @contextmanager
    def start(boards, *faults):
        keys.make_secret(tmp_path / "site.key")
        installation = planned(tmp_path, SITE, boards)
        with standin_site(installation, faults, SPEED, keys.load_secret(tmp_path / "site.key")) as site:
            site.scripts = [Tour(site, installation, 1)]

            def run(command, *flags, text=SITE, more_boards=""):
                if command == "update":
                    planned(tmp_path, text, boards + more_boards)
                    files = ("--feeder", tmp_path / "yard.toml", "--boards", tmp_path / "boards.toml")
                    flags = (*files, "--key", tmp_path / "site.key", *flags)
                status = exit_status(command, "--port", site.port, *flags)
                return status, "".join(capsys.readouterr())

            run.site = site
            yield run

    return start


@contextmanager
def firmware_with(monkeypatch, module, line):
    """Add a line to the top of a module."""
    text_of = source.text_of

    def changed(path, viper):
        return f"{line}\n" * path.as_posix().endswith(module) + text_of(path, viper)

    with monkeypatch.context() as patch:
        patch.setattr(source, "text_of", changed)
        patch.setattr(bundle, "_modules", bundle._modules.__wrapped__)
        yield


def files_of(site):
    return {
        path: path.read_bytes()
        for point in site.points.values()
        for path in point.folder.rglob("*")
        if path.is_file() and "fairamp.next" not in path.parts
    }


@pytest.mark.slow
@pytest.mark.parametrize("boards", ["", "shared = true\n"], ids=["apart", "shared"])
def test_update_changes_a_running_site_which_then_passes_its_check(fairamp, boards, monkeypatch):
    with fairamp(boards, "ct-amps:north") as run:
        text = SITE.replace("amps = 25", "amps = 32").replace("16 }", "16, weight = 3 }", 1).replace(BAY2, "")
        scale = "nodes.north.ct_amps = 200"
        status, said = run("update", "--dry-run", text=text, more_boards=scale)
        for change in (
            "amps from 25 to 32",
            "ct_amps from 100 to 200",
            "bay1: weight from 1 to 3",
            "bay2: removed",
        ):
            assert change in said
        assert status == 0 and not any(point.board.resets for point in run.site.points.values())

        status, said = run("update", "--yes", text=text, more_boards=scale)
        assert status == 0, said
        assert ("bay2 is retired" in said) != bool(boards)
        assert run("check", "--wait", 0)[0] == 0

        with firmware_with(monkeypatch, "safety/lease.py", "CHANGED = True"):
            status, said = run("update", "--yes", text=text + BAY2, more_boards=scale)
        assert status == 0 and "bay2: added, on north" in said, said
        for name in ("supply", "north", "bay1"):
            assert b"CHANGED" in (run.site.points[name].folder / "fairamp_node/safety/lease.mpy").read_bytes()
        status, said = run("check", "--json")  # with cars, which show that the meter's scale is now right
        assert status == 0 and json.loads(said[: said.rindex("}") + 1])["passed"], said


@pytest.mark.slow
def test_firmware_that_cannot_start_is_rolled_back_and_a_dead_board_is_named(fairamp, monkeypatch, tmp_path):
    with fairamp("", "dead:bay2") as run:
        before = files_of(run.site)
        keys.make_secret(tmp_path / "other.key")
        status, said = run("update", "--yes", "--key", tmp_path / "other.key")
        assert status == 2 and "the site was flashed with the secret" in said
        monkeypatch.setattr("builtins.input", lambda: "")
        assert run("update")[0] == 2 and not run.site.root.resets
        with firmware_with(monkeypatch, "charger/node.py", "raise MemoryError"):
            status, said = run("update", "--yes", text=SITE.replace("amps = 25", "amps = 20"))
        assert status == 1 and "bay1 did not come back" in said and "keeps its old files" in said, said

        status, said = run("update", "--yes")
        assert status == 1 and "No board needed a change" in said, said
        assert [line.split()[2] for line in said.splitlines() if line.startswith("Left out")] == ["bay2"]
        assert files_of(run.site) == before


@pytest.mark.slow
def test_command_that_is_killed_during_the_trial_finishes_the_job_next_time(fairamp, monkeypatch):
    def die(update, *_):
        patch.setattr(Courier, "restart", lambda _: None)
        run.site.speed = 3  # so that the trial outlasts the next command's wait for the root
        raise KeyboardInterrupt

    def restart(courier, switch=False):
        run.site.speed = SPEED
        true_restart(courier, switch)

    text = SITE.replace("amps = 25", "amps = 20")
    true_restart = Courier.restart
    with fairamp("shared = true\n") as run:
        with monkeypatch.context() as patch:
            patch.setattr(Update, "_try", die)
            assert run("update", "--yes", text=text)[0] == 130
        monkeypatch.setattr("fairamp.installer.update._DESCRIPTION_S", 3)
        monkeypatch.setattr(Courier, "restart", restart)
        status, said = run("update", "--yes", text=text)
        assert status == 0 and "north: amps from 25 to 20" in said and "2 boards changed" in said, said
