import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from fairamp.cli import build_app
from fairamp.errors import InputError
from fairamp.model.feeder import Feeder, Line, Load
from fairamp.model.network import build_network
from fairamp.model.readers import default_sessions
from fairamp.studies.paper.page import write_page
from fairamp.studies.paper.reproduction import reproduce
from fairamp.studies.paper.static import run_static
from fairamp.studies.paper.tables import write_tables


def run_paper(out, *arguments):
    result = CliRunner().invoke(build_app(), ["paper", "--out", str(out), *map(str, arguments)])
    assert result.exit_code == 0, result.exception
    return result.output, json.loads((out / "paper.json").read_text())


def by(key, rows):
    return {row[key]: row for row in rows}


def close(value):
    return pytest.approx(value, rel=0.01)


@pytest.fixture(scope="module")
def ieee(reference_data, tmp_path_factory):
    feeder, sessions = reference_data / "ieee-european-lv", reference_data / "paper-sessions.csv"
    return run_paper(tmp_path_factory.mktemp("paper"), "--feeder", feeder, "--sessions", sessions)[1]


@pytest.mark.parametrize(
    ("cars", "utility", "lowest_a", "highest_a", "iterations"),
    [
        (10, 37.3135, 33.678, 50.370, 1300),
        (20, 61.0513, 21.170, 21.170, 1223),
        (30, 79.4130, 14.113, 14.113, 1183),
        (40, 94.3767, 10.585, 10.585, 1153),
        (50, 106.8137, 8.468, 8.468, 1151),
        (55, 112.2530, 7.698, 7.698, 1160),
    ],
)
def test_static_case_matches_the_independent_values(ieee, cars, utility, lowest_a, highest_a, iterations):
    row = by("cars", ieee["by_cars"])[cars]
    optimal = [row["utility"], row["lowest_a"], row["highest_a"]]
    assert optimal == pytest.approx([utility, lowest_a, highest_a], abs=1e-3)
    assert row["dual_iterations"] == close(iterations)


def test_dual_is_slow_at_the_bound_and_oscillates_at_a_large_step(ieee):
    (bound,) = ieee["bound"]
    assert (bound["lines"], bound["longest_route"]) == (905, 157)
    assert bound["main_capacity_a"] == pytest.approx(423.391, abs=1e-3)
    assert bound["kappa_bound"] == close(3.619e-8)
    dual = by("step", [row for row in ieee["step_sizes"] if row["rule"] == "dual"])
    assert [row["iterations_to_95"] for row in dual.values()] == [None, close(1160), close(116), None]
    assert [step for step, row in dual.items() if row["oscillates"]] == [1e-4]


@pytest.mark.parametrize(
    ("rule", "overloaded", "excess_a", "minutes"),
    [
        ("waterfill", 0, 0, 192.8),
        ("printed", 0, 0, 227.3),
        ("dual", 137, 297.5, 317.1),
        ("waterfill, measured", 0, 0, 197.5),
    ],
)
def test_day_matches_the_independent_values(ieee, rule, overloaded, excess_a, minutes):
    assert by("rule", ieee["day"])[rule] == {
        "rule": rule,
        "minutes_overloaded": close(overloaded),
        "worst_excess_a": close(excess_a),
        "cars_full": 55,
        "mean_minutes_to_full": close(minutes),
        "energy_kwh": close(1320),
    }


def test_only_the_printed_primal_starves_late_arrivals(ieee):
    full = {row["rule"]: row["cars_full"] for row in ieee["spread_day"]}
    assert (full["printed"], full["primal"], full["waterfill"]) == (40, 55, 55)


@pytest.mark.parametrize(
    ("case", "volts", "loading", "overloaded"),
    [
        ("uncontrolled, 4 kW", 228.2, 0.856, 0),
        ("uncontrolled, 7 kW", 213.7, 1.200, None),
        ("dual", 198.3, 1.539, None),
        ("printed", 219.9, 1.004, 106),
        ("waterfill", 218.2, 1.009, 159),
        ("waterfill, measured", 217.7, 0.98, 0),
    ],
)
def test_power_flow_matches_the_independent_values(ieee, case, volts, loading, overloaded):
    row = by("case", ieee["power_flow"])[case]
    assert row["min_voltage_v"] == pytest.approx(volts, abs=1)
    assert row["peak_loading"] == close(loading)
    assert overloaded is None or row["minutes_overloaded"] == close(overloaded)


def test_case_that_does_not_converge_gives_no_numbers(ieee):
    row = by("case", ieee["power_flow"])["uncontrolled, 20 kW"]
    assert row["minutes_unsolved"] > 0
    assert [key for key, value in row.items() if value is not None] == ["case", "minutes_unsolved"]


def test_claims_that_fail_on_ieee_data_are_named(ieee):
    assert {row["key"] for row in ieee["claims"] if row["verdict"] == "fails"} == {
        "primal_anytime",
        "primal_serves_all",
        "dual_by_cars",
        "primal_by_cars",
        "primal_full_use",
        "7kw_voltage",
        "primal_in_flow",
        "dual_charges_faster",
    }


@pytest.mark.slow
def test_default_run_needs_no_data_and_says_that_loads_are_generated(tmp_path):
    output, tables = run_paper(tmp_path)
    assert "generated" in output
    assert f"Of {len(tables['claims'])} claims" in output
    assert tables["format"] == 1
    page = (tmp_path / "paper.html").read_text(encoding="utf-8")
    assert page.count("</figure>") == 7
    assert "does not converge" in page


def lane(rating_a, ohm, house_kw=1.0):
    lines = tuple(Line(f"<b>{n}", str(n), str(n + 1), rating_a, z1_ohm=ohm, z0_ohm=ohm) for n in range(3))
    loads = tuple(Load(f"house {n}", str(n + 1), "ABC"[n], np.full(1440, house_kw)) for n in range(3))
    return Feeder("<script>lane", "0", lines, loads)


@pytest.mark.slow
def test_verdicts_follow_the_feeder(tmp_path):
    feeder = lane(rating_a=400, ohm=0.5)  # Thick enough for any current, and too long.
    sessions = [replace(car, departure=1500) for car in default_sessions(feeder, 0)]
    reproduction = reproduce(feeder, sessions)
    write_tables(reproduction, tmp_path / "paper.json")
    claims = by("key", json.loads((tmp_path / "paper.json").read_text())["claims"])
    assert claims["dual_overloads"]["verdict"] == "fails"
    assert claims["ampacity_first"]["verdict"] == "fails"
    assert claims["7kw_voltage"]["verdict"] == "holds"
    assert claims["20kw_transformer"]["verdict"] == "undecided"

    write_page(reproduction, tmp_path / "paper.html")
    page = (tmp_path / "paper.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;lane" in page
    assert "<script>lane" not in page


@pytest.mark.slow
def test_static_case_counts_the_fullest_phase_where_one_conductor_leaves_nothing():
    static = run_static(build_network(lane(rating_a=25, ohm=0.01, house_kw=2.3)))
    assert not static.one_conductor
    assert static.main_capacity_a == pytest.approx(15)


def test_feeder_with_no_capacity_is_refused_with_a_remedy():
    feeder = lane(rating_a=10, ohm=0.01, house_kw=5)
    with pytest.raises(InputError, match=r"no line has capacity.*--ratings"):
        reproduce(feeder, default_sessions(feeder, 0))
