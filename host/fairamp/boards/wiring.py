"""The board's part of a node's configuration: which driver it loads, and what is on each pin."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from fairamp.boards.chips import Chip, Uart
from fairamp.boards.equipment import Equipment
from fairamp.devices import WALLBOXES
from fairamp.errors import InputError
from fairamp.feeder import PHASES
from fairamp_hil.nodes import NodeSpec


class _Modbus(NamedTuple):
    """A device's settings from the factory."""

    unit: int
    baud: int
    parity: str
    stop_bits_without_parity: int = 1


_MODBUS_DEFAULTS = {
    "heidelberg": _Modbus(1, 19200, "even"),
    "amtron": _Modbus(50, 57600, "none", 2),
    "sdm630": _Modbus(1, 9600, "none"),
}
_PARITY_CODES = {"none": None, "even": 0, "odd": 1}
_CT_MARGIN = 1.5  # A clipped reading must still show an overload.
_LINK_NAMES = {"up": "the bus up", "down": "the bus down", "modbus": "Modbus"}


def device_of(node: NodeSpec, equipment: Equipment) -> str | None:
    """Return a node's charger or meter, or None for a hub."""
    if node.is_charger:
        small = node.fields["max_ma"] <= 1000 * WALLBOXES["heidelberg"].max_a
        return equipment.charger or ("heidelberg" if small else "amtron")
    return equipment.meter if node.fields["rating_ma"] else None


def wiring_of(node: NodeSpec, equipment: Equipment, chip: Chip, phases: str = "") -> dict[str, Any]:
    """Return what `fairamp_node.board` reads. A line node whose CTs have no range gets no driver.

    `phases` are a charger's, in the order of its L1, L2 and L3.
    """
    device = device_of(node, equipment)
    wiring: dict[str, Any] = {"driver": device}
    links = _links(node, equipment, chip)
    for name, link in links.items():
        wiring[name] = link._asdict() | {"baud": node.fields["baud"], "parity": None}
    digital = [pin for link in links.values() for pin in link[1:]]
    analog: Collection[int] = ()
    if device in _MODBUS_DEFAULTS:
        usual = _MODBUS_DEFAULTS[device]
        parity = equipment.modbus_parity or usual.parity
        wiring["modbus"]["baud"] = equipment.modbus_baud or usual.baud
        wiring["modbus"]["parity"] = _PARITY_CODES[parity]
        wiring["modbus"]["stop_bits"] = usual.stop_bits_without_parity if parity == "none" else 1
        wiring["modbus_unit"] = equipment.modbus_unit or usual.unit
    elif device == "pilot":
        wiring["pilot_pin"] = chip.pilot_pin if equipment.pilot_pin is None else equipment.pilot_pin
        sense_pin = equipment.pilot_sense_pin
        wiring["pilot_sense_pin"] = chip.ct_pins[0] if sense_pin is None else sense_pin
        digital.append(wiring["pilot_pin"])
        analog = [wiring["pilot_sense_pin"]]
    elif device == "ct":
        wiring |= _ct_wiring(node, equipment, chip)
        analog = set(wiring["ct_pins"])  # A single-phase line has one CT for all three.
    if phases:
        wiring["rotation"] = [PHASES.index(phase) for phase in phases]
    if node.parent is None and equipment.operator_pin is not None:
        wiring |= {"operator_pin": equipment.operator_pin, "operator_closed": equipment.operator_closed}
        digital.append(equipment.operator_pin)
    _check_pins(equipment.place, chip, digital, analog)
    return wiring


def describe(wiring: Mapping[str, Any]) -> list[str]:
    """Return a line for each thing that is wired to a board."""
    lines = [
        "{name}: UART{uart}, TX {tx}, RX {rx}, direction {direction}, {baud} baud".format(
            name=name, **wiring[key]
        )
        for key, name in (
            ("up", "Bus up"),
            ("down", "Bus down"),
            ("modbus", f"Modbus to the {wiring['driver']}"),
        )
        if key in wiring
    ]
    if "modbus" in wiring:
        parity = "NEO"[list(_PARITY_CODES.values()).index(wiring["modbus"]["parity"])]
        lines[-1] += f", 8{parity}{wiring['modbus']['stop_bits']}, unit {wiring['modbus_unit']}"
    if "rotation" in wiring:
        pairs = (f"L{line} on {PHASES[phase]}" for line, phase in enumerate(wiring["rotation"], 1))
        lines.append(f"Mains: {', '.join(pairs)}")
    if "operator_pin" in wiring:
        lines.append(
            "Grid operator's contact: on {operator_pin}, {operator_closed} when closed".format(**wiring)
        )
    if "pilot_pin" in wiring:
        lines.append(f"Pilot signal: PWM on {wiring['pilot_pin']}, sensed on {wiring['pilot_sense_pin']}")
    if "ct_pins" in wiring:
        pins = ", ".join(map(str, wiring["ct_pins"]))
        scale = f"{wiring['ct_amps']} A full scale" if wiring["driver"] else "not in use"
        lines.append(f"Current transformers: A, B, C on {pins}, {scale}")
    return lines


def _links(node: NodeSpec, equipment: Equipment, chip: Chip) -> dict[str, Uart]:
    """Give the chip's UARTs out in order, to the links that the user has not placed."""
    device = device_of(node, equipment)
    needs = {"up": node.parent is not None, "down": not node.is_charger, "modbus": device in _MODBUS_DEFAULTS}
    placed = {name: getattr(equipment, name) for name, needed in needs.items() if needed}
    if len(placed) > len(chip.uarts):
        remedy = "Use another chip."
        if device == "sdm630" and len(placed) == len(chip.uarts) + 1:
            remedy = 'Give it meter = "ct": an SDM630 suits only the root, which has no bus up.'
        uses = ", ".join(_LINK_NAMES[name] for name in placed)
        raise InputError(
            f"{equipment.place}: it needs {len(placed)} UARTs ({uses}), "
            f"and an {chip.name} has {len(chip.uarts)} free. {remedy}"
        )
    free = {link.uart: link for link in chip.uarts}
    for name, link in placed.items():
        if link and free.pop(link.uart, None) is None:
            numbers = " or ".join(str(usable.uart) for usable in chip.uarts)
            raise InputError(
                f"{equipment.place}: UART{link.uart} is not free for {name}. Use {numbers}, once."
            )
        if link and not chip.can_route(link):
            raise InputError(
                f"{equipment.place}: UART{link.uart} of an {chip.name} is not on pins {link.tx}, {link.rx}. "
                f"Choose the pins for {name} from the board's pinout."
            )
    spare = iter(free.values())
    return {name: link or next(spare) for name, link in placed.items()}


def _ct_wiring(node: NodeSpec, equipment: Equipment, chip: Chip) -> dict[str, Any]:
    least_a = math.ceil(_CT_MARGIN * node.fields["rating_ma"] / 1000)
    if equipment.ct_amps and equipment.ct_amps < least_a:
        raise InputError(
            f"{equipment.place}: ct_amps = {equipment.ct_amps} is too small a range for a rating of "
            f"{node.fields['rating_ma'] / 1000:g} A. Fit transformers that read at least {least_a} A."
        )
    return {
        "driver": "ct" if equipment.ct_amps else None,
        "ct_amps": equipment.ct_amps,
        "ct_pins": list(equipment.ct_pins or chip.ct_pins),
        "mains_hz": equipment.mains_hz,
    }


def _check_pins(place: str, chip: Chip, digital: list[int], analog: Collection[int]) -> None:
    for pins, usable, kind in ((digital, chip.pins, "free"), (analog, chip.analog_pins, "analogue")):
        for pin in pins:
            if pin not in usable:
                listed = ", ".join(map(str, usable))
                raise InputError(f"{place}: pin {pin} is not among an {chip.name}'s {kind} pins: {listed}.")
            if [*digital, *analog].count(pin) > 1:
                raise InputError(f"{place}: pin {pin} has two uses. Move one of them.")
