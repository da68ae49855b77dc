"""Options that several subcommands share. The defaults of the settings are in `DEFAULT`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from fairamp.feeder import Feeder, Session
from fairamp.readers import default_sessions, load_feeder, load_sessions
from fairamp.settings import Settings

DEFAULT = Settings()
DEFAULT_FEEDER = "ieee-european-lv"
_NODES = "How the nodes behave"

FeederName = Annotated[str, Option("--feeder", help="A bundled feeder's name, or a path.")]
Ratings = Annotated[str | None, Option(help="A CSV file, or estimate. Default: the feeder's own.")]
Sessions = Annotated[
    Path | None, Option(help="A CSV file. Default: the feeder's own, or the paper's arrivals.")
]
Seed = Annotated[int, Option(min=0, help="Draws the arrivals, generated loads and faults.")]
AsJson = Annotated[bool, Option("--json", help="Print JSON instead of text.")]

Cars = Annotated[str, Option(help="real, or ideal: any current, at once.", rich_help_panel=_NODES)]
CarDelay = Annotated[float, Option(help="Seconds that a real car takes to follow.", rich_help_panel=_NODES)]
Headroom = Annotated[
    float | None,
    Option(
        help="Share of each rating kept free. Default: 0.02; 0 on the ideal grid.", rich_help_panel=_NODES
    ),
]
Fallback = Annotated[
    float, Option(help="Amps offered with no lease; always reserved.", rich_help_panel=_NODES)
]
Turn = Annotated[float, Option(help="kWh that a car may get ahead of a waiting one.", rich_help_panel=_NODES)]
PrimalStep = Annotated[float, Option(help="The primal rule's step size, γ.", rich_help_panel=_NODES)]
DualStep = Annotated[float, Option(help="The dual rule's step size, κ.", rich_help_panel=_NODES)]
StepPeriod = Annotated[
    float, Option(help="Seconds between steps of primal and dual.", rich_help_panel=_NODES)
]
Baud = Annotated[int, Option(help="The speed of every bus.", rich_help_panel=_NODES)]


def load_inputs(
    feeder: str, ratings: str | None, sessions: Path | None, seed: int
) -> tuple[Feeder, tuple[Session, ...]]:
    model = load_feeder(feeder, ratings=ratings, seed=seed)
    return model, load_sessions(sessions, model) if sessions else default_sessions(model, seed)
