"""A run says so when a car goes without, and only then."""

import json
from pathlib import Path

import pytest

import fairamp
from command import fairamp_run
from fairamp.report import words

FIELD = Path(__file__).parents[2] / "cases" / "field"


def summary_of(tmp_path, text, minutes, **options):
    (tmp_path / "site.toml").write_text(text)
    return fairamp.run(tmp_path / "site.toml", start="10:00", minutes=minutes, **options).summary


def test_a_car_that_no_box_can_wake_is_named_in_the_verdict_the_summary_and_the_report(tmp_path, capsys):
    site = tmp_path / "site.toml"
    site.write_text((FIELD / "sleeper.toml").read_text().replace("amps = 16", "amps = 32"))  # for Amtrons
    assert fairamp_run("--feeder", site, "--start", "10:00", "--minutes", 180, "--out", tmp_path) == 0
    (wait,) = json.loads((tmp_path / "waterfill" / "summary.json").read_text())["went_without"]
    assert (wait["charger"], wait["car"]) == ("b", "asleep")
    assert wait["passed_over_minutes"] > 60
    for text in (" ".join(capsys.readouterr().out.split()), (tmp_path / "report.html").read_text()):
        assert "the car at b went without for" in text
        assert "while others kept their turns. It had fallen asleep." in text


def test_a_car_goes_without_while_its_least_is_free_and_its_node_is_dead(tmp_path):
    faults = tmp_path / "faults.toml"
    faults.write_text('event = [{ at = "10:05", kind = "dead", node = "bay" }]')
    text = 'supply.amps = 25\nchargers.bay.amps = 16\nsessions.bay = { arrival = "10:00", kwh = 60 }'
    summary = summary_of(tmp_path, text, 30, faults=faults)
    assert "the car at bay went without for 25 minutes while its least current was free" in words.verdict(
        summary
    )
    assert summary.went_without[0].from_minute == 605


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        (", car_sleep_s = 600", ""),  # They take turns.
        ("car_sleep_s = 600", 'car_starts = "12:00"'),
        ("car_sleep_s = 600", "weight = 9"),
        ("car_sleep_s = 600", "car_min_amps = 12"),  # Its least never fits.
        ("kw = 9.66", "kw = 13"),  # Nor does anyone's.
    ],
)
def test_a_car_that_waits_for_a_good_reason_is_not_named(tmp_path, old, new):
    summary = summary_of(tmp_path, (FIELD / "sleeper.toml").read_text().replace(old, new), 300)
    assert summary.went_without == ()
