"""OpenDSS models against the engine's own solution of the very same file."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from effort import examples
from fairamp import InputError, load_feeder
from fairamp.model.network import build_network
from fairamp.model.plan.tree import chargers_of, measured_segments
from fairamp.model.plant.powerflow import PowerFlowGrid
from fairamp.model.readers import default_sessions
from fairamp.model.readers.feeders.opendss import process, words

opendssdirect = pytest.importorskip("opendssdirect")


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    from fairamp.model.readers.feeders.opendss.circuit import read_circuit

    monkeypatch.setattr(process, "_read_apart", read_circuit)


def solved(feeder, minute=720):
    network = build_network(feeder)
    return network, PowerFlowGrid(network).solve(minute, np.zeros((len(feeder.loads), 3)))


def warnings(feeder):
    return [note for note in feeder.notes if note.startswith("Warning")]


@pytest.mark.parametrize(
    ("file", "amps", "volts"),
    [
        ("qmult.dss", 63.0, None),
        ("yearly-mode.dss", 67.7, None),
        ("export-kvar-sign.dss", None, 234.2),
        ("solar.dss", None, 236.3),
        ("parallel-cables.dss", None, 228.0),
        ("wye-wye.dss", None, 225.6),
        ("mv-line.dss", None, 225.6),
        ("two-masters", None, 225.6),
    ],
)
def test_a_sample_has_the_figures_of_opendss(samples, file, amps, volts):
    feeder = load_feeder(samples / file)
    _, state = solved(feeder)
    assert (state.line_a[1, 0] if amps else state.load_v[0, 0]) == pytest.approx(amps or volts, abs=0.06)
    assert not warnings(feeder)


def test_cables_in_parallel_are_one_line_that_is_full_when_the_first_is(samples, files):
    assert [line.rating_a for line in load_feeder(samples / "parallel-cables.dss").lines] == [400]
    longer = files({"m.dss": (samples / "parallel-cables.dss").read_text() + "line.l1b.length=0.6"})
    assert [line.rating_a for line in longer.load().lines] == [300]


def test_the_plan_knows_of_panels_between_two_lines_and_no_car_comes_to_them(samples, files):
    model = (samples / "solar.dss").read_text() + "new line.l2 n1 n2 c 0.1 units=km\nload.h.bus1=n2\n"
    for text, nodes in ((model, [False, True, True]), (model + "disable pvsystem.roof", [False, True])):
        feeder = files({"m.dss": text}).load()
        network, sessions = build_network(feeder), default_sessions(feeder, 0)
        assert [session.load for session in sessions] == ["h"]
        assert measured_segments(network, chargers_of(network, sessions)) == nodes


def test_a_wye_primary_passes_unbalance_to_a_weak_grid(samples, files):
    weak = "edit vsource.source mvasc3=5 mvasc1=2\nedit load.h bus1=n1.2 phases=1 kv=0.23 kw=10 vminpu=0.5\n"
    script = (samples / "wye-wye.dss").read_text() + weak + "load.h.status=fixed\nset mode=daily"
    feeder = files({"m.dss": script}).load()
    assert not list(disagreements(script, feeder, 12))
    as_delta = replace(feeder, transformer=replace(feeder.transformer, extra_z0_ohm=0j))
    assert "h" in disagreements(script, as_delta, 12)


def test_split_phase_is_refused_by_name(samples):
    with pytest.raises(InputError, match=r"line 2: .*120/240 V is not modelled"):
        load_feeder(samples / "split-phase.dss")


def test_the_master_is_found_in_a_zip_at_any_depth_and_errors_name_the_zip(samples, files, tmp_path):
    circuit = (samples / "wye-wye.dss").read_text()
    model = files({"a/Master.dss": "redirect Master_c.dss", "a/Master_c.dss": circuit, "a/run.dss": "solve"})

    def zipped():
        return load_feeder(shutil.make_archive(tmp_path / "model", "zip", model.path))

    assert "The master file is a/Master.dss." in zipped().notes
    model.replace("a/Master_c.dss", "normamps=200", "")
    with pytest.raises(InputError, match=r"model\.zip/a/Master_c\.dss, line 6: .* no rating"):
        zipped()
    model.write("a/Master_c.dss", circuit + "redirect large.dss")
    model.write("a/large.dss", " " * 32_000_001)
    with pytest.raises(InputError, match=r"model\.zip/a/large\.dss: more than 32,000,000 bytes"):
        zipped()
    model.write("b/Master.dss", circuit)
    with pytest.raises(InputError, match=r"any of a/Master\.dss, b/Master\.dss could be"):
        zipped()


def test_what_a_switch_cuts_off_is_left_out_by_name(samples, files):
    spur = "new line.s n1 n2 switch=y\nnew line.far n2 n3 c\nnew load.barn bus1=n3\n"
    spur += "new swtcontrol.c line.s 1 open"
    feeder = files({"m.dss": (samples / "wye-wye.dss").read_text() + spur}).load()
    assert ([line.name for line in feeder.lines], [load.name for load in feeder.loads]) == (["l1"], ["h"])
    assert sum(note.endswith(("left out: far.", "left out: barn.")) for note in feeder.notes) == 2


@pytest.mark.parametrize(
    "settings",
    [
        *("", "action=open", "action=close", "normal=open", "state=open", "action=open delay=100"),
        *("normal=open state=close", "normal=close action=open", "state=open action=close"),
        *("action=open lock=yes", "lock=yes action=open", "state=open lock=yes", "action=open enabled=no"),
    ],
)
def test_a_control_opens_its_switch_just_if_opendss_does(samples, files, settings):
    dss = pytest.importorskip("opendssdirect").dss
    model = (samples / "wye-wye.dss").read_text() + "new line.s n1 n2 switch=y\nnew load.barn bus1=n2\n"
    model += f"new swtcontrol.c line.s 1 {settings}"
    dss.Text.Commands(["clear", *model.splitlines()])
    dss.Solution.SolveSnap()
    dss.Circuit.SetActiveElement("line.s")
    opened = dss.CktElement.IsOpen(1, 0)
    assert ("s" not in [line.name for line in files({"m.dss": model}).load().lines]) == opened


def test_the_comparison_catches_what_the_reader_passes_over(samples, files, monkeypatch):
    monkeypatch.setattr(words, "APPLIED_OPTIONS", {*words.APPLIED_OPTIONS, "year"})
    (warning,) = warnings(files({"m.dss": (samples / "wye-wye.dss").read_text() + "set year=8"}).load())
    assert "h has 225.6 V here and 224.6 V there, and l1 carries 50.4 A here and 60.1 A there" in warning


BASE = """\
set defaultbasefrequency=50
new circuit.a basekv=11 bus1=mv pu={pu} mvasc3=100 mvasc1=80
new transformer.t buses=[mv lv] conns=[delta wye] kvs=[11 0.4] kvas=[400 400] xhl=4
new linecode.c r1=0.2 x1=0.08 r0=0.8 x0=0.1 c1=0 c0=0 units=km normamps=200
new loadshape.s npts=4 interval=6 mult={mult}
new loadshape.y npts=2 interval=12 mult=[1.3 0.6]
"""
AT = "bus1=n{bus} kv=0.4"
APPLIED = [
    "transformer.t.conns=[wye wye]",
    "transformer.t.taps=[0.975 1]",
    "vsource.source.bus1=far\nnew line.mv far mv length=3 units=km",
    "new line.beside lv n0 c length=0.08 units=km",
    "new line.tie lv n{bus} switch=yes\nnew swtcontrol.c switchedobj=line.tie action=open",
    "new line.tie2 lv n{bus} switch=yes\nnew fuse.f line.tie2 1 state=[open open open]",
    "new line.tie3 lv n{bus} switch=yes\nnew relay.r line.tie3 1 action=open",
    "loadshape.s.qmult=[2 0 -1 0.5]",
    f"new loadshape.a 2 12 [9 20] useactual=yes\nnew load.a {AT} pf=0.9 daily=a",
    f"new loadshape.b 2 12 [9 -20] qmult=[4 6] useactual=yes\nnew load.b {AT} daily=b",
    f"new load.reactive {AT} kw=0 kvar=-12",
    f"new pvsystem.roof {AT} pmpp=50 kva=45 pf=-0.95 daily=s yearly=y",
    "new pvsystem.shed bus1=n{bus}.2 phases=1 kv=0.23 pmpp=6 kva=8 kvar=2 irrad=0.8",
    f"new generator.h0 {AT} kw=25 kvar=-5 daily=s yearly=y",
    "load.h0.yearly=y",
    "load.h0.status=fixed",
    "load.h0.status=exempt",
    "set loadmult=0.7 genmult=1.2",
]
NAMED = {
    "load.h0.model=2": "Load models",
    "load.h0.kv=0.6": "vminpu",
    "set year=9": "year=9",
    "set loadmodel=admittance": "loadmodel=admittance",
    "vsource.source.daily=y": "source's shape",
    "transformer.t.%imag=20": "magnetising",
    f"new capacitor.c {AT} kvar=20": "capacitor (1)",
    f"new storage.s {AT} kwrated=20 state=discharging": "storage (1)",
    f"new pvsystem.w {AT} pmpp=30 kva=20 pf=0.8 wattpriority=yes": "pvsystem.wattpriority",
    f"new xycurve.e 2 xarray=[0 1] yarray=[0.7 0.8]\nnew pvsystem.e {AT} pmpp=9 kva=9 eff=e": "effcurve",
}


@st.composite
def models(draw):
    """A small tree with some features. At most one is not applied, and comes with its note's words."""
    pu, mult = draw(st.sampled_from([1, 1.02])), draw(st.lists(st.integers(2, 12), min_size=4, max_size=4))
    script = [BASE.format(pu=pu, mult=[tenths / 10 for tenths in mult])]
    count = draw(st.integers(1, 4))
    for n in range(count):
        upper = f"n{draw(st.integers(0, n - 1))}" if n else "lv"
        script.append(f"new line.l{n} {upper} n{n} c length={draw(st.integers(40, 100))} units=m")
        node, kw = draw(st.sampled_from(["", ".1", ".2", ".3"])), draw(st.sampled_from([-6, 3, 8]))
        wiring = "phases=1 kv=0.23" if node else "kv=0.4"
        power = f"kw={kw} {draw(st.sampled_from(['pf=0.9', 'pf=-0.8', 'kvar=3', 'kvar=-2']))}"
        script.append(f"new load.h{n} bus1=n{n}{node} {wiring} {power} daily=s vminpu=0.8 vmaxpu=1.2")
    named = draw(st.none() | st.sampled_from(list(NAMED)))
    features = [*draw(st.lists(st.sampled_from(APPLIED), min_size=2, max_size=7, unique=True)), named or ""]
    script += [feature.format(bus=draw(st.integers(0, count - 1))) for feature in features]
    verb, mode = draw(st.sampled_from(["set", "solve"])), draw(st.sampled_from(["daily", "yearly"]))
    script.append(f"{verb} mode={mode} number=1")
    return "\n".join(script), NAMED.get(named)


def disagreements(script, feeder, hour):
    """Compare every load's bus and every line, with the whole script given to an engine of its own."""
    dss = opendssdirect.dss.NewContext()
    for command in [
        *script.split("\n"),
        f"set stepsize=1h number=1 hour={hour - 1} sec=0 maxiter=50",
        "solve",
    ]:
        dss.Text.Command(command)
    network, state = solved(feeder, 60 * hour - 1)
    for load, volts in zip(feeder.loads, state.load_v, strict=True):
        dss.Circuit.SetActiveBus(load.bus)
        if np.abs(volts - dss.Bus.VMagAngle()[:6:2]).max() > 0.5:
            yield load.name
    for line, segment in zip(feeder.lines, network.line_segment, strict=True):
        amps = 0
        for name in {line.name, "beside" if line.name == "l0" and "beside" in script else line.name}:
            dss.Lines.Name(name)
            amps += np.array(dss.CktElement.CurrentsMagAng()[:6:2])
        if np.abs(state.line_a[segment]) != pytest.approx(amps, rel=0.01, abs=0.05):
            yield line.name


@pytest.mark.slow
@pytest.mark.search
@settings(max_examples=examples(30, 150))
@given(models(), st.sampled_from([12, 24]))
def test_a_random_model_matches_opendss_or_names_what_is_left_out(tmp_path_factory, model, hour):
    script, words = model
    path = tmp_path_factory.getbasetemp() / "random.dss"
    path.write_text(script)
    feeder = load_feeder(path)
    notes = " ".join(feeder.notes)
    if words:
        assert words in notes
    elif "vminpu" not in notes:
        event("compared")
        assert not list(disagreements(script, feeder, hour))
        assert not warnings(feeder)
