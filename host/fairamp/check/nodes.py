"""Whether each node answers with the right plan and key, and whether its device does."""

from fairamp.check.finding import Finding, Outcome, listed
from fairamp.watch.view import current_notes, standing_of
from fairamp_hil.watching import Note, Place, Round
from fairamp_node import terms

_AMISS = {
    terms.SILENT: "does not answer. Check its power, its bus to {parent}, and that it is flashed as {name}.",
    terms.OTHER_PLAN: "is of another plan or version. Flash it with the same options as {parent}.",
    terms.OTHER_KEY: "has the wrong key. Flash it with the same secret as {parent}.",
}
_DEVICE_REMEDIES = {
    "heidelberg": "Check its power, Modbus wires and DIP switches. A new one wakes when a car is plugged in.",
    "amtron": "Check its power and Modbus wires, that it is a satellite, and that its fallback is a pause.",
    "sdm630": "Check its power, its Modbus wires and settings, and that it sends the high word first.",
}


def node_findings(seen: Round) -> list[Finding]:
    notes = current_notes(seen)
    return [
        Finding(place.name, *_finding(seen, notes, index)) for index, place in enumerate(seen.layout.places)
    ]


def _finding(seen: Round, notes: dict[int, Note], index: int) -> tuple[Outcome, str]:
    places = seen.layout.places
    place = places[index]
    if place.parent is not None:
        parent = places[place.parent].name
        standing = standing_of(seen, notes, index)
        if standing is None:
            return "untested", f"cannot be reached until {parent} answers."
        if standing != terms.ANSWERS:
            return "fault", _AMISS[standing].format(name=place.name, parent=parent)
    if place.is_charger:
        if seen.slots[index].stuck:
            return "fault", f"answers, but its {place.device} does not. {_remedy(place)}"
    elif index not in notes:
        return "fault", "says nothing of itself. Reset it, and check again."
    elif notes[index].alarms & terms.METER_SILENT:
        return "fault", f"answers, but its meter gives no reading. {_remedy(place)}"
    elif phases := _backwards(place, notes[index]):
        return "fault", (
            f"reads an export on {phases} that the site file does not know of. If the meter is reversed "
            "there, exchange its input and output. Or else add the generator to the file, and flash again."
        )
    elif notes[index].alarms & terms.OPEN_LINK:
        return "fault", "has a link without a key. Flash it and its neighbours again."
    device = {None: "", "pilot": "", "ct": ", and its CTs give readings"}.get(
        place.device, f", and so does its {place.device}"
    )
    return "ok", f"answers{' with the right plan and key' * bool(index)}{device}."


def _backwards(line: Place, note: Note) -> str:
    """A node lets no car charge on such readings, so no step would ever show the cause."""
    least_ca = -100 * (1.25 * line.export_a + 1)
    return listed(phase for phase in range(3) if note.readings_ca[phase] < least_ca)


def _remedy(place: Place) -> str:
    if place.device != "ct":
        return _DEVICE_REMEDIES.get(place.device or "", "Reset it.")
    if place.ct_amps is None:
        return "Give its ct_amps in the file for --boards, and flash every board again."
    return "Check the wires and the bias of each CT."
