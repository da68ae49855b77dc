"""Sessions as operators export them."""

import datetime as dt
import io
import json
import re
import zipfile

import openpyxl
import pytest

import fairamp
from fairamp import InputError, Session, load_feeder, load_sessions

DAY = 1440
EXPORT_COLUMNS = "charger=Socket,arrival=Plugged in,departure=Plugged out,kwh=Energy"


@pytest.fixture(scope="module")
def park():
    return load_feeder("car-park")


@pytest.fixture
def read(tmp_path, park):
    def read(*rows, name="s.csv", **options):
        (tmp_path / name).write_bytes(rows[0] if isinstance(rows[0], bytes) else "\n".join(rows).encode())
        return load_sessions(tmp_path / name, park, **options)

    return read


def times(sessions):
    return sorted((session.arrival, session.departure) for session in sessions)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_dates_in_columns_of_their_own_count(samples, park):
    sessions = load_sessions(samples / "date-columns.csv", park)
    assert times(sessions) == [(1080, 1080 + 49 * 60), (4 * DAY + 1080, 5 * DAY + 420)]


def test_timestamps_go_to_the_nearest_minute(samples, park):
    assert times(load_sessions(samples / "timestamps.csv", park)) == [(1086, 2 * DAY + 420)]


@pytest.mark.parametrize(
    ("file", "columns"),
    [("ignored-columns.csv", "car_kw, battery_capacity_kwh."), ("extra-column.csv", "charger_id")],
)
def test_each_unused_column_is_named(samples, park, file, columns):
    (note,) = load_sessions(samples / file, park).notes
    assert f"not used: {columns}" in note


def test_a_sites_charger_gives_the_amps_and_the_phases(samples, park, read):
    assert load_sessions(samples / "required-columns.csv", park) == (
        Session("bay1", "bay1", 1085, 1860, 10, 16),
    )
    assert read("charger,arrival,kwh", "BAY5,18:00,10") == (Session("bay5", "bay5", 1080, None, 10, 16, "B"),)


def test_a_foreign_header_is_shown_beside_ours(samples, park):
    with pytest.raises(
        InputError, match=r"found: bay, plug_in, plug_out, energy\. .*needed: arrival, kwh.*--columns"
    ):
        load_sessions(samples / "foreign-header.csv", park)
    columns = {"load": "bay", "arrival": "plug_in", "departure": "plug_out", "kwh": "energy"}
    assert times(load_sessions(samples / "foreign-header.csv", park, columns=columns)) == [(1085, 1860)]


def test_an_export_is_dealt_to_the_feeders_loads_by_the_seed(samples, park):
    def dealt(seed):
        return load_sessions(samples / "export.csv", park, columns=EXPORT_COLUMNS, seed=seed)

    sessions = dealt(0)
    assert [(x.charger, x.arrival, x.departure, x.kwh) for x in sessions] == [
        ("E-1", 1062, DAY + 415, 18.4),
        ("E-1", DAY + 980, None, 6.2),
        ("E-2", 1090, 2 * DAY + 481, 41.07),
    ]
    assert len({session.load for session in sessions}) == 2
    assert re.search("dealt to its loads.*left out of export.csv: 1 with no energy", " ".join(sessions.notes))
    assert dealt(0) == sessions != dealt(1)


def test_acn_data_is_read_in_local_time_with_its_wrapper_or_without(samples, park, read):
    sessions = load_sessions(samples / "acn.json", park)
    assert [(x.charger, x.arrival, x.departure, x.kwh) for x in sessions] == [("s-1", 485, 1030, 12.5)]
    assert read(json.dumps(json.loads((samples / "acn.json").read_text())["_items"])) == sessions


@pytest.mark.parametrize(
    "arrival",
    [
        *("2024-03-13T18:05", "2024-03-13 18:04:30.5", "2024/03/13 6:05 PM", "20240313T180500"),
        *("2024-03-13T18:05:00Z", "2024-03-13 18:05:00+01:00", "2024-03-13 18:05 CET", "1710353100"),
        *(
            "13.03.2024 18:05",
            "13/3/24 18:05",
            "3/13/2024 6:05:10 pm",
            "13-03-2024, 18:05",
            "13-Mar-24 18:05",
        ),
        *("Wed, 13 Mar 2024 18:05:00 GMT", "March 13, 2024 6:05 PM", "45364,7534722"),
    ],
)
def test_each_way_to_write_a_date_gives_the_same_stay(read, arrival):
    sessions = read("arrival;departure;kwh", f"{arrival};07:00;10")
    assert (times(sessions), sessions.midnight.date()) == ([(1085, DAY + 420)], dt.date(2024, 3, 13))


@pytest.mark.parametrize(("other", "day"), [("13/04/2024", "2024-02-01"), ("04/13/2024", "2024-01-02")])
def test_other_rows_settle_whether_the_day_comes_first(read, other, day):
    assert str(read("arrival,kwh", "01/02/2024 18:00,5", f"{other} 18:00,5").midnight.date()) == day


def test_zones_share_one_clock_and_a_stay_keeps_its_length_when_the_clocks_change(read):
    rows = "2024-03-30T22:00+01:00,2024-03-31T07:00+02:00,5", "2024-03-30T21:30Z,NA,5"
    sessions = read("arrival,departure,kwh", *rows)
    assert times(sessions) == [(1320, 1320 + 8 * 60), (1350, None)]
    assert "UTC+01:00" in " ".join(sessions.notes)


def test_rows_that_are_no_use_are_left_out_and_counted(read):
    sessions = read(
        "charger,arrival,departure,kwh",
        "x,2024-03-01 08:00,2024-03-01 12:00,5",
        "x,2024-03-01 11:00,2024-03-01 13:00,5",
        *(f"x,2024-03-02 08:00,,{kwh}" for kwh in ("0", "", "NA")),
        "x,NA,NA,5",
        ",Total,,15.1",
        "x,2024-03-03 08:00:01,2024-03-03 08:00:20,0.1",
    )
    assert times(sessions) == [(480, 720)]
    assert "3 with no energy, 2 with no arrival, 1 with no time" in sessions.notes[-1]
    assert "1 overlapping" in sessions.notes[-1]


def test_cars_without_a_charger_get_a_free_one(read):
    sessions = read("arrival,departure,kwh", *["08:00,09:00,5"] * 13, *["09:00,10:00,5"] * 13)
    assert (len(sessions), len({session.charger for session in sessions})) == (26, 13)
    assert "1 charger had to be added" in sessions.notes[0]


def test_a_date_picks_the_days_and_moves_no_charger(read):
    rows = ["charger,arrival,departure,kwh", *(f"c{n},2024-03-0{n} 18:00,07:00,5" for n in range(1, 6))]
    picked = read(*rows, date="2024-03-04")
    assert times(picked) == [(1080, 1860), (DAY + 1080, DAY + 1860)]
    assert [x.load for x in picked] == [x.load for x in read(*rows)[3:]]
    assert "2 from before the first day, 1 from before the first day and still plugged in" in picked.notes[-1]


def test_watt_hours_are_converted_and_a_column_can_be_left_unread(read):
    (session,) = read(
        'Start,"Energy, Wh",Phases', "8:00,7500,3", columns="arrival=Start,kwh=Energy, Wh,phases="
    )
    assert session.kwh == 7.5


def test_a_workbook_is_read_from_the_sheet_that_has_the_sessions(read):
    rows = [
        ["Sessions in March"],
        ["load", "arrival", "departure", "kwh"],
        ["bay1", dt.datetime(2024, 3, 1, 18, 5), dt.time(7), 12.345],
        ["bay2", dt.datetime(2024, 3, 2), "#N/A", "6,5"],
    ]
    sessions = read(workbook(About=[["text"]], March=rows), name="s.xlsx")
    assert [(x.arrival, x.departure, x.kwh) for x in sessions] == [(1085, 1860, 12.345), (DAY, None, 6.5)]
    assert "the sheet March is read, and not About" in sessions.notes[0]


def test_a_workbook_is_held_to_the_limit_when_unpacked_and_may_be_damaged(read):
    for content, message in ((b" " * 32_000_001, "32,000,000 bytes when unpacked"), (b"<", "damaged")):
        with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packed:
            packed.writestr("xl/workbook.xml", content)
        with pytest.raises(InputError, match=message):
            read(data.getvalue(), name="s.xlsx")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (
            "arrival,kwh\n01/02/2024 18:00,5",
            {},
            'row 2: arrival is "01/02/2024 18:00", which could be day-first',
        ),
        (
            "arrival,kwh\n13/02/2024 8:00,5\n02/13/2024 8:00,5",
            {},
            'row 3: "02/13/2024 8:00" has the month first',
        ),
        ("arrival,kwh\n2024-02-30 8:00,5\n2024-02-01 25:00,5", {}, 'row 2: arrival is "2024-02-30 8:00"'),
        ("arrival,kwh\n2024-02-01 8:00,5" + "\n8:00,5" * 4, {}, "In all, 4 of 5 rows cannot be used"),
        ("arrival,kwh\n2024-02-01,5", {}, "with no time of day"),
        ("arrival,departure,kwh\n8:00,2024-02-01 9:00,5", {}, "departure has a date, but arrival has none"),
        ("arrival,kwh,timezone\n2024-02-01 8:00,5,Mars/Olympus", {}, "which is no time zone"),
        ("arrival,kwh\n8:00,0", {}, "every session is left out: 1 with no energy"),
        ("arrival,kwh\n8:00,5", {"date": "2024-03-01"}, "has no dates"),
        ("arrival,kwh\n2024-02-01 8:00,5", {"date": "2024-03-01"}, "goes from 2024-02-01 to 2024-02-01"),
        ("arrival,kwh\n2024-02-01 8:00,5", {"date": "1/2/2024"}, "Write the year first"),
        ("arrival,kwh\n8:00,5", {"columns": "departure=End"}, "the header lacks End"),
        ("arrival,kwh\n8:00,5", {"columns": "arival=Start"}, 'Did you mean "arrival"?'),
        ("arrival,kwh\n8:00,5", {"columns": "Start"}, 'has no "="'),
        ('{"_items": [{"kWhDelivered": 1},', {}, "line 1: not valid JSON"),
        ('{"sessions": 3}', {}, "no list of sessions"),
        ('[{"start": 3}]', {}, 'no session has "connectionTime". The keys found: start'),
    ],
)
def test_what_is_ambiguous_or_wrong_gets_its_cause(read, text, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text, **options)


def test_a_run_follows_a_stay_and_a_profile_through_several_days(files):
    """The house leaves no room for the car until the third day of the readings."""
    hours = [
        f"2024-03-{day:02} {hour:02}:00,{kw}"
        for day, kw in enumerate([1, 15, 15, 1], 1)
        for hour in range(24)
    ]
    site = files(
        {
            "site.toml": '[supply]\namps=25\n[loads]\nh={profile="p.csv"}\n[chargers]\na={amps=16}',
            "p.csv": "\n".join(["time,kw", *hours]),
            "s.csv": "In,Out,kwh\n2024-03-02 23:50,2024-03-04 00:20,90",
        }
    )
    result = fairamp.run(
        site.path,
        sessions=site.path / "s.csv",
        columns="arrival=In,departure=Out",
        start="23:45",
        minutes=1490,
        grid="ideal",
    )
    drawn = dict(zip(result.minutes.tolist(), result.currents_a[:, 0], strict=True))
    assert [round(drawn[minute]) for minute in (DAY + 720, 2 * DAY + 18, 2 * DAY + 25)] == [0, 16, 0]
    assert "Dated profiles begin on 2024-03-02" in " ".join(result.notes)


def test_a_file_with_too_many_rows_opens_once_it_is_split_by_year_as_advised(read, monkeypatch):
    monkeypatch.setattr("fairamp.model.readers.sessions.cells.MAX_EXPORT_ROWS", 3)
    monkeypatch.setattr("fairamp.model.readers.sessions.window.MAX_SESSIONS", 3)
    rows = [f"bay{bay},{year}-06-13 18:00,{year}-06-13 21:00,10" for year in (2023, 2024) for bay in (1, 2)]
    with pytest.raises(InputError, match="Split the file by year"):
        read("charger,arrival,departure,kwh", *rows)
    assert times(read("charger,arrival,departure,kwh", *rows[2:])) == [(1080, 1260)] * 2


def test_a_sheet_that_is_too_large_opens_once_it_is_saved_as_csv_as_advised(read, monkeypatch):
    monkeypatch.setattr("fairamp.model.readers.tables.workbook.MAX_FILE_BYTES", 100)
    rows = [["charger", "arrival", "departure", "kwh"], ["bay1", "18:00", "21:00", "10"]]
    with pytest.raises(InputError, match="Save the sheet as CSV"):
        read(workbook(cars=rows), name="s.xlsx")
    assert times(read(*map(",".join, rows))) == [(1080, 1260)]
