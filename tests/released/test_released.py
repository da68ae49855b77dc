"""Programs written against a release keep working, and what users stored with it still opens."""

import csv
import inspect
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import fairamp
from command import exit_status
from fairamp.readers.faults import load_faults
from fairamp.sweep.case import Outcome
from fairamp.sweep.journal import Journal
from fairamp_hil.remote.rigfile import read_ports
from fairamp_node.board import stored
from fairamp_node.config import Config

RELEASE = Path(__file__).parent / "55a9e68"
EXAMPLES = re.findall(r"```python\n(.*?)```", (RELEASE / "api-examples.md").read_text(), re.DOTALL)


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "release"))


def load(name):
    return json.loads(Path(name).read_text())


def rows(name):
    with Path(name).open(newline="") as file:
        return list(csv.reader(file))


def keys_of(data, place=""):
    """Return the path of every key, at any depth."""
    if isinstance(data, list):
        return {key for item in data for key in keys_of(item, place)}
    if isinstance(data, dict):
        return {
            key
            for name, item in data.items()
            for key in {f"{place}/{name}", *keys_of(item, f"{place}/{name}")}
        }
    return set()


@pytest.mark.parametrize("example", EXAMPLES, ids=["a bundled feeder", "cars of one's own"])
def test_the_examples_of_the_api_run(example):
    names = {}
    exec(example, names)
    assert names["result"].summary.violations == 0
    assert names["result"].currents_a[-1].sum() > 10


def test_every_public_name_takes_its_arguments_in_their_order():
    for name, released in load("names.json").items():
        thing = getattr(fairamp, name)
        if not released:
            assert issubclass(thing, Exception)
            continue
        parameters = inspect.signature(thing).parameters
        assert set(released) <= set(parameters), name
        if name not in ("Feeder", "Result"):  # Programs only read those.
            positional = [key for key, each in parameters.items() if each.kind != each.KEYWORD_ONLY]
            shared = min(len(positional), len(released))
            assert positional[:shared] == released[:shared], name
            assert all(
                each.default is not each.empty for key, each in parameters.items() if key not in released
            )


@pytest.mark.parametrize("command", json.loads((RELEASE / "flags.json").read_text()))
def test_every_flag_is_still_taken(command, capsys):
    for flag in load("flags.json")[command]:
        # An unknown flag is refused before the help is shown. One that takes no value leaves a second --help.
        assert exit_status(command, flag, "--help", "--help") == 0, flag
    assert exit_status(command, "--never-released", "--help", "--help") == 2


def test_a_site_its_sessions_and_its_ratings_are_read_whole():
    feeder = fairamp.load_feeder("site.toml", ratings="ratings.csv")
    assert {line.name: line.rating_a for line in feeder.lines} == {"supply": 63, "yard": 35, "shed": 20}
    assert [
        (row.charger, row.arrival, row.departure, row.kwh)
        for row in sorted(feeder.sessions, key=lambda row: row.arrival)
    ] == [
        ("right", 480, 990, 10),
        ("left", 1080, 1860, 30),
        ("right", 1320, None, 20),
    ]
    assert fairamp.load_sessions("sessions.csv", feeder) == (
        fairamp.Session("left", "left", 1080, 1860, 24, 32, "ABC", 1, 20, 60, 3),
        fairamp.Session("right", "right", 1081, None, 40, 16, "B", 2),
    )


def test_a_run_writes_the_same_columns_keys_and_currents():
    inputs = "--feeder site.toml --sessions sessions.csv --ratings ratings.csv"
    assert exit_status(*f"run {inputs} --cars ideal --start 18:00 --minutes 3".split()) == 0
    then, now = load("run/summary.json"), load("out/waterfill/summary.json")
    assert keys_of(then) <= keys_of(now)
    assert now["energy_kwh"] == pytest.approx(then["energy_kwh"], rel=0.02)
    (header, *then), (new_header, *now) = rows("run/currents.csv"), rows("out/waterfill/currents.csv")
    assert header == new_header
    np.testing.assert_allclose(np.array(now, dtype=float), np.array(then, dtype=float), atol=0.4)


def test_a_plan_has_the_same_keys_and_nodes(capsys):
    assert exit_status("plan", "--feeder", "site.toml", "--json") == 0
    then, now = load("plan.json"), json.loads(capsys.readouterr().out)
    assert {key for key in keys_of(then) if "/wiring/" not in key} <= keys_of(now)
    assert [node["name"] for node in now["nodes"]] == [node["name"] for node in then["nodes"]]


def test_a_faults_file_and_a_rig_file_mean_what_they_did():
    faults = load_faults("faults.toml")
    assert (faults.loss, faults.delay, faults.meter_noise, faults.ambush_every_s) == (0.005, 0.02, 0, 0)
    (event,) = faults.events
    assert (event.kind, event.node, event.time_us, event.length_us) == ("dead", "north", 68_490e6, 45e6)
    assert read_ports(Path("rig.toml")) == {
        "supply": "/dev/ttyACM0",
        "bay1": "COM4",
        "bay2": "socket://localhost:7000",
        "bay3": "micropython",
    }


def test_a_boards_file_gives_the_same_wiring(capsys):
    assert exit_status("plan", "--feeder", "car-park.toml", "--boards", "boards.toml", "--json") == 0
    wiring = {node["name"]: node["wiring"] for node in json.loads(capsys.readouterr().out)["nodes"]}
    for node in ("supply", "north", "bay1"):
        board = json.loads(Path("flashed", node, "fairamp.cfg").read_text().split("\n", 1)[1])["board"]
        for key, value in board.items():
            now = wiring[node][key]
            assert value.items() <= now.items() if isinstance(value, dict) else value == now


@pytest.mark.parametrize("node", ["supply", "north", "bay1"])
def test_a_nodes_configuration_opens_whole(node, monkeypatch):
    monkeypatch.chdir(Path("flashed", node))
    fields = json.loads(Path("fairamp.cfg").read_text().split("\n", 1)[1])["node"]
    config = Config(stored.load()["node"])
    limit = "max" if fields["role"] == "charger" else "rating"
    assert 10 * getattr(config, f"{limit}_ca") == fields[f"{limit}_ma"]
    for key in ("name", "role", "rule", "plan", "address", "baud", "lease_ms", "release_ms"):
        assert getattr(config, key) == fields[key]
    assert list(config.phases) == fields["phases"]


def test_a_flashed_folder_takes_a_new_flash_and_keeps_no_old_module():
    folder = Path("flashed/bay1")
    shutil.copy("flashed/main.py.txt", folder / "main.py")
    for name in Path("flashed/files.txt").read_text().split():
        if name.endswith(".mpy"):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(b"old")
    assert (
        exit_status(*f"flash bay1 --feeder car-park.toml --boards boards.toml --folder {folder}".split()) == 0
    )
    modules = [path.read_bytes() for path in folder.rglob("*.mpy")]
    assert modules and b"old" not in modules
    assert not (folder / "main.bak").exists()


def test_a_sweeps_journal_opens_whole():
    journal = Journal(Path("sweep/journal.jsonl"), Outcome)
    entries = [json.loads(line) for line in Path("sweep/journal.jsonl").read_text().split("\n")[1:]]
    assert len(entries) == 2
    for entry in entries:
        assert entry["outcome"].items() <= vars(journal.get(entry["key"])).items()
