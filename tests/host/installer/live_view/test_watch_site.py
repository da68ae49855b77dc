"""`watch`, on the production main loops."""

import json
import signal
import subprocess

import pytest
from rich.console import Console

from fairamp.installer.live_view import screen
from fairamp.installer.live_view.follow import follow
from fairamp.installer.live_view.view import View
from fairamp_hil.root_stream import Stream
from fairamp_hil.standin_hardware.site import Car
from yard import planned, running, view_until, watch_command

PAIR = "supply = { amps = 32 }\nchargers = { wall = { amps = 16 } }"


def text_of(view):
    console = Console(width=100)
    with console.capture() as captured:
        console.print(screen.render(view))
    return " ".join(captured.get().split())


def test_watch_shows_a_step_the_cut_that_follows_and_which_line_holds_each_car(tmp_path):
    with running(planned(tmp_path)) as site, Stream(site.port) as stream:
        supply = site.points["supply"]
        supply.other_a = (5, 5, 5)
        site.points["bay1"].car, site.points["bay2"].car = Car(), Car()

        def settled(line, low_a, high_a):
            return lambda view: all(
                (car.reason, car.line) == ("line", line) and low_a <= car.draw_a == car.offer_a <= high_a
                for car in view.cars
            )

        view_until(stream, settled("north", 12, 12.3))
        view = view_until(stream, lambda view: view.lines[1].loading > 0.95)
        assert "bay1 12.2 A 12.2 A ABC limited by north" in text_of(view)

        supply.other_a = (25, 5, 5)
        view = view_until(stream, lambda view: view.lines[0].loading > 1.2, within_s=5)
        assert "supply 40 A 49.4 A 29.4 A 29.4 A ########## 12" in text_of(view)
        view = view_until(stream, lambda view: view.cars[0].offer_a < 7.2, within_s=3)
        view_until(stream, settled("supply", 6, 7.2), within_s=15)
        view = view_until(stream, lambda view: view.lines[0].loading <= 1, within_s=5)
        assert not view.alarms

        supply.other_a = (30, 5, 5)
        view = view_until(stream, lambda view: any(car.reason == "turn" for car in view.cars))
        assert "waits for room on supply" in text_of(view)

        site.kill("north")
        view = view_until(stream, lambda view: view.alarms and view.cars[0].reason == "silent")
        assert "north: it does not answer." in text_of(view)
        assert "north 25 A no reading" in text_of(view)


def test_watch_finds_the_root_again_after_its_cable_is_pulled(tmp_path):
    installation = planned(tmp_path, PAIR)
    port = tmp_path / "port"
    views = follow(str(port))
    for _ in range(2):
        with running(installation) as site:
            port.symlink_to(site.port)
            assert any(isinstance(next(views), View) for _ in range(3))
        port.unlink()
        assert "the link is gone" in next(views)
        assert "no such port" in next(views)


@pytest.mark.slow
def test_command_prints_json_and_leaves_a_log_and_a_report_when_it_is_stopped(tmp_path):
    with running(planned(tmp_path, PAIR, car_delay_s=0)) as site:
        command = watch_command(site, "--json", "--out", tmp_path / "log")
        with subprocess.Popen(command, stdout=subprocess.PIPE) as watch:
            try:
                watch.stdout.readline()
                site.points["wall"].car = Car(delay_ms=0)
                while json.loads(watch.stdout.readline())["chargers"]["wall"]["draw_a"] != 16:
                    pass
                site.points["wall"].car = None
                while json.loads(watch.stdout.readline())["chargers"]["wall"]["why"] != "no car":
                    pass
            finally:
                watch.send_signal(signal.SIGTERM)
            assert watch.wait(60) == 0
    minutes = [
        json.loads(line)
        for day in (tmp_path / "log").glob("*.jsonl")
        for line in day.read_text().splitlines()
    ]
    assert sum(car["kwh"] for minute in minutes for car in minute["chargers"].values()) > 0
    assert "at the charger&#x27;s maximum" in (tmp_path / "log" / "report.html").read_text("utf-8")
