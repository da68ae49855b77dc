"""Options that several subcommands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

from fairamp.boards import CHIPS
from fairamp.feeder import Feeder, Session
from fairamp.readers import default_sessions, load_feeder, load_sessions

DEFAULT_FEEDER = "ieee-european-lv"

FeederName = Annotated[str, Option("--feeder", help="A bundled feeder's name, or a path.")]
Ratings = Annotated[str | None, Option(help="A CSV file, or estimate. Default: the feeder's own.")]
Sessions = Annotated[
    Path | None, Option(help="A CSV file. Default: the feeder's own, or the paper's arrivals.")
]
Seed = Annotated[int, Option(min=0, help="Draws the arrivals, generated loads and faults.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON instead of text.")]

_BOARDS = "The boards"
Boards = Annotated[Path | None, Option(help="A TOML file of drivers and pins.", rich_help_panel=_BOARDS)]
ChipName = Annotated[
    str | None,
    Option(
        "--chip", help=f"{', '.join(CHIPS)}. Default: the board's own, or rp2040.", rich_help_panel=_BOARDS
    ),
]
Meter = Annotated[str | None, Option(help="The root's: ct (the default) or sdm630.", rich_help_panel=_BOARDS)]


def load_inputs(
    feeder: str, ratings: str | None, sessions: Path | None, seed: int
) -> tuple[Feeder, tuple[Session, ...]]:
    model = load_feeder(feeder, ratings=ratings, seed=seed)
    return model, load_sessions(sessions, model) if sessions else default_sessions(model, seed)
