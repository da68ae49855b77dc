"""Sessions: which car is at which charger, when, and what it needs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from os import PathLike
from pathlib import Path

from fairamp.errors import InputError
from fairamp.feeder import MINUTES_A_DAY, PHASES, Feeder, Load, Session
from fairamp.readers.draft import natural_key
from fairamp.readers.files import read_text
from fairamp.readers.limits import MAX_CHARGER_A, MAX_KWH, MAX_SESSIONS, check_count
from fairamp.readers.table import Row, read_table, suggestion
from fairamp_node.wire.frames import MAX_CHARGERS, MAX_WEIGHT

_COLUMNS = ("load", "arrival", "departure", "kwh", "max_amps", "phases", "weight")
CAR_COLUMNS = (
    *("car_amps", "battery_kwh", "delay_s", "car_gain", "car_offset_amps", "car_ramp"),
    *("car_min_amps", "car_phases", "car_starts", "car_pauses"),
)
_OPTIONAL_COLUMNS = ("charger", *CAR_COLUMNS, "format")
_MAX_DELAY_S = 60
_MAX_MINUTE = 1_000_000

Stay = tuple[int, int | None, int | None]  # arrival, departure, and the start of the car's timer


def load_sessions(path: str | PathLike[str], feeder: Feeder) -> tuple[Session, ...]:
    """Read a sessions file for a feeder. The result is in order of charger name, then of arrival."""
    rows = read_table(str(path), read_text(Path(path)), _COLUMNS, _OPTIONAL_COLUMNS, MAX_SESSIONS)
    if not rows:
        raise InputError(f"{path}: no sessions below the header. Add a row for each car's stay.")
    return parse_sessions(rows, feeder)


def check_sessions(sessions: Sequence[Session], feeder: Feeder) -> tuple[Session, ...]:
    """Check sessions that a program has made. Their times are minutes, and may lie on any day."""
    rows = [
        Row(
            f"sessions[{index}]",
            {key: str(value) for key, value in vars(session).items() if value is not None},
        )
        for index, session in enumerate(sessions)
    ]
    return parse_sessions(rows, feeder, _stay_in_minutes)


def _stay_in_minutes(row: Row) -> Stay:
    arrival = row.whole("arrival", 0, _MAX_MINUTE)
    departure = row.whole("departure", arrival + 1, _MAX_MINUTE) if row.has("departure") else None
    return arrival, departure, row.whole("car_starts", 0, _MAX_MINUTE) if row.has("car_starts") else None


def _stay_by_clock(row: Row) -> Stay:
    arrival = row.time("arrival")
    departure = row.time("departure") if row.has("departure") else None
    if departure is not None and (departure - arrival) % MINUTES_A_DAY == 0 and departure <= arrival:
        raise row.error("departure equals arrival, which could mean no time or a whole day. Change one.")
    if departure is not None and departure < arrival:
        departure += MINUTES_A_DAY
    return arrival, departure, row.time("car_starts") % MINUTES_A_DAY if row.has("car_starts") else None


def parse_sessions(
    rows: Sequence[Row], feeder: Feeder, stay: Callable[[Row], Stay] = _stay_by_clock
) -> tuple[Session, ...]:
    """Check rows that have the columns of a sessions file against the feeder and against each other."""
    loads = {load.name.casefold(): load for load in feeder.loads}
    phases_at = {feeder.root_bus: PHASES} | {line.lower_bus: line.phases for line in feeder.lines}
    chargers: dict[str, str] = {}
    stays = []
    for row in rows:
        row.check_format()
        load = _load(row, loads)
        name = row.text("charger", load.name)
        name = chargers.setdefault(
            name.casefold(), load.name if name.casefold() == load.name.casefold() else name
        )
        check_count(row.place, len(chargers), MAX_CHARGERS, "chargers")
        stays.append((_session(row, load, name, phases_at[load.bus], stay(row)), row))

    stays.sort(key=lambda pair: (natural_key(pair[0].charger), pair[0].arrival))
    for (first, first_row), (second, row) in pairwise(stays):
        if first.charger != second.charger:
            continue
        if first.load != second.load:
            raise row.error(
                f'charger "{second.charger}" is at {second.load} here, but at {first.load} in '
                f"{first_row.place}. Give each charger a name of its own."
            )
        if first.departure is None or first.departure > second.arrival:
            raise row.error(
                f'this stay at charger "{second.charger}" overlaps the one in {first_row.place}. '
                "Let that car depart first, or name another charger."
            )
    at_each = groupby(stays, key=lambda pair: pair[0].charger)
    return tuple(session for _, pairs in at_each for session in _in_one_rotation(list(pairs)))


def _in_one_rotation(stays: Sequence[tuple[Session, Row]]) -> list[Session]:
    """A charger is wired one way. Where no car's draw depends on the order, its first stay settles that."""
    first, first_row = max(stays, key=lambda pair: len(pair[0].phases))
    matters = any(session.car_phases for session, _ in stays)
    for session, row in stays:
        if matters and len(session.phases) == len(first.phases) > 1 and session.phases != first.phases:
            raise row.error(
                f'charger "{first.charger}" has phases {session.phases} here, but {first.phases} in '
                f"{first_row.place}. Their order says which is on L1, so give the same in both."
            )
    return [
        replace(session, phases=first.phases) if len(session.phases) > 1 else session for session, _ in stays
    ]


def _load(row: Row, loads: Mapping[str, Load]) -> Load:
    name = row.text("load")
    if name.casefold() not in loads:
        raise row.error(
            f'the feeder has no load "{name}".{suggestion(name, [x.name for x in loads.values()])}'
        )
    return loads[name.casefold()]


def _session(row: Row, load: Load, charger: str, bus_phases: str, stay: Stay) -> Session:
    arrival, departure, starts = stay
    if starts is not None and starts < arrival:
        starts = arrival + (starts - arrival) % MINUTES_A_DAY
    phases = row.rotation("phases")
    if len(phases) == 2:
        raise row.error(f"phases is {phases}, but a charger has one or all three: A, B, C or ABC.")
    if not set(phases) <= set(bus_phases):
        raise row.error(
            f"phases is {phases}, but {load.name} has only {bus_phases}. Use a phase that it has."
        )

    kwh = row.positive("kwh", MAX_KWH)
    return Session(
        load=load.name,
        charger=charger,
        arrival=arrival,
        departure=departure,
        kwh=kwh,
        max_amps=row.positive("max_amps", MAX_CHARGER_A),
        phases=phases,
        weight=row.whole("weight", 1, MAX_WEIGHT, default=1),
        car_amps=row.positive("car_amps", MAX_CHARGER_A) if row.has("car_amps") else None,
        battery_kwh=row.number("battery_kwh", kwh, MAX_KWH) if row.has("battery_kwh") else None,
        delay_s=row.number("delay_s", 0, _MAX_DELAY_S) if row.has("delay_s") else None,
        car_gain=row.number("car_gain", 0.1, 2) if row.has("car_gain") else None,
        car_offset_amps=row.number("car_offset_amps", -6, 6) if row.has("car_offset_amps") else None,
        car_ramp=row.number("car_ramp", 0.01, 1000) if row.has("car_ramp") else None,
        car_min_amps=row.number("car_min_amps", 0, MAX_CHARGER_A) if row.has("car_min_amps") else None,
        car_phases=min(row.whole("car_phases", 1, 3), len(phases)) if row.has("car_phases") else None,
        car_starts=starts,
        car_pauses=row.whole("car_pauses", 0, 10**6) if row.has("car_pauses") else None,
    )
