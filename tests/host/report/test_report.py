from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from fairamp.emulator.result import Overload, StepTrace
from fairamp.model.feeder import MINUTES_A_DAY, Feeder, Line, Load, Session
from fairamp.model.readers import default_sessions, load_feeder
from fairamp.report import verdict, write_report
from fairamp.report.feeder_map import place_buses

MARKUP = "<script>alert(1)</script><b>%{y}</b>&amp;"
QUIET = np.full(MINUTES_A_DAY, 0.69)  # 1 A on each of three phases
STREET = Feeder(
    name=f"street {MARKUP}",
    root_bus="root",
    lines=(
        Line(f"main {MARKUP}", "root", "fork", 40),
        Line("thick", "fork", "joint", 400),
        Line("thin", "joint", "a", 32),
        Line("second", "fork", "b", 63),
        Line("spare", "fork", "nowhere", 63),
    ),
    loads=(Load(MARKUP, "a", "ABC", QUIET), Load("=1+1", "b", "ABC", QUIET)),
    ratings_estimated=True,
    notes=(f"A note on {MARKUP}.",),
)
CARS = [Session(load.name, load.name, 610, 700, 24, 32) for load in STREET.loads]
MAIN = STREET.lines[0].name
MAP = "figure[data-script=feeder_map]"


@pytest.fixture(scope="module")
def street_results(result_of):
    """From 10:00, with the cars from 10:10. Uncontrolled, there is no solution from 10:30 to 10:35."""
    safe = result_of(STREET, CARS, range(600, 660), amps=18)
    step_columns = np.array([[-50, 38, 36, 36], [0, 48, 36, 36], [30, 48, 36, 26], [5030, 38, 26, 26]]).T
    safe = replace(safe, step=StepTrace(MAIN, "A", 620, 40, *step_columns))
    wild = result_of(STREET, CARS, range(600, 660), "none", amps=32)
    for values in (wild.line_a, wild.min_voltage_v, wild.max_voltage_v):
        values[30:35] = np.nan
    changes = {
        "violations": 1,
        "overloads": 1,
        "peak_line": MAIN,
        "unsolved_minutes": 5,
        "warnings": (MARKUP,),
    }
    overload = Overload(MAIN, "A", 610 * 60_000, 1.2e6, 26, violation=True)
    return [safe, replace(wild, summary=replace(wild.summary, **changes), overloads=(overload,))]


@pytest.fixture(scope="module")
def street_tab(street_results, visit, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    write_report(path, STREET, CARS, [MAIN], street_results)
    return visit(path)


@pytest.fixture
def tab(street_tab):
    """The street's report. Whatever a test does with it must cause no error, dialogue or request."""
    tab, trouble = street_tab
    yield tab
    assert trouble == []


def choose(tab, rule, minute):
    tab.locator("nav label", has_text=rule).click()
    tab.locator("input[type=range]").fill(str(minute - 600))


def bands_drawn(tab):
    """Return the names of the map's colours that some line has on the screen."""
    return tab.locator(f"{MAP} .trace:has(.js-line)").evaluate_all(
        "all => all.map(t => t.__data__[0].trace.name)"
    )


def test_the_report_leads_with_the_verdicts_and_marks_estimates(tab, street_results):
    boxes = tab.locator("p.good, p.warning, p.bad").all_inner_texts()
    assert boxes[:2] == [verdict(result.summary) for result in street_results]
    assert "ratings are estimates" in boxes[2]
    expect(tab.locator("svg text", has_text="estimated rating 40 A").first).to_be_attached()


def test_the_slider_and_the_rule_recolour_the_map(tab):
    choose(tab, "waterfill", 605)
    assert bands_drawn(tab) == ["leads to no load", "up to 25 %"]
    choose(tab, "waterfill", 615)
    expect(tab.locator("output")).to_have_text("10:15: fullest line at 95.0 %")
    # The thick line carries the thin one's current, but has a colour of its own.
    assert bands_drawn(tab)[1:] == ["up to 25 %", "up to 50 %", "up to 75 %", "up to 100 %"]
    tab.locator("nav label", has_text="none").click()
    assert bands_drawn(tab)[1:] == ["up to 25 %", "up to 75 %", "over the rating"]


def test_unsolved_minutes_are_named_and_show_as_gaps(tab):
    choose(tab, "none", 632)
    expect(tab.get_by_text("did not converge from 10:30 to 10:35")).to_be_visible()
    expect(tab.locator("output")).to_have_text("10:32: the power flow did not converge")
    assert bands_drawn(tab)[1:] == ["no solution"]
    curves = tab.locator("figure").first.locator(".scatterlayer .trace")
    assert [curve.locator(".js-line").count() for curve in curves.all()] == [2, 1]


def test_names_stay_plain_text(tab):
    choose(tab, "none", 615)
    assert tab.title() == f"Charging on {STREET.name}"
    expect(tab.get_by_text(STREET.notes[0])).to_be_visible()
    expect(tab.locator("td:visible", has_text=MAIN)).to_have_count(2)
    expect(tab.locator("[data-rule=none] .annotation-text").first).to_have_text(f"{MAIN}, up to 165.0 %")
    expect(tab.locator("[data-rule=none] figure:has(.hm) g.ytick")).to_have_text(["=1+1", MARKUP])
    assert tab.locator("main b").count() == 0


@pytest.mark.parametrize(
    "marker", [f"{MAP} .trace:last-child .point", "[data-rule=none] figure:has(.hm) .point"]
)
def test_names_stay_plain_text_under_the_pointer(tab, marker):
    choose(tab, "none", 615)
    point = tab.locator(marker).first
    point.evaluate("point => point.scrollIntoView({block: 'center'})")
    point.hover(force=True)
    expect(tab.locator(".hovertext", has_text=MARKUP).first).to_be_attached()


@pytest.mark.slow
def test_one_minute_on_the_ideal_grid_without_cars_or_lines_opens(result_of, visit, tmp_path):
    shed = Feeder("shed", "root", (), (Load("lamp", "root", "ABC", QUIET),))
    result = replace(result_of(shed, [], [0]), min_voltage_v=None, max_voltage_v=None)
    write_report(tmp_path / "report.html", shed, [], [], [result])
    tab, trouble = visit(tmp_path / "report.html")
    expect(tab.locator("output")).to_contain_text("00:00")
    for said in ("No car drew any current", "230 V everywhere", "no rise in household load"):
        expect(tab.get_by_text(said)).to_be_visible()
    assert trouble == []


def test_a_run_that_was_cut_short_keeps_what_it_has(result_of, tmp_path):
    results = [
        result_of(STREET, CARS, range(600, end), rule) for rule, end in [("primal", 630), ("dual", 600)]
    ]
    write_report(tmp_path / "some.html", STREET, CARS, [], results)
    write_report(tmp_path / "nothing.html", STREET, CARS, [], results[1:])
    assert "From 10:00 to 10:30" in (tmp_path / "some.html").read_text("utf-8")
    assert "there are no results" in (tmp_path / "nothing.html").read_text("utf-8")


@pytest.mark.parametrize("days", [1, 3])
def test_four_rules_on_the_ieee_feeder_take_under_10_mb(result_of, summary, tmp_path, days):
    feeder = load_feeder()
    sessions = default_sessions(feeder, 0)
    result = result_of(feeder, sessions, range(days * MINUTES_A_DAY))
    rules = ("waterfill", "primal", "dual", "none")
    results = [replace(result, summary=replace(summary, rule=rule)) for rule in rules]
    write_report(tmp_path / "report.html", feeder, sessions, result.lines[:40], results)
    assert (tmp_path / "report.html").stat().st_size < 10e6


def test_a_feeder_without_coordinates_is_laid_out_as_a_tree():
    points, to_scale = place_buses(STREET)
    assert not to_scale
    assert all(points[line.lower_bus][0] > points[line.upper_bus][0] for line in STREET.lines)
    assert len({points[end][1] for end in ("a", "b", "nowhere")}) == 3


def test_a_line_of_50_000_cables_is_laid_out():
    lines = tuple(Line(f"L{bus}", str(bus), str(bus + 1), 100) for bus in range(50_000))
    points, _ = place_buses(Feeder("long", "0", lines, ()))
    assert len(set(points.values())) == 50_001


def test_a_bus_without_coordinates_sits_on_the_one_above_it():
    coordinates = {"root": (5e6, 1), "fork": (5e6 + 1, 1), "a": (5e6 + 2, 3), "b": (5e6 + 2, 0)}
    points, to_scale = place_buses(replace(STREET, coordinates=coordinates))
    assert to_scale
    assert points["joint"] == points["fork"] == (1, 0)
    assert points["a"] == (2, 2)
