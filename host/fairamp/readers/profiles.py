"""A day of load, at any step that divides the day, as a value for each minute."""

from collections.abc import Sequence

import numpy as np

from fairamp.errors import InputError
from fairamp.feeder import MINUTES_A_DAY, Floats
from fairamp.readers.limits import MAX_LOAD_KW
from fairamp.readers.table import Row, read_table

START_STAMPS_NOTE = "Profiles that begin at 00:00 are read as stamped with the start of each interval."


def each_minute(place: str, values: Sequence[float] | Floats) -> Floats:
    """Hold each of the values for an equal part of the day."""
    if len(values) == 0 or MINUTES_A_DAY % len(values):
        raise InputError(
            f"{place}: {len(values):,} values do not divide a day into whole minutes. "
            "Give one day, such as 24, 48, 96, 288 or 1440 values."
        )
    return np.repeat(np.asarray(values, dtype=float), MINUTES_A_DAY // len(values))


def read_profile(name: str, text: str, column: str) -> tuple[Floats, bool]:
    """Return a profile file's value for each minute, and whether its rows are stamped with their start."""
    rows = read_table(name, text, ["time", column], limit=MINUTES_A_DAY + 1)
    stamps = [row.time("time") for row in rows]
    if not rows:
        raise InputError(f"{name}: no values below the header.")
    if len(stamps) > 1 and stamps[-1] == 0 and stamps[-2] == max(stamps):
        stamps[-1] = MINUTES_A_DAY  # A spreadsheet shows 24:00 as 00:00.

    row_at: dict[int, Row] = {}
    for stamp, row in zip(stamps, rows, strict=True):
        if row_at.setdefault(stamp, row) is not row:
            raise row.error(f"the time {row.text('time')} comes twice. A profile covers one day.")
    by_start = 0 in row_at and MINUTES_A_DAY not in row_at
    if by_start and stamps[0] != 0:
        raise row_at[0].error("midnight could start or end the day. Put the rows in order, or write 24:00.")

    step = int(np.gcd.reduce([*stamps, MINUTES_A_DAY]))
    expected = range(0, MINUTES_A_DAY, step) if by_start else range(step, MINUTES_A_DAY + 1, step)
    for stamp in expected:
        if stamp not in row_at:
            raise InputError(
                f"{name}: no row for {stamp // 60:02}:{stamp % 60:02}. "
                "A profile covers the whole day in equal steps."
            )
    values = [row_at[stamp].number(column, -MAX_LOAD_KW, MAX_LOAD_KW) for stamp in expected]
    return each_minute(name, values), by_start
