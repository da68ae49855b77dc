"""The production main loops, joined by their buses, with devices, cars and mains behind them."""

import os
import random
from dataclasses import replace

import pytest
import serial

from fairamp.model.boards import keys
from fairamp_hil.errors import RigError
from fairamp_hil.remote import link
from fairamp_hil.root_stream import Stream
from fairamp_hil.standin_hardware.site import Car
from yard import planned, running, until, view_until

BENCH = """
supply = { amps = 32 }
chargers = { bench = { amps = 16 }, wall = { amps = 16 }, big = { amps = 32 } }
"""
PAIR = "supply = { amps = 32 }\nchargers = { wall = { amps = 16 } }"
OPERATOR_PIN = 10


def plug(site, *names):
    for name in names:
        site.points[name].car = Car(delay_ms=500)
    return [site.points[name].car for name in names]


def printed(board):
    descriptor = os.open(board.port, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
    try:
        return os.read(descriptor, 4096)
    except BlockingIOError:
        return b""
    finally:
        os.close(descriptor)


def test_every_kind_of_charger_shares_a_line_and_stops_within_a_lease_of_its_death(tmp_path):
    installation = planned(tmp_path, BENCH, 'nodes.bench.charger = "pilot"', car_delay_s=1)
    with running(installation) as site:
        root = site.points["supply"]
        root.other_a = (10, 10, 10)
        cars = plug(site, "bench", "wall", "big")
        highest_a, last_drawn_ms = [0], [0]

        def observe(now_ms):
            highest_a[0] = max(highest_a[0], *root.line_a)
            last_drawn_ms[0] = now_ms if any(car.draw_a for car in cars) else last_drawn_ms[0]

        until(site, lambda: root.line_a)
        site.scripts = [observe]
        until(site, lambda: min(car.draw_a for car in cars) >= 6)
        assert not any(printed(point.board) for point in site.points.values())  # as an allocation would
        site.kill("supply")
        killed_ms = site.now_ms
        until(site, lambda: not any(car.draw_a for car in cars))
        assert last_drawn_ms[0] - killed_ms < installation.plan.lease_ms + installation.plan.follow_ms
        assert 28 <= highest_a[0] <= 32


@pytest.mark.slow
def test_switch_contact_and_voltage_reach_the_nodes_and_watch_names_each_limit(tmp_path):
    boards = f"nodes.supply.operator_pin = {OPERATOR_PIN}"
    with running(planned(tmp_path, PAIR, boards, car_delay_s=1, operator_a=7, min_volts=207)) as site:
        box, root = site.points["wall"].device, site.points["supply"].board
        box.switch_a = 10
        plug(site, "wall")
        with Stream(site.port) as watcher:

            def settles(reason, low_a, high_a):
                view_until(
                    watcher,
                    lambda view: view.cars[0].reason == reason and low_a <= view.cars[0].draw_a <= high_a,
                    within_s=240,  # With a least voltage, a car rises in steps.
                )

            settles("maximum", 10, 10)
            root.apply(OPERATOR_PIN, 0)
            settles("operator", 6, 7)
            root.apply(OPERATOR_PIN, -1)
            box.volts = 205
            settles("voltage", 0, 9)

            box.dead = True
            view = view_until(watcher, lambda view: view.alarms)
            assert view.alarms == (("wall", "device-failed"),)


def test_root_cuts_in_time_while_its_host_reads_nothing_or_sends_nonsense(tmp_path):
    installation = planned(tmp_path, PAIR, car_delay_s=1)
    with running(installation) as site, serial.Serial(site.port) as host:
        root, box = site.points["supply"], site.points["wall"].device
        [car] = plug(site, "wall")
        until(site, lambda: car.draw_a == 16)
        root.board.hold_output(True)
        noise = random.Random(0)
        offers_a = {}

        def pester(now_ms):
            host.write(b"~N~D~M" + noise.randbytes(2))
            root.other_a = (22, 22, 22) if len(offers_a) >= 100 else (0, 0, 0)
            offers_a[len(offers_a)] = box.offer_a(now_ms)

        site.scripts = [pester]  # ten times a second
        until(site, lambda: len(offers_a) > 200)
        site.scripts = []
        cut = 100 + int(installation.plan.reaction_ms) // 100
        assert {offers_a[at] for at in range(100)} == {16}
        assert all(6 <= offers_a[at] <= 10 for at in range(cut, 200))
        assert not host.in_waiting


@pytest.mark.slow
def test_stream_describes_the_site_without_its_keys_and_leaves_the_tether_working(tmp_path):
    secret = keys.Secret.generate()
    installation = planned(tmp_path, car_delay_s=1)
    with running(installation, secret=secret) as site:
        with Stream(site.port) as watcher:
            keyed = replace(installation, plan=keys.with_keys(installation.plan, secret))
            assert watcher.layout == keyed.layout()
            view_until(watcher, lambda view: all(line.reading_a for line in view.lines))
        key = keys.link_key(secret, watcher.layout.plan, "north")
        assert key.hex() in (site.points["supply"].folder / "fairamp.cfg").read_text()
        assert key.hex() not in repr(watcher.layout)

        assert link.identify(site.port).name == "supply"
        with Stream(site.port) as watcher:
            view_until(watcher, lambda view: all(line.reading_a for line in view.lines) and not view.alarms)

        with pytest.raises(RigError, match="no root answers"):
            Stream(site.points["bay1"].board.port, patience_s=0.5)
