"""A small site of stand-in boards: the flashed files on MicroPython, on a clock of their own."""

import sys
import time
from contextlib import contextmanager

from fairamp.installer.live_view.view import view_of
from fairamp.installer.standin_site import standin_site
from fairamp.model.boards import plan_installation
from fairamp.model.network import build_network
from fairamp.model.readers import default_sessions, load_feeder
from fairamp.model.settings import Settings

SITE = """
supply = { amps = 40 }
cables = { north = { amps = 25 } }
loads = { house = { kw = 4 } }
chargers = { bay1 = { on = "north", amps = 16 }, bay2 = { on = "north", amps = 16, phases = "BCA" } }
"""
SPEED = 30


def planned(folder, site=SITE, boards="", **settings):
    (folder / "yard.toml").write_text(site, encoding="utf-8")
    (folder / "boards.toml").write_text("ct_amps = 100\n" + boards, encoding="utf-8")
    feeder = load_feeder(folder / "yard.toml")
    return plan_installation(
        build_network(feeder),
        default_sessions(feeder, 0),
        settings=Settings(**settings),
        boards=folder / "boards.toml",
    )


@contextmanager
def running(installation, *faults, secret=None):
    """No board may have been reset by the end."""
    with standin_site(installation, faults, SPEED, secret) as site:
        yield site
        assert not any(point.board.resets for point in site.points.values())


def until(site, condition, within_s=90):
    """Wait, by the site's clock, and return for how many ms."""
    began_ms = site.now_ms
    deadline = time.monotonic() + 120
    while not condition():
        assert site.now_ms < began_ms + 1000 * within_s and time.monotonic() < deadline
        time.sleep(0.002)
    return site.now_ms - began_ms


def view_until(stream, condition, within_s=90):
    first = stream.next_round()
    while not condition(view := view_of(seen := stream.next_round())):
        assert seen.at_ms < first.at_ms + 1000 * within_s, view
    return view


def watch_command(site, *flags):
    return [sys.executable, "-m", "fairamp", "watch", "--port", site.port, *flags]
