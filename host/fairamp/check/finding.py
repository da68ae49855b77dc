"""One line of a check's result."""

from typing import Literal, NamedTuple

# A `note` is what the check could not see, though it passes. `untested` does not pass.
Outcome = Literal["ok", "note", "untested", "fault"]


class Finding(NamedTuple):
    node: str
    outcome: Outcome
    text: str

    @property
    def passes(self) -> bool:
        return self.outcome in ("ok", "note")
