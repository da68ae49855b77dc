"""Find a feeder, and the reader for its format."""

import re
from dataclasses import replace
from os import PathLike
from pathlib import Path

from fairamp.errors import InputError
from fairamp.feeder import Feeder
from fairamp.readers.assemble import assemble
from fairamp.readers.draft import Draft, listing
from fairamp.readers.files import Folder, read_text
from fairamp.readers.ieee import read_ieee
from fairamp.readers.opendss import read_opendss
from fairamp.readers.ratings import read_ratings
from fairamp.readers.readings import on_day
from fairamp.readers.site import read_site

_PACKAGE = Path(__file__).resolve().parent.parent
_BUNDLED = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent.parent / "feeders"
_SCRIPT_SUFFIXES = (".dss", ".txt")
_NEW_CIRCUIT = re.compile(r"^[ \t]*new[ \t]+(object ?= ?)?\"?circuit\.", re.IGNORECASE | re.MULTILINE)
_FORMATS = (
    "Pass a folder or zip in IEEE's CSV layout, an OpenDSS master file or its folder, or a site's TOML file."
)


def bundled_feeders() -> tuple[str, ...]:
    """Return the names of the feeders that come with fairamp."""
    return tuple(sorted(path.name for path in _BUNDLED.iterdir() if path.is_dir()))


def load_feeder(
    feeder: str | PathLike[str] = "ieee-european-lv",
    *,
    ratings: str | PathLike[str] | None = None,
    seed: int = 0,
) -> Feeder:
    """Read a bundled feeder, a folder or zip in IEEE's layout, an OpenDSS model or a site file.

    `ratings` is a CSV file or "estimate". `seed` decides the profiles generated for loads that have none.
    """
    estimate = ratings == "estimate"
    notes: list[str] = []
    given_a = {} if ratings is None or estimate else read_ratings(Path(ratings), notes)
    path = _BUNDLED / str(feeder) if feeder in bundled_feeders() else Path(feeder)
    draft = _read(path)
    return on_day(assemble(replace(draft, notes=[*draft.notes, *notes]), given_a, estimate, seed), None)


def _read(path: Path) -> Draft:
    try:
        if not path.exists():
            raise InputError(
                f"{path}: no such file or folder. Bundled feeders: {', '.join(bundled_feeders())}."
            )
        suffix = path.suffix.lower()
        if path.is_dir() or suffix == ".zip":
            return _read_folder(path)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}.") from None
    if suffix == ".toml":
        return read_site(path)
    if suffix in _SCRIPT_SUFFIXES:
        return read_opendss(path)
    raise InputError(f"{path}: this is not a feeder. {_FORMATS}")


def _read_folder(path: Path) -> Draft:
    folder = Folder(path)
    if lines_file := folder.find("Lines.csv"):
        return read_ieee(folder, lines_file, path.resolve().name if path.is_dir() else path.stem)
    files = sorted(file for file in path.iterdir() if file.is_file()) if path.is_dir() else []
    scripts = [file for file in files if file.suffix.lower() in _SCRIPT_SUFFIXES]
    masters = [file for file in scripts if "master" in file.name.lower()]
    masters = masters or [file for file in scripts if _NEW_CIRCUIT.search(read_text(file))]
    found = masters or [file for file in files if file.suffix.lower() == ".toml"]
    if not found:
        raise InputError(f"{path}: Lines.csv is missing. {_FORMATS}")
    if len(found) > 1:
        raise InputError(
            f"{path}: any of {listing(file.name for file in found)} could be the feeder. Pass one."
        )
    return _read(found[0])
