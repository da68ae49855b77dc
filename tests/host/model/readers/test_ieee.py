import shutil
import zipfile

import numpy as np
import pytest

from fairamp.errors import InputError
from fairamp.model.readers import bundled_feeders, limits, load_feeder
from fairamp.model.readers.tables import files


def test_lines_point_away_from_the_supply_depth_first(street):
    lines = street.load().lines
    assert [(line.name, line.upper_bus, line.lower_bus) for line in lines] == [
        ("L1", "sub", "fork"),
        ("L2", "fork", "café"),
        ("L3", "café", "end"),
        ("L10", "fork", "side"),
    ]
    assert lines[1].length_m == 40
    assert lines[1].z1_ohm == pytest.approx(0.04 * (0.446 + 0.071j))
    assert lines[1].z0_ohm == pytest.approx(0.04 * (1.505 + 0.083j))


def test_row_order_and_direction_do_not_matter(street, contents):
    before = contents(street.load())
    street.replace("Lines.csv", "Fork,Café", "Café,Fork")
    street.replace("Lines.csv", "Sub,Fork", "Fork,Sub")
    for name in ("Lines.csv", "Loads.csv", "LineCodes.csv", "Load Profiles/rising.csv"):
        header, *rows = street.texts[name].splitlines()
        street.write(name, "\n".join([header, *reversed(rows)]))
    assert contents(street.load()) == before


def test_a_nested_zip_reads_as_its_folder(street, contents, tmp_path):
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        for name, text in street.texts.items():
            archive.writestr(f"Feeder_v2/European_LV_CSV/{name.upper()}", text)
            archive.writestr(f"__MACOSX/Feeder_v2/European_LV_CSV/._{name}", b"\0\5")
        archive.writestr("Feeder_v2/OpenDSS/Buscoords.csv", "not these")
    assert contents(load_feeder(tmp_path / "download.zip")) == contents(street.load())


def test_two_feeders_in_one_folder_are_ambiguous(street):
    shutil.copytree(street.path, street.path.with_name("copy"))
    with pytest.raises(InputError, match=r"both copy/Lines\.csv and feeder/Lines\.csv"):
        load_feeder(street.path.parent)


@pytest.mark.slow
def test_bundled_network_equals_ieees_own(reference_data):
    bundled, original = load_feeder(), load_feeder(reference_data / "ieee-european-lv")
    assert (len(original.lines), len(original.loads)) == (905, 55)
    assert bundled.lines == original.lines
    assert (bundled.source, bundled.transformer) == (original.source, original.transformer)
    assert bundled.coordinates == original.coordinates
    for ours, theirs in zip(bundled.loads, original.loads, strict=True):
        assert vars(ours) | {"kw": 0, "generated": False} == vars(theirs) | {"kw": 0}
    amps_at_six = sum(load.kw[18 * 60 - 1] for load in original.loads) * 1000 / 230
    assert original.lines[0].rating_a - amps_at_six == pytest.approx(423.391, abs=0.001)


def test_bundled_feeders_load_by_name():
    assert [load_feeder(name).name for name in bundled_feeders()] == ["car-park", "house", "ieee-european-lv"]


def test_only_loads_without_a_profile_are_generated_and_noted(street):
    feeder = street.load()
    assert [(load.name, load.generated) for load in feeder.loads] == [
        ("Café", False),
        ("Home2", True),
        ("Home10", True),
    ]
    assert "generated, not measured, for the 2 loads" in feeder.notes[0]
    assert not np.array_equal(feeder.loads[1].kw, street.load(seed=1).loads[1].kw)


def test_a_large_load_without_a_profile_keeps_its_power(street):
    street.replace("Loads.csv", "Side,A,wye,1,", "Side,A,wye,40,")
    feeder = street.load()
    assert set(feeder.loads[2].kw) == {40}
    assert any("all day: Home10" in note for note in feeder.notes)


@pytest.mark.parametrize("step", [1, 5, 15, 30])
@pytest.mark.parametrize("stamps", ["end", "end, wrapped", "start"])
def test_a_profile_holds_each_value_for_its_interval(street, step, stamps):
    minutes = np.arange(0, 1440, step) + (0 if stamps == "start" else step)
    minutes %= 1440 if stamps == "end, wrapped" else 1441
    rows = (f"{minute // 60}:{minute % 60:02},{index}" for index, minute in enumerate(minutes))
    street.write("Load Profiles/rising.csv", "\n".join(["time,mult", *rows]))
    feeder = street.load()
    assert feeder.loads[0].kw.tolist() == [2 * (minute // step) for minute in range(1440)]
    assert any("start of each interval" in note for note in feeder.notes) == (stamps == "start")


def test_an_actual_profile_is_not_scaled(street):
    street.replace("LoadShapes.csv", "FALSE", "TRUE")
    assert street.load().loads[0].kw[-1] == 2.4


@pytest.mark.parametrize(
    "name", ["Lines.csv", "LineCodes.csv", "Loads.csv", "Source.csv", "Transformer.csv", "LoadShapes.csv"]
)
def test_a_missing_file_is_named(street, name):
    (street.path / name).unlink()
    assert name in street.refusal()


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("Lines.csv", "12.5", "12.S", 'row 4: Length is "12.S", which is not a number'),
        ("Lines.csv", "12.5", "nan", 'row 4: Length is "nan", which is not a number'),
        ("Lines.csv", "12.5", "-3", "row 4: Length is -3, but must be at least 0"),
        ("Lines.csv", "12.5", "12,5", "row 4: more cells than the header"),
        ("Lines.csv", "12.5,m", "12.5,yd", 'row 4: Units is "yd"'),
        ("Lines.csv", "m,2c_16", "m,2c_61", 'row 4: line code "2c_61" is not in LineCodes.csv'),
        ("Lines.csv", "L10", "l2", 'row 5: "l2" is already defined at'),
        ("Lines.csv", "Fork,Side", "Far,Side", "row 5: an island is not connected to the supply"),
        ("Lines.csv", "Fork,Side", "Side,Side", 'row 5: line "L10" closes a loop'),
        ("Lines.csv", "Fork,Side", "End,Side", 'row 5: "L10" uses phases ABC, but bus "end" has only B'),
        ("Lines.csv", "Bus2", "To", "row 1: the header lacks Bus2"),
        ("Loads.csv", "End", "Nowhere", 'row 3: "Home2" is on the unknown bus "nowhere"'),
        ("Loads.csv", "End,B", "End,C", 'row 3: "Home2" uses phases C, but bus "end" has only B'),
        ("Loads.csv", "B,wye", "B,delta", "row 3: the load is connected between two phases"),
        ("Loads.csv", "Rising", "Falling", 'row 2: shape "Falling" is not in LoadShapes.csv'),
        ("LoadShapes.csv", "rising.csv", "gone.csv", 'row 2: the profile "gone.csv" is missing'),
        ("Load Profiles/rising.csv", "00:30:00", "00:15:00", "row 3: the time 00:15:00 comes twice"),
        ("Load Profiles/rising.csv", "00:30:00,0.05\n", "", "no row for 00:30"),
        ("Transformer.csv", "Wye,4", "Delta,4", "row 2: fairamp models only a three-phase transformer"),
        ("Source.csv", "11 kV", "11000 V", 'row 2: Voltage is in "V"'),
        ("Source.csv", "3000", "3,000", 'row 4: ISC3 is "3,000", where "," could mark'),
        ("Source.csv", "1.05", "1.O5", 'row 3: pu is "1.O5", which is not a number'),
    ],
)
def test_a_refusal_names_file_row_and_cause(street, name, old, new, message):
    path = street.replace(name, old, new)
    refusal = street.refusal()
    assert refusal.startswith(str(path))
    assert message in refusal


def test_a_mesh_is_refused_with_the_lines_of_its_loop(street):
    street.append("Lines.csv", "Tie,Side,End,B,5,m,2c_16")
    refusal = street.refusal()
    assert 'Lines.csv, row 6: line "Tie" closes a loop' in refusal
    assert "lines: Tie, L3, L2, L10." in refusal


def test_an_island_is_refused_with_its_lines(street):
    street.append("Lines.csv", "I1,x,y,ABC,5,m,2c_16\nI2,y,z,ABC,5,m,2c_16")
    assert "lines: I1, I2." in street.refusal()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("0.416", "0.208", "208 V between phases"), ("0.8", "800", "up to 10,000 A"), ("11", "22", "22000 V")],
)
def test_a_supply_outside_the_model_is_refused(street, old, new, message):
    street.replace("Transformer.csv", old, new)
    assert message in street.refusal()


@pytest.mark.slow
def test_a_chain_of_50000_lines_is_read(street):
    rows = (f"X{n},{n - 1 if n else 'Side'},{n},ABC,1,m,4c_70" for n in range(50_000))
    street.append("Lines.csv", "\n".join(rows))
    assert street.load().lines[-1].lower_bus == "49999"


def test_too_many_loads_are_refused(street):
    street.append("Loads.csv", "x,1,End,B\n" * limits.MAX_LOADS)
    assert "Loads.csv: more than 10,000 rows" in street.refusal()


def test_a_huge_file_is_refused_unread(street):
    with (street.path / "Lines.csv").open("ab") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    assert "Lines.csv: more than 32,000,000 bytes" in street.refusal()


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_FEEDER_BYTES"])
def test_a_zip_is_limited_by_its_unpacked_size(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(files, limit, 10_000)
    with zipfile.ZipFile(tmp_path / "small.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("Lines.csv", " " * 10_001)
    with pytest.raises(InputError, match="more than 10,000 bytes"):
        load_feeder(tmp_path / "small.zip")


@pytest.mark.parametrize(
    ("name", "message"), [("cut.zip", "damaged"), ("notes.pdf", "not a feeder"), ("../absent", "car-park")]
)
def test_what_is_no_feeder_is_refused(street, name, message):
    street.write("cut.zip", b"PK\x03\x04")
    street.write("notes.pdf", b"%PDF")
    with pytest.raises(InputError, match=message):
        load_feeder(street.path / name)
