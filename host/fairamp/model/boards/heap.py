"""How much heap a board needs. `make bench SECTIONS=chip` holds these figures to boots of a counted Pico."""

from fairamp.errors import InputError
from fairamp.model.boards.chips import CHIPS, Chip
from fairamp_hil.nodes import NodeSpec

SPARE_KB = 20

_CHARGER_KB = 89
_LINE_KB = 129
_ROOT_KB = 4  # for a host that watches
_SLOT_KB = 0.058
_CHILD_KB = 0.6
_NOTE_KB = 0.03  # for each line node below
_SHARED_KB = 18
_CARRIED_KB = 3.2


def needed_kb(board: NodeSpec, carried: int) -> float:
    """Return the most that a board uses, while it runs or is tethered, if it carries so many chargers."""
    if board.is_charger:
        return _CHARGER_KB
    fields = board.fields
    below_kb = _SLOT_KB * len(fields["phases"]) + _CHILD_KB * len(fields["children"])
    notes_kb: float = _NOTE_KB * sum(fields["lines"])
    shared_kb = _SHARED_KB + _CARRIED_KB * carried if carried else 0
    return _LINE_KB + _ROOT_KB * (board.parent is None) + below_kb + notes_kb + shared_kb


def check_heap(board: NodeSpec, carried: int, chip: Chip, place: str) -> None:
    least_kb = needed_kb(board, carried) + SPARE_KB
    if least_kb <= chip.heap_kb:
        return
    larger = " or ".join(name for name, each in CHIPS.items() if each.heap_kb >= least_kb)
    remedy = "give it shared = false" if carried else "divide the site"
    raise InputError(
        f"{place}: its board needs {least_kb:.0f} KB of heap for {len(board.fields['phases'])} chargers, "
        f"and an {chip.name} has {chip.heap_kb} KB. "
        + (f"Use an {larger} for it, or {remedy}." if larger else f"{remedy.capitalize()}.")
    )
