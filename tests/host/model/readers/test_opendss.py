import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fairamp.errors import InputError
from fairamp.model.network import build_network
from fairamp.model.plant.powerflow import PowerFlowGrid
from fairamp.model.readers import load_feeder
from fairamp.model.readers.feeders.opendss import process

opendssdirect = pytest.importorskip("opendssdirect")

MODEL = {
    "Master.dss": """\
Clear
Set DefaultBaseFrequency=50
New Circuit.village basekv=11 pu=1.02  ! the source
New Transformer.T1 XHL=4 %loadloss=1
~ wdg=1 bus=sourcebus conn=delta kv=11 kva=250 tap=0.975
~ wdg=2 bus=sub conn=wye kv=0.4 kva=250 tap=1.01
/* Show voltages
   Export currents */
Redirect parts/lines.dss
New Load.Shop phases=3 bus1=fork kv=0.4 kw=30 pf=0.9
New Load.Home phases=1 bus1=end.1 kv=0.23 kw=9 pf=0.95
""",
    "parts/lines.dss": """\
New Linecode.main nphases=3 r1=0.3 x1=0.08 r0=1.2 x0=0.1 units=km normamps=200
New Linecode.drop nphases=1 rmatrix=[2.3] xmatrix=[0.17] units=km normamp=80
New Line.Main bus1=sub bus2=fork linecode=main length=0.25
New Line.Drop bus1=end.1 bus2=fork.3 phases=1 linecode=drop length=100 units=ft
""",
}


@pytest.fixture
def model(files, monkeypatch):
    """It is read in this process, which saves half a second a test."""
    from fairamp.model.readers.feeders.opendss.circuit import read_circuit

    monkeypatch.setattr(process, "_read_apart", read_circuit)
    return files(MODEL)


def voltage_error(master, monkeypatch):
    """Return the largest difference from OpenDSS's own solution, with every load at its stated kW."""
    feeder = load_feeder(master, ratings="estimate")
    monkeypatch.chdir(master.parent)  # The engine may change directory, and this undoes it.
    dss = opendssdirect.dss.NewContext()
    dss.Text.Command(f'redirect "{master}"')
    dss.Text.Commands(["batchedit load..* model=1 vminpu=0.5 vmaxpu=1.5", "solve"])
    assert dss.Solution.Converged()
    loads, expected_v = [], []
    for load in feeder.loads:
        dss.Loads.Name(load.name)
        loads.append(replace(load, kw=np.full(1440, dss.Loads.kW())))
        expected_v.append(dss.CktElement.VoltagesMagAng()[::2][: len(load.phases)])
    grid = PowerFlowGrid(build_network(replace(feeder, loads=tuple(loads))))
    load_v = grid.solve(0, np.zeros((len(loads), 3))).load_v
    return max(
        np.abs(volts[["ABC".index(phase) for phase in load.phases]] - expected).max()
        for load, volts, expected in zip(loads, load_v, expected_v, strict=True)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "master",
    ["enwl_n2_f1/Master.dss", "enwl_n2_f5/Master.dss", "melbourne_tutorial_lv/LVcircuit-master.txt"],
)
def test_published_models_have_opendss_own_voltages(reference_data, master, monkeypatch):
    assert voltage_error(reference_data / "opendss" / master, monkeypatch) < 0.01


def test_taps_units_and_single_phase_lines_keep_opendss_own_voltages(model, monkeypatch):
    assert voltage_error(model.path / "Master.dss", monkeypatch) < 0.01


def test_a_renumbered_conductor_keeps_its_supply_phase(model):
    feeder = model.load()
    assert [(x.name, x.lower_bus, x.phases, x.rating_a) for x in feeder.lines] == [
        ("Main", "fork", "ABC", 200),
        ("Drop", "end", "C", 80),
    ]
    assert [line.length_m for line in feeder.lines] == pytest.approx([250, 30.48])
    assert [(load.name, load.phases) for load in feeder.loads] == [("Home", "C"), ("Shop", "ABC")]


@pytest.mark.slow
def test_melbournes_homes_are_spread_over_the_phases(reference_data):
    feeder = load_feeder(reference_data / "opendss" / "melbourne_tutorial_lv")
    assert [load.phases for load in feeder.loads[:6]] == list("ABCABC")
    assert {line.rating_a for line in feeder.lines} == {325, 128}


def test_the_engines_default_of_400_amps_is_no_rating(model):
    model.replace("parts/lines.dss", " normamps=200", "")
    assert 'lines.dss, line 3: line code "main" has no rating' in model.refusal()
    assert [line.rating_a for line in model.load(ratings="estimate").lines] == [163, 80]


@pytest.mark.parametrize(
    ("old", "new", "amps"),
    [
        ("linecode=main", "linecode=main norma=400", 400),
        ("linecode=main", "normamps=90 linecode=main", 90),
        ("x0=0.1", "x0=0.1 normamps=400", 400),
    ],
)
def test_a_stated_rating_counts_even_where_the_engine_reports_400(model, old, new, amps):
    model.replace("parts/lines.dss", " normamps=200", "")
    model.replace("parts/lines.dss", old, new)
    assert model.load().lines[0].rating_a == amps


@pytest.mark.slow
def test_reading_runs_nothing_writes_nothing_and_stays_in_its_directory(files, tmp_path, monkeypatch):
    model = files(MODEL)
    (tmp_path / "numpy.py").write_text("open('ran', 'w')")
    model.append(
        "parts/lines.dss",
        f"""DOScmd touch {tmp_path}/ran
        dos touch {tmp_path}/ran
        Set Editor=touch DataPath="{tmp_path}/made" Recorder=yes tracec=yes DemandInterval=yes
        New Loadshape.s npts=2 interval=12 mult=(1 2) action=dblsave
        ~ act=sngsave
        Loadshape.s.action=dblsave
        New EnergyMeter.m line.main action=save
        New Generator.g bus1=fork kv=0.4 kw=1 debug=yes userm=gone.so shaftm=gone.so
        New PVSystem.p bus1=fork kv=0.4 pmpp=1 kva=1 userdata=x yes
        Solve
        Export voltages {tmp_path}/out.csv
        exp currents
        sa circuit dir={tmp_path}/saved
        Sh voltages
        Plot profile
        var @verb=dump
        @verb
        CD {model.path}""",
    )
    monkeypatch.chdir(tmp_path)
    before = set(tmp_path.rglob("*"))
    with ThreadPoolExecutor() as pool:
        notes = pool.submit(model.load).result().notes
    assert set(tmp_path.rglob("*")) == before
    assert Path.cwd() == tmp_path
    assert "cd, doscmd, dump, export, plot, save, show." in notes[-1]


@pytest.mark.slow
def test_a_refusal_or_a_crash_of_the_engine_is_bad_input(files, monkeypatch):
    model = files(MODEL)
    model.append("Master.dss", "New Line.x bus1=fork bus2=far linecode=missing")
    assert "Master.dss, line 12" in model.refusal()
    monkeypatch.setattr(process, "_READER", (sys.executable, "-c", "import os; os._exit(9)"))
    assert "the OpenDSS engine failed on this model (9)" in model.refusal()


@pytest.mark.slow
def test_a_crash_of_the_engine_while_it_solves_loses_only_the_comparison(files, monkeypatch):
    crash = "import os, fairamp.model.readers.feeders.opendss.circuit as c;"
    crash += "c.solve_day = lambda *_: os._exit(9); c.main()"
    monkeypatch.setattr(process, "_READER", (sys.executable, "-c", crash))
    assert "not compared" in files(MODEL).load().notes[-1]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("New PVSystem.p bus1=nowhere", "are left out: p."),
        ("New Generator.g bus1=fork.1.2 phases=1 kv=0.4 kw=4", "between two phases"),
        ("New Loadshape.s sngfile=s.sng\nNew Generator.g bus1=fork kw=4 daily=s", "all day and night: g."),
        ("New Capacitor.c bus1=fork\nNew SwtControl.s capacitor.c 1 open", "not read: swtcontrol.s."),
        ("New SwtControl.s action=open", "not read: swtcontrol.s."),
        ("New Fuse.f line.missing 1 state=[open open open]", "not read: fuse.f."),
    ],
)
def test_a_generator_or_a_control_that_cannot_be_modelled_bars_no_model(model, lines, words):
    model.append("Master.dss", lines)
    assert words in " ".join(model.load().notes)


def test_what_is_ignored_is_named(model):
    model.append(
        "Master.dss", "New Storage.cell bus1=fork\n~ kwrated=5\nNew Capacitor.c bus1=fork\nLoad.Home.model=2"
    )
    notes = " ".join(model.load().notes)
    assert "ignored: capacitor (1), storage (1)." in notes
    assert "Load models are ignored" in notes


@pytest.mark.parametrize(
    "shape",
    [
        "npts=3 interval=8 mult=(0.5 1 2)",
        "3 8 [0.5, 1, 2]",
        "minterval=480 mult=(file=DATA\\Day.csv col=2 header=yes)",
        "npts=3 sinterval=28800 csvfile=data/kw.txt useactual=yes",
        "npts=4 interval=8 pmult=(1 2 4 3) pbase=2 action=normalize",
    ],
)
def test_a_load_follows_its_shape(model, shape):
    model.write("data/day.csv", "hour,mult\n8,0.5\n16,1\n24,2\n")
    model.write("data/kw.txt", "4.5\n9\n18\n")
    model.append("Master.dss", f"New Loadshape.Day {shape}\nBatchEdit Load.ho.* daily=day")
    home = model.load().loads[0]
    assert home.kw.tolist() == [4.5] * 480 + [9] * 480 + [18] * 480
    assert not home.generated


@pytest.mark.parametrize("opening", ["Open Line.Tie 1", "Disable Line.Tie", "~ enabled=no"])
def test_an_open_tie_closes_no_loop(model, opening):
    model.append("Master.dss", "New Line.Tie bus1=sub bus2=fork switch=yes")
    assert 'Master.dss, line 12: line "Tie" closes a loop' in model.refusal()
    model.append("Master.dss", opening)
    assert len(model.load().lines) == 2


def test_coordinates_are_read(model):
    model.write("xy.txt", "Sub, 0, 1.5\nfork 3 4\n")
    model.append("Master.dss", "Buscoords xy.txt")
    assert model.load().coordinates == {"sub": (0, 1.5), "fork": (3, 4)}


def test_a_model_saved_on_windows_reads_the_same(model, contents):
    clean = contents(model.load())
    model.replace("Master.dss", "parts/lines.dss", '"Parts\\Lines.DSS"')
    for name, text in model.texts.items():
        model.write(name, text.replace("\n", "\r\n").encode("utf-16"))
    assert contents(model.load()) == clean


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Redirect gone.dss", 'the file "gone.dss" is missing'),
        ("Redirect Master.dss", "redirects to itself"),
        ("Nwe Line.x", "not an OpenDSS command"),
        ("New Line.Main bus1=fork bus2=y", "Duplicate"),
        ('New Generator.g bus1=[fork" debugtrace="yes]', "no single value"),
        ("Reduce", "does not run Reduce"),
        ("New Line.x bus1=fork bus2=y linecode=nothing", "OpenDSS says"),
        ("New Line.x bus1=fork bus2=y length=abc", "OpenDSS says"),
        ("New Line.x bus1=fork bus2=y normamps=20000", "up to 10,000 A"),
        ("New Line.x bus1=p bus2=q linecode=main", "island"),
        ("New Line.x bus1=fork.1.2.3.4 bus2=y.1.2.3.4 phases=4", "neutral conductor"),
        ("New Line.x bus1=end.2 bus2=y phases=1", 'on nodes .2 of bus "end"'),
        ("New LineGeometry.g nconds=0", "nconds is 0"),
        ("New Load.x bus1=nowhere", 'unknown bus "nowhere"'),
        ("New Load.x bus1=fork.1.2 phases=1", "Make it wye"),
        ("New Transformer.T2 buses=[fork y]", "second transformer"),
        ("New Loadshape.s hour=(1 5) mult=(1 2)\nLoad.Home.daily=s", "does not read hour="),
    ],
)
def test_what_fairamp_cannot_model_is_refused_with_its_line(model, line, message):
    model.append("Master.dss", line)
    refusal = model.refusal()
    assert "Master.dss, line 12: " in refusal
    assert message in refusal


def test_an_incomplete_geometry_is_refused_without_a_crash(model):
    model.append("Master.dss", "New LineGeometry.g nconds=3 nphases=3\nNew Line.x fork y geometry=g")
    assert "OpenDSS says" in model.refusal()


def test_one_models_settings_do_not_reach_the_next(model, contents):
    model.replace("Master.dss", "Set DefaultBaseFrequency=50\n", "")
    model.replace("parts/lines.dss", "normamps=200", "normamps=200 basefreq=50")
    first = contents(model.load())
    other = "Set DefaultBaseFrequency=25\n" + model.texts["Master.dss"] + "Set LoadMult=2"
    assert contents(load_feeder(model.write("other.dss", other))) != first
    assert contents(model.load()) == first


def test_a_delta_secondary_is_refused(model):
    model.replace("Master.dss", "conn=wye", "conn=delta")
    assert 'line 4: "T1" must have a wye with a grounded neutral' in model.refusal()


def test_a_file_that_is_no_master_is_refused(model):
    with pytest.raises(InputError, match="Pass the master file"):
        load_feeder(model.path / "parts" / "lines.dss")


def test_a_missing_extra_is_named(model, monkeypatch):
    monkeypatch.setitem(sys.modules, "opendssdirect", None)
    assert "pip install opendssdirect.py" in model.refusal()
