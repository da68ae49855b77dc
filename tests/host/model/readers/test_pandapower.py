import json
import re
import subprocess
import sys

import numpy as np
import pytest

import fairamp
from fairamp.model.network import build_network
from fairamp.model.plant.powerflow import PowerFlowGrid
from fairamp.model.readers.inputs import with_sessions


@pytest.fixture(scope="module")
def pp():
    """It is slow to import, so not at collection."""
    pytest.importorskip("pandapower.networks")
    return sys.modules["pandapower"]


@pytest.fixture
def saved(pp, tmp_path):
    def save(net):
        pp.to_json(net, tmp_path / "net.json")
        return fairamp.load_feeder(tmp_path / "net.json")

    return save


def voltage_error(feeder, net, results, columns, minute=0):
    bus_v = PowerFlowGrid(build_network(feeder)).bus_voltages(minute, np.zeros((len(feeder.loads), 3)))
    low = net.bus[net.bus.vn_kv < 1]
    theirs = results.loc[low.index, columns].to_numpy() * low.vn_kv.to_numpy()[:, None] * 1000 / 3**0.5
    return np.abs([bus_v[str(name).casefold()] for name in low.name] - theirs).max()


@pytest.mark.slow_except("simple")
@pytest.mark.parametrize(
    "example",
    ["simple_four_bus_system", "four_loads_with_branches_out", "create_kerber_landnetz_freileitung_1"],
)
def test_an_example_has_pandapowers_voltages_and_runs_without_a_violation(pp, saved, example):
    net = getattr(pp.networks, example)()
    feeder = saved(net)
    pp.runpp(net, numba=False)
    assert voltage_error(feeder, net, net.res_bus, ["vm_pu"]) < 0.1
    summary = fairamp.run(feeder, start="17:00", minutes=10).summary
    assert (summary.violations, summary.unsolved_minutes) == (0, 0)
    assert summary.energy_kwh > 1


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_taps_switches_parallels_and_a_line_above_are_applied(pp, saved, side):
    net = pp.networks.simple_four_bus_system()
    net.trafo.loc[0, ["tap_side", "tap_pos"]] = side, 2
    net.line.loc[0, ["parallel", "df"]] = 2, 0.5
    net.load.loc[0, "scaling"] = 0.5
    net.ext_grid.loc[0, "bus"] = far = pp.create_bus(net, 10)
    pp.create_line(net, far, 0, 15, "NA2XS2Y 1x95 RM/25 12/20 kV", name="above")
    net.line.loc[2, "c_nf_per_km"] = 0
    pp.create_switch(net, 1, pp.create_line(net, 1, 3, 0.1, "NAYY 4x50 SE"), "l", closed=False)
    pp.create_switch(net, 3, shed := pp.create_bus(net, 0.4, name="shed"), "b")
    pp.create_storage(net, shed, -0.01, 1)
    pp.create_load(net, shed, 0.5, in_service=False)
    pp.runpp(net, numba=False)
    feeder = saved(net)
    assert voltage_error(feeder, net, net.res_bus, ["vm_pu"]) < 0.2
    assert [line.rating_a for line in feeder.lines] == [142, 142, 10_000]
    assert [load.name for load in feeder.loads if not load.generator] == ["load1", "load2"]
    assert len(feeder.coordinates) == 3
    assert "Warning" not in " ".join(feeder.notes)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:tap_dependency_table")
def test_asymmetric_loads_have_the_voltages_of_the_three_phase_power_flow(pp, saved):
    net = pp.networks.ieee_european_lv_asymmetric()
    feeder = saved(net)
    pp.runpp_3ph(net, numba=False)
    assert voltage_error(feeder, net, net.res_bus_3ph, ["vm_a_pu", "vm_b_pu", "vm_c_pu"]) < 0.2


def test_what_is_left_out_is_named_and_shows_against_saved_results(pp, saved):
    net = pp.networks.simple_four_bus_system()
    pp.create_ward(net, 3, 0.01, 0, 0, 0)
    net.load.loc[0, "const_z_p_percent"] = 50
    pp.runpp(net, numba=False)
    notes = " ".join(saved(net).notes)
    assert re.search(r"ignored: ward \(1\).*load\.const_z_p_percent.*Warning: the feeder differs", notes)


def test_reading_imports_and_calls_nothing_that_the_file_names(pp, tmp_path):
    document = json.loads(pp.to_json(pp.networks.simple_four_bus_system()))
    (tmp_path / "planted.py").write_text("open('ran', 'w')")
    document["_object"]["extra"] = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    document["_object"]["bus"]["_module"] = "planted"
    (tmp_path / "net.json").write_text(json.dumps(document))
    code = "import fairamp, sys; fairamp.load_feeder('net.json'); assert 'pandapower' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"pandapowerNet"', '"list"', "no pandapower network"),
        (r"\"load1\",2,", r"\"load1\",9,", "load 0: bus is 9, which is not in the table of buses"),
        (r"\"load1\",2,", r"\"load1\",", "load: the table is damaged"),
        (r"\"load1\",2,0.03", r"\"load1\",2,null", "load 0: p_mw has no value"),
    ],
)
def test_a_damaged_network_is_refused_with_its_place(pp, tmp_path, old, new, message):
    (tmp_path / "net.json").write_text(pp.to_json(pp.networks.simple_four_bus_system()).replace(old, new))
    with pytest.raises(fairamp.InputError, match=message):
        fairamp.load_feeder(tmp_path / "net.json")


def test_several_transformers_are_refused(pp, saved):
    with pytest.raises(fairamp.InputError, match="3 transformers are in service"):
        saved(pp.networks.create_cigre_network_lv())


@pytest.fixture
def simbench(pp):
    """Two days of profiles, laid out as the simbench package does it."""
    import pandas as pd

    net = pp.networks.simple_four_bus_system()
    times = pd.date_range("2016-06-12", periods=192, freq="15min")
    time, noon = times.strftime("%d.%m.%Y %H:%M"), (times.hour == 12) * 1.0
    net.load["profile"], net.sgen["profile"], net.sgen["name"] = ["H0-A", None], "PV5", ["sgen1", "sgen2"]
    net["profiles"] = {
        "load": pd.DataFrame({"time": time, "H0-A_qload": times.day / 20, "H0-A_pload": times.day / 100}),
        "renewables": pd.DataFrame({"time": time, "PV5": noon}),
        "powerplants": pd.DataFrame({"time": time}),
        "wind": pd.DataFrame({"time": time, "WP1": noon}),
    }
    net["loadcases"] = pd.DataFrame({"pload": [1.0]}, index=["hL"])
    return net


def test_simbenchs_profiles_scale_each_elements_power(pp, saved, simbench):
    pp.runpp(simbench, numba=False)
    feeder, _ = with_sessions(saved(simbench), None, None, "2016-06-13", 0)
    loads = {load.name: load for load in feeder.loads}
    assert loads["load1"].kw[::1440].tolist() == [3.9, 3.6]
    assert loads["sgen1"].kw[:1440:360].tolist() == [0, 0, -20, 0]
    notes = " ".join(feeder.notes)
    assert re.search(r"all day: load2\..*profiles.renewables.*ignored: profiles.wind \(192\)\.", notes)
    assert re.search(r"not read: .*loadcases \(1\)", notes)
    assert "Warning" not in notes

    simbench.load.loc[0, ["p_mw", "q_mvar"]] *= [0.12, 0.6]
    simbench.sgen["p_mw"] = 0.0
    pp.runpp(simbench, numba=False)
    assert voltage_error(feeder, simbench, simbench.res_bus, ["vm_pu"], 1440) < 0.1


def test_a_profile_that_is_missing_is_refused_until_its_cell_is_emptied(saved, simbench):
    simbench.sgen.loc[0, "profile"] = "PV9"
    with pytest.raises(fairamp.InputError, match='sgen 0: its profile "PV9" is not in profiles'):
        saved(simbench)
    simbench.sgen.loc[0, "profile"] = None
    assert {load.name: set(load.kw) for load in saved(simbench).loads}["sgen1"] == {-20}


def test_an_escape_code_in_the_name_of_a_table_is_text_in_the_notes(pp, saved):
    net = pp.networks.simple_four_bus_system()
    net["x\x1b[31m"] = net.load
    assert r"ignored: x\x1b[31m (2)" in " ".join(saved(net).notes)
