"""Shared boards, and wallboxes that fail, on the stand-in: the flashed files, with the heap locked."""

import json

import pytest

from command import exit_status
from fairamp.installer.live_view.screen import as_json
from fairamp.installer.standin_site import Households, Tour
from fairamp.model.boards import plan_installation
from fairamp.model.network import build_network
from fairamp.model.readers import default_sessions, load_feeder
from fairamp_hil.root_stream import Stream
from fairamp_hil.standin_hardware.site import Car
from yard import planned, running, until, view_until

# The root has a row of its own, and a wire down to north, which has another.
MIXED = """
supply = { amps = 63 }
cables.north = { amps = 25 }
chargers.near = { amps = 16 }
chargers.big = { amps = 32 }
chargers.bay1 = { on = "north", amps = 16 }
chargers.bay2 = { on = "north", amps = 16 }
chargers.bay3 = { on = "north", amps = 16 }
"""
HOUSE = "supply = { amps = 25 }\nchargers.wall = { amps = 16 }"
SHARED = 'shared = true\nmodbus_baud = 19200\nmodbus_parity = "even"\n'


@pytest.mark.slow
@pytest.mark.parametrize(("name", "boards"), [("house", 1), ("car-park", 3)])
def test_bundled_site_passes_its_check_on_shared_boards(tmp_path, capsys, name, boards):
    (tmp_path / "boards.toml").write_text("shared = true\nct_amps = 100")
    feeder = load_feeder(name)
    installation = plan_installation(
        build_network(feeder), default_sessions(feeder, 0), boards=tmp_path / "boards.toml"
    )
    with running(installation) as site:
        assert len({point.board.port for point in site.points.values()}) == boards
        site.scripts = [Households(site, installation, 180), Tour(site, installation, 5)]
        assert exit_status("check", "--port", site.port) == 0, capsys.readouterr().out


def test_chargers_in_memory_and_on_the_wire_take_a_cut_and_stop_with_their_own_board(tmp_path):
    installation = planned(tmp_path, MIXED, SHARED, car_delay_s=1)
    assert [board.name for board in installation.boards] == ["supply", "north"]
    with running(installation) as site:
        root = site.points["supply"]
        cars = {}
        for name in ("near", "big", "bay1", "bay2"):
            site.points[name].car = cars[name] = Car(delay_ms=500)
        until(site, lambda: root.line_a and root.line_a[0] > 60)
        root.other_a = (25, 25, 25)
        until(site, lambda: root.line_a[0] > 80)
        plan = installation.plan
        assert until(site, lambda: root.line_a[0] <= 63) < plan.reaction_ms + 500
        assert all(6 <= car.draw_a < 16 for car in cars.values())

        site.kill("bay3")
        stopped_ms = until(site, lambda: not (cars["bay1"].draw_a or cars["bay2"].draw_a))
        assert stopped_ms < plan.release_ms
        assert cars["near"].draw_a and cars["big"].draw_a


@pytest.mark.slow
@pytest.mark.parametrize("boards", [SHARED, 'charger = "pilot"'], ids=["heidelberg", "pilot"])
def test_car_that_falls_asleep_while_it_waits_is_woken_with_no_alarm(tmp_path, boards):
    with running(planned(tmp_path, HOUSE, boards, car_delay_s=1)) as site, Stream(site.port) as stream:
        site.points["wall"].car = car = Car(delay_ms=500, asleep_since_ms=site.now_ms + 40_000)
        site.points["supply"].other_a = (22, 22, 22)
        until(site, lambda: site.now_ms > car.asleep_since_ms)
        site.points["supply"].other_a = (0, 0, 0)
        view = view_until(
            stream, lambda view: view.alarms or (view.cars[0].draw_a and car.draw_a), within_s=240
        )
        assert not view.alarms and site.points["wall"].device.woken_ms > car.asleep_since_ms


def test_car_that_draws_beyond_its_offer_is_named(tmp_path):
    with running(planned(tmp_path, HOUSE, SHARED, car_delay_s=1)) as site, Stream(site.port) as stream:
        site.points["supply"].other_a = (17, 17, 17)
        site.points["wall"].car = Car(delay_ms=500, least_a=16)
        assert view_until(stream, lambda view: view.alarms).alarms == (("wall", "overdraw"),)


def test_check_and_watch_name_each_fault_of_a_wallbox_with_its_remedy(tmp_path, capsys):
    faults = ("refusing:near", "fallback:big", "dead-device:bay1", "outdated:bay2", "broken:bay3")
    expected = {
        "near": ("device-refuses", "its heidelberg refuses a request", "Check that unit 1 is a Heidelberg"),
        "big": ("device-misconfigured", "its amtron is set up wrongly", "fallback to pause"),
        "bay1": ("device-failed", "its heidelberg does not", "DIP switches make it unit 1"),
        "bay2": ("device-outdated", "its heidelberg is too old", "layout 1.0.7"),
        "bay3": ("device-broken", "its heidelberg is in a fault state", "look up the box's lights"),
    }
    with running(planned(tmp_path, MIXED, SHARED, car_delay_s=0), *faults) as site:
        assert exit_status("check", "--port", site.port, "--json") == 1
        found = {each["node"]: each["text"] for each in json.loads(capsys.readouterr().out)["findings"]}
        with Stream(site.port) as stream:
            alarms = as_json(view_until(stream, lambda view: len(view.alarms) == 5))["alarms"]
            for alarm in alarms:
                kind, trouble, remedy = expected[alarm["node"]]
                assert alarm["kind"] == kind and trouble in alarm["trouble"] and remedy in alarm["remedy"]
                assert trouble in found[alarm["node"]] and alarm["remedy"] in found[alarm["node"]]
