"""The plan for a site of real boards. All share one lease, so it allows for the slowest of their devices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from fairamp import devices
from fairamp.boards.chips import CHIPS, DEFAULT_CHIP, Chip, chip_of
from fairamp.boards.equipment import Equipment, find_node, load_equipment
from fairamp.boards.layout import layout_of
from fairamp.boards.wiring import device_of, wiring_of
from fairamp.errors import InputError
from fairamp.feeder import Session
from fairamp.network import Network
from fairamp.plan import Plan, make_plan
from fairamp.settings import Hardware, Settings, check_choice
from fairamp_hil.flashing.bundle import Bundle, build
from fairamp_hil.flashing.flash import Board
from fairamp_hil.nodes import NodeSpec
from fairamp_hil.watching import Layout

_AMPLE_RANGE = 4  # times the rating, for a run with CTs whose range is not given


@dataclass(frozen=True, eq=False)
class Installation:
    network: Network
    link_plan: Plan  # the same nodes, with no delays but the wire's
    plan: Plan
    hardware: Hardware
    equipment: Mapping[str, Equipment]  # by node

    def node(self, name: str) -> NodeSpec:
        nodes = {node.name: node for node in self.plan.nodes}
        return nodes[find_node("NODE", name, list(nodes))]

    def device(self, node: NodeSpec) -> str | None:
        return device_of(node, self.equipment[node.name])

    def chip(self, node: NodeSpec, board: Board | None = None) -> Chip:
        """Return the chip that a board says it has, or else the one that the user named for its node."""
        equipment = self.equipment[node.name]
        if board is None or board.is_stand_in:
            return CHIPS[equipment.chip] if equipment.chip else DEFAULT_CHIP
        return chip_of(board.platform, board.machine, equipment.chip, equipment.place)

    def wiring(self, node: NodeSpec, board: Board | None = None) -> dict[str, Any]:
        phases = next((charger.phases for charger in self.plan.chargers if charger.name == node.name), "")
        return wiring_of(node, self.equipment[node.name], self.chip(node, board), phases)

    def check_contact(self) -> None:
        """Refuse an operator's limit with no contact, and a contact with no limit."""
        root = self.plan.nodes[0]
        wired = self.equipment[root.name].operator_pin is not None
        if "operator_ma" in root.fields and not wired:
            raise InputError(
                f"--operator-amps: the root, {root.name}, has no contact. "
                "Give it an operator_pin in a file for --boards."
            )
        if wired and root.fields["rule"] == "dual":
            raise InputError("--rule: dual does not heed the grid operator's contact. Use waterfill.")
        if wired and "operator_ma" not in root.fields:
            raise InputError(
                f"--boards: {root.name} has an operator_pin, but its contact would limit nothing. "
                "Pass --operator-amps."
            )

    def bundle(self, node: NodeSpec, board: Board | None = None) -> Bundle:
        architecture = board.architecture if board else self.chip(node).architecture
        layout = self.layout().to_bytes() if node.parent is None else b""
        return build(node.fields, self.wiring(node, board), architecture, layout)

    def layout(self) -> Layout:
        return layout_of(self.network.feeder.name, self.plan, self.hardware.devices, self.equipment)


def plan_installation(
    network: Network,
    sessions: Sequence[Session],
    rule: str = "waterfill",
    settings: Settings | None = None,
    *,
    boards: Path | None = None,
    chip: str | None = None,
    meter: str | None = None,
) -> Installation:
    """`boards` is the users' file. `chip` is for the nodes that it gives none, and `meter` is the root's."""
    settings = (settings or Settings()).for_plan()
    link_plan = make_plan(network, sessions, rule, settings)
    if not link_plan.nodes:
        raise InputError("There is no charger, so there are no nodes. Name some in a file for --sessions.")
    if chip:
        check_choice("--chip", chip, CHIPS)
    equipment = load_equipment(boards, [node.name for node in link_plan.nodes], Equipment(chip=chip))
    if meter:
        check_choice("--meter", meter, devices.METERS)
        root = link_plan.nodes[0]
        if not root.fields["rating_ma"]:
            raise InputError(
                "--meter: this plan's root is a hub, which measures nothing. Leave the flag out."
            )
        equipment[root.name] = replace(equipment[root.name], meter=meter)
    hardware = Hardware.of(
        {node.name: device for node in link_plan.nodes if (device := _device(node, equipment[node.name]))},
        max(each.turnaround_ms for each in equipment.values()),
        max(each.reply_ms for each in equipment.values()),
    )
    return Installation(
        network, link_plan, make_plan(network, sessions, rule, settings, hardware), hardware, equipment
    )


def check_flashable(rule: str, allow_overload: bool) -> None:
    if rule == "none":
        raise InputError("--rule: none is uncontrolled charging, which is never flashed. Use waterfill.")
    if rule == "dual" and not allow_overload:
        raise InputError("--rule: dual can overload a line. Use waterfill, or pass --allow-overload.")


def _device(node: NodeSpec, equipment: Equipment) -> devices.Device | None:
    name = device_of(node, equipment)
    if name is None:
        return None
    if node.is_charger:
        return devices.WALLBOXES[name]
    meter = devices.METERS[name]
    if not meter.clips:
        return meter
    return replace(meter, range_a=equipment.ct_amps or _AMPLE_RANGE * node.fields["rating_ma"] / 1000)
