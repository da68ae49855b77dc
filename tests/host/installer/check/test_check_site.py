"""`check`, on the production main loops."""

import json
import re

import pytest

from command import exit_status
from fairamp.installer.check import check_site
from fairamp.installer.standin_site import Households, Tour
from fairamp_hil.root_stream import Stream
from fairamp_hil.standin_hardware.site import Car
from yard import planned, running, until

HOUSE = "supply.amps = 25\nloads.home.kw = 1\nchargers.garage.amps = 16"
ONE_PHASE = HOUSE + '\nsupply.phases = "B"\nsupply.volts = 230'
THREE = """
supply = { amps = 40 }
cables = { north = { amps = 25 }, south = { amps = 25 } }
chargers.bay1 = { on = "north", amps = 16 }
chargers.bay2 = { on = "north", amps = 16 }
chargers.bay3 = { on = "north", amps = 16 }
chargers.bay4 = { on = "north", amps = 16 }
chargers.bay5 = { on = "south", amps = 16 }
"""


@pytest.mark.slow
def test_sound_site_passes(tmp_path, capsys):
    installation = planned(tmp_path, boards='nodes.supply.meter = "sdm630"')
    with running(installation) as site:
        site.scripts = [Households(site, installation, 0), Tour(site, installation, 5)]
        assert exit_status("check", "--port", site.port) == 0
    *findings, verdict = capsys.readouterr().out.splitlines()
    assert verdict == "yard passes."
    assert [finding.split()[:2] for finding in findings] == 2 * [
        ["ok", f"{name}:"] for name in ("supply", "north", "bay1", "bay2")
    ]
    assert findings[-1].endswith("with L1 on B.")


def test_each_node_that_is_amiss_is_named_with_its_remedy(tmp_path, capsys):
    faults = (
        "dead:bay1",
        "wrong-key:bay2",
        "other-plan:bay3",
        "dead-device:bay4",
        "dead:south",
        "dead-device:supply",
    )
    with running(planned(tmp_path, THREE, car_delay_s=0), *faults) as site:
        assert exit_status("check", "--port", site.port, "--json") == 1
    found = {
        each["node"]: f"{each['outcome']} {each['text']}"
        for each in json.loads(capsys.readouterr().out)["findings"]
    }
    expected = {
        "supply": "fault answers, but its meter gives no reading. Check the wires and the bias",
        "north": "ok",
        "bay1": "fault does not answer. Check its power, its bus to north",
        "bay2": "fault has the wrong key. Flash it with the same secret as north",
        "bay3": "fault is of another plan",
        "bay4": "fault answers, but its heidelberg does not.",
        "south": "fault does not answer.",
        "bay5": "untested cannot be reached until south answers.",
    }
    assert {node: found[node][: len(text)] for node, text in expected.items()} == expected


@pytest.mark.slow_except("swapped")
@pytest.mark.parametrize(
    ("fault", "text"),
    [
        ("unclipped:north", "the CT of north on A sees no car. Clip"),
        ("swapped:north", "the CTs of north on A and B are swapped."),
        ("ct-amps:north", "reads 50 % of a car's current on A. Its ct_amps is 100, and about 200 would fit."),
        (
            "rotated:bay1",
            "is rotated: it draws on B, where the plan has A. Wire it as L1 on A, L2 on B, L3 on C",
        ),
        (
            "reversed:supply",
            "its reading on A falls when a car draws more. The meter is reversed",
        ),
    ],
)
def test_each_mistake_of_wiring_is_named_and_nothing_else_is_blamed(tmp_path, fault, text):
    installation = planned(tmp_path, boards='nodes.supply.meter = "sdm630"' * fault.startswith("reversed"))
    with running(installation, fault) as site, Stream(site.port) as stream:
        site.scripts = [Households(site, installation, 0), Tour(site, installation, 5)]
        findings = check_site(iter(stream.next_round, None), 180)
    faults = [finding for finding in findings if finding.outcome == "fault"]
    assert [(each.node, each.text[: len(text)]) for each in faults] == [(fault.partition(":")[2], text)]


def checked(installation, capsys, gain=1):
    """Return the exit status and the JSON of a check, with every meter reading so much of the truth."""
    with running(installation) as site:
        site.points["supply"].gains = [gain] * 3
        site.scripts = [Households(site, installation, 0), Tour(site, installation, 5)]
        return exit_status("check", "--port", site.port, "--json"), json.loads(capsys.readouterr().out)


@pytest.mark.slow
def test_one_ct_that_reads_90_percent_fails_and_passes_with_the_range_that_is_given(tmp_path, capsys):
    status, result = checked(planned(tmp_path, ONE_PHASE), capsys, 0.9)
    assert (status, result["scales"]) == (1, {"supply": pytest.approx(0.9, abs=0.01)})
    ct_amps = int(re.search(r"about (\d+) would fit", result["findings"][-1]["text"])[1])
    # The same CT, whose true range is 100 A / 0.9.
    mended = planned(tmp_path, ONE_PHASE, f"nodes.supply.ct_amps = {ct_amps}")
    status, result = checked(mended, capsys, 0.9 * ct_amps / 100)
    assert (status, result["scales"]) == (0, {"supply": pytest.approx(1, abs=0.01)})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("meter", "site"), [("p1", HOUSE), ("em340", HOUSE), ("sdm120", ONE_PHASE)], ids=["p1", "em340", "sdm120"]
)
def test_house_passes_on_each_kind_of_meter(tmp_path, capsys, meter, site):
    status, result = checked(planned(tmp_path, site, f'meter = "{meter}"'), capsys)
    assert (status, result["scales"]) == (0, {"supply": pytest.approx(1, abs=0.01)})


@pytest.mark.slow
def test_smart_meter_that_is_slower_than_planned_is_named_and_lets_no_car_charge(tmp_path):
    with running(planned(tmp_path, ONE_PHASE, 'meter = "p1"')) as site, Stream(site.port) as stream:
        site.points["supply"].device.period_ms = 10_000
        site.points["garage"].car = Car(lines=1)
        draws_a = set()
        site.scripts = [lambda _: draws_a.add(site.points["garage"].car.draw_a)]
        until(site, lambda: site.now_ms > 45_000)
        [fault, _] = check_site(iter(stream.next_round, None), 0)
    assert "p1_seconds = 10" in fault.text and draws_a == {0}


def test_site_without_a_car_passes_only_if_the_meters_are_left_out(tmp_path, capsys):
    with running(planned(tmp_path, car_delay_s=0)) as site:
        assert exit_status("check", "--port", site.port, "--wait", 0) == 0
        assert "Its meters were not tested." in capsys.readouterr().out
        assert exit_status("check", "--port", site.port, "--wait", 1) == 1
        assert "untested north: has yet to see a car on A, B and C." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("check", "--port", "no-such-port"), "there is no such port"),
        (("watch", "--port", "no-such-port"), "there is no such port"),
        (("check", "--port", "no-such-port", "--wait", "nan"), "--wait"),
        (("site", "--fault", "swapped"), "names no node"),
        (("site", "--fault", "melted:north"), "Choose from dead,"),
        (("site", "--fault", "swapped:nort"), 'no node "nort"'),
        (("site", "--fault", "rotated:north"), "rotated needs a node with"),
        (("site", "--fault", "dead:supply"), "is the root"),
        (("site", "--link", "."), "--link"),
    ],
)
def test_bad_input_exits_2(tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    assert exit_status(*arguments) == 2
    assert cause in capsys.readouterr().err
