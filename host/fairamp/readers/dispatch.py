"""Find a feeder, and the reader for its format."""

from os import PathLike
from pathlib import Path

from fairamp.errors import InputError
from fairamp.feeder import Feeder
from fairamp.readers.assemble import assemble
from fairamp.readers.draft import Draft
from fairamp.readers.files import Folder
from fairamp.readers.ieee import read_ieee
from fairamp.readers.ratings import read_ratings

_PACKAGE = Path(__file__).resolve().parent.parent
_BUNDLED = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent.parent / "feeders"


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
    given_a = {} if ratings is None or estimate else read_ratings(Path(ratings))
    path = _BUNDLED / str(feeder) if feeder in bundled_feeders() else Path(feeder)
    return assemble(_read(path), given_a, estimate, seed)


def _read(path: Path) -> Draft:
    if not path.exists():
        raise InputError(
            f"{path}: no such file or folder. The bundled feeders: {', '.join(bundled_feeders())}."
        )
    folder = Folder(path)
    if lines_file := folder.find("Lines.csv"):
        return read_ieee(folder, lines_file, path.resolve().name.removesuffix(".zip"))
    raise InputError(f"{path}: no Lines.csv.")
