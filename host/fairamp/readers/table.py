"""Text to rows: CSV as people and spreadsheets write it, with cells that know where they came from."""

import csv
import difflib
import io
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import islice
from typing import TypeVar

from fairamp.errors import InputError
from fairamp.feeder import MINUTES_A_DAY, PHASES
from fairamp.readers.limits import FORMAT, MAX_ROWS, check_count

T = TypeVar("T")

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_ROWS = 50
_LONGEST_NAME = 200
_END = "\ue000"  # Appended as a row of its own. It ends up inside a cell only if a quote is left open.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_TIME = re.compile(r"(\d{1,2}):([0-5]\d)(?::00(?:[.,]0+)?)? *(?:([ap])\.? ?m\.?)?", re.ASCII | re.IGNORECASE)
_PHASE_NAMES = str.maketrans("123", PHASES, "L ,.+-/")


class Row:
    """A row of a CSV file, or a table of a TOML file. Each getter raises an error that names the place."""

    __slots__ = ("_cells", "_table", "place")

    def __init__(self, place: str, cells: Mapping[str, str], table: "_Table | None" = None) -> None:
        self.place = place
        self._cells = cells
        self._table = table

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def has(self, column: str) -> bool:
        return bool(self._cells.get(column))

    def text(self, column: str, default: str | None = None) -> str:
        text = self._cells.get(column) or default
        if text is None:
            raise self.error(f"{column} has no value.")
        if len(text) > _LONGEST_NAME or _CONTROL.search(text):
            raise self.error(f"{column} must be one line of at most {_LONGEST_NAME} printable characters.")
        return text

    def number(
        self, column: str, low: float = -1e12, high: float = 1e12, default: float | None = None
    ) -> float:
        if default is not None and not self.has(column):
            return default
        text = self.text(column)
        if not _NUMBER.fullmatch(text):
            raise self.error(f'{column} is "{text}", which is not a number.')
        grouped = _MAYBE_THOUSANDS.fullmatch(text)
        if grouped and grouped[1] != (self._table.decimal_mark if self._table else "."):
            raise self.error(
                f'{column} is "{text}", where "{grouped[1]}" could mark decimals or thousands. '
                "Use one decimal mark in the file, and no thousands separator."
            )
        value = float(text.replace(",", "."))
        if not low <= value <= high:
            bound = f"at least {low:g}" if value < low else f"at most {high:g}"
            raise self.error(f"{column} is {text}, but must be {bound}.")
        return value

    def positive(self, column: str, high: float = 1e12, default: float | None = None) -> float:
        value = self.number(column, -math.inf, high, default)
        if value < 1e-9:
            raise self.error(f"{column} is {self.text(column)}, but must be above 0.")
        return value

    def whole(self, column: str, low: int, high: int, default: int | None = None) -> int:
        value = self.number(column, low, high, default)
        if value != int(value):
            raise self.error(f"{column} is {self.text(column)}, but must be a whole number.")
        return int(value)

    def choice(self, column: str, choices: Mapping[str, T], default: str | None = None) -> T:
        text = self.text(column, default)
        if text.casefold() not in choices:
            raise self.error(f'{column} is "{text}", but must be one of: {", ".join(choices)}.')
        return choices[text.casefold()]

    def time(self, column: str) -> int:
        """Return minutes after midnight, from 0 to 1440."""
        text = self.text(column)
        minute = minute_of_day(text)
        if minute is None:
            raise self.error(f'{column} is "{text}". Write a time of day in whole minutes, such as 19:05.')
        return minute

    def phases(self, column: str, default: str | None = None) -> str:
        """Return some of A, B and C, in that order. L1, L2 and L3 name them too."""
        return "".join(sorted(self.rotation(column, default)))

    def rotation(self, column: str, default: str | None = None) -> str:
        """Return some of A, B and C, in the order given."""
        text = self.text(column, default)
        letters = text.upper().translate(_PHASE_NAMES)
        each_once = len(set(letters) & set(PHASES)) == len(letters)
        if not letters or not each_once or text.isdigit():  # "3" may be a count or a name.
            raise self.error(f'{column} is "{text}". Name the phases: A, B, C or ABC.')
        return letters

    def check_format(self) -> None:
        version = self.whole("format", 1, 10**9, default=FORMAT)
        if version > FORMAT:
            raise self.error(f"this is format {version}, and fairamp reads up to {FORMAT}. Upgrade fairamp.")


def read_table(
    name: str, text: str, required: Sequence[str], optional: Sequence[str] = (), limit: int = MAX_ROWS
) -> list[Row]:
    """Return the rows below the header that has the `required` columns, without blank rows and comments."""
    table = _Table(name, text, required)
    columns = table.columns([*required, *optional])
    header = table.header
    rows = []
    for number, cells in table.body():
        place = f"{name}, row {number}"
        if any(cells[len(header) :]):
            raise InputError(
                f"{place}: more cells than the header has columns. "
                f"Put quotes around a value that contains {table.delimiter!r}."
            )
        rows.append(Row(place, {column: cells[at] for column, at in columns if at < len(cells)}, table))
        check_count(name, len(rows), limit, "rows")
    return rows


def by_name(rows: Iterable[Row], column: str) -> dict[str, Row]:
    """Index rows by a column in lower case, and refuse repeats."""
    index: dict[str, Row] = {}
    for row in rows:
        first = index.setdefault(row.text(column).casefold(), row)
        if first is not row:
            raise row.error(f'"{row.text(column)}" is already defined at {first.place}. Keep one of them.')
    return index


def suggestion(word: str, known: Collection[str]) -> str:
    """Return a sentence that offers the known word nearest to a mistyped one, or nothing."""
    close = difflib.get_close_matches(word, known, 1, 0.75)
    return f' Did you mean "{close[0]}"?' if close else ""


class _Table:
    """A CSV file whose delimiter and header row are found by looking for the required columns."""

    def __init__(self, name: str, text: str, required: Sequence[str]) -> None:
        self._name = name
        self._text = text + "\n" + _END
        missing, self._header_row = list(required), 0
        for delimiter in _DELIMITERS:
            for number, cells in islice(self._records(delimiter), _HEADER_WITHIN_ROWS):
                keys = {_key(cell) for cell in cells}
                absent = [column for column in required if _key(column) not in keys]
                if len(absent) < len(missing):
                    missing, self._header_row = absent, number
                if not absent:
                    self.delimiter = delimiter
                    self.header = cells[: max(at for at, cell in enumerate(cells) if cell) + 1]
                    return
        if not self._header_row:
            raise InputError(f"{name}: no header row. Start the file with: {','.join(required)}")
        raise InputError(f"{name}, row {self._header_row}: the header lacks {', '.join(missing)}.")

    def columns(self, known: Sequence[str]) -> list[tuple[str, int]]:
        """Locate the known columns. Others are ignored, unless they look like a known one mistyped."""
        place = f"{self._name}, row {self._header_row}"
        keys = [_key(cell) for cell in self.header]
        wanted = {_key(column): column for column in known}
        absent = [key for key in wanted if key not in keys]
        for cell, key in zip(self.header, keys, strict=True):
            if key in wanted and keys.count(key) > 1:
                raise InputError(f"{place}: the header has {wanted[key]} twice. Keep one of them.")
            if key not in wanted and (close := difflib.get_close_matches(key, absent, 1, 0.8)):
                raise InputError(f'{place}: unknown column "{cell}". Did you mean "{wanted[close[0]]}"?')
        return [(wanted[key], at) for at, key in enumerate(keys) if key in wanted]

    def body(self) -> Iterator[tuple[int, list[str]]]:
        for number, cells in self._records(self.delimiter):
            if cells[-1].endswith(_END):
                raise InputError(f"{self._name}, row {number}: a quote is never closed.")
            is_comment = cells[0].startswith("#") and (cells[0][1:2] in " #" or not any(cells[1:]))
            if number > self._header_row and not is_comment and cells[: len(self.header)] != self.header:
                yield number, cells

    @cached_property
    def decimal_mark(self) -> str | None:
        """The mark in the file's unmistakable numbers, else the delimiter's usual one. None if mixed."""
        marks = {
            mark
            for _, cells in self.body()
            for cell in cells
            for mark in ".,"
            if mark in cell and _NUMBER.fullmatch(cell) and not _MAYBE_THOUSANDS.fullmatch(cell)
        }
        if not marks:
            return "," if self.delimiter == ";" else "."
        return marks.pop() if len(marks) == 1 else None

    def _records(self, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(self._text), delimiter=delimiter, skipinitialspace=True)
        try:
            for number, record in enumerate(reader, 1):
                cells = [cell.strip() for cell in record]
                if any(cells) and record != [_END]:
                    yield number, cells
        except csv.Error as error:
            raise InputError(f"{self._name}, row {reader.line_num}: {error}. Check the quotes.") from None


def _key(heading: str) -> str:
    return "".join(filter(str.isalnum, heading.casefold()))


@lru_cache(maxsize=4096)
def minute_of_day(text: str) -> int | None:
    match = _TIME.fullmatch(text)
    if not match:
        return None
    hour = int(match[1])
    if match[3]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if match[3] in "pP" else 0)
    minute = 60 * hour + int(match[2])
    return minute if minute <= MINUTES_A_DAY else None
