"""The plan for a site of real boards. All share one lease, so it allows for the slowest of their devices."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, fields, replace
from pathlib import Path
from typing import Any

from fairamp.boards.chips import CHIPS, DEFAULT_CHIP, Chip, chip_in
from fairamp.boards.equipment import METERS, Equipment, find_node, load_equipment
from fairamp.boards.wiring import device_of, wiring_of
from fairamp.errors import InputError
from fairamp.feeder import Session
from fairamp.network import Network
from fairamp.plan import Plan, make_plan
from fairamp.settings import Hardware, Settings, check_choice
from fairamp_hil.flashing.bundle import Bundle, build
from fairamp_hil.flashing.flash import Board
from fairamp_hil.nodes import NodeSpec
from fairamp_node.board import delays

_REFRESH_MS = 1000  # assumed, for the registers of an SDM630 and of a Heidelberg
_HEIDELBERG_REQUEST_MS = delays.HEIDELBERG_TIMEOUT_MS + delays.MODBUS_GAP_MS
_DEVICES = {
    None: Hardware(),
    "ct": Hardware(meter_lag_ms=20, meter_noise=0.5),  # A reading is of the mains cycle before it.
    "sdm630": Hardware(
        meter_period_ms=delays.SDM630_TIMEOUT_MS + delays.MODBUS_GAP_MS, meter_lag_ms=_REFRESH_MS
    ),
    "heidelberg": Hardware(
        draw_lag_ms=_REFRESH_MS + _HEIDELBERG_REQUEST_MS,
        # The request that is out, then every try. By then the box has the limit, or its node is silent.
        command_lag_ms=(1 + delays.HEIDELBERG_TRIES) * _HEIDELBERG_REQUEST_MS,
        linger_ms=delays.WATCHDOG_MS,
    ),
    "pilot": Hardware(
        draw_lag_ms=(1 + delays.PILOT_AGREEING) * delays.PILOT_SENSE_MS, linger_ms=delays.WATCHDOG_MS
    ),
}


@dataclass(frozen=True, eq=False)
class Installation:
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
        chip = chip_in(board.machine)
        if chip is None:
            raise InputError(f'The board is a "{board.machine}". Use one of {", ".join(CHIPS)}.')
        if equipment.chip not in (None, chip.name):
            raise InputError(
                f"{equipment.place}: the chip should be {equipment.chip}, but the board has an {chip.name}. "
                "Check the port, or correct the chip."
            )
        return chip

    def wiring(self, node: NodeSpec, board: Board | None = None) -> dict[str, Any]:
        return wiring_of(node, self.equipment[node.name], self.chip(node, board))

    def bundle(self, node: NodeSpec, board: Board | None = None) -> Bundle:
        architecture = board.architecture if board else self.chip(node).architecture
        return build(node.fields, self.wiring(node, board), architecture)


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
    link_plan = make_plan(network, sessions, rule, settings)
    if not link_plan.nodes:
        raise InputError("There is no charger, so there are no nodes. Name some in a file for --sessions.")
    if chip:
        check_choice("--chip", chip, CHIPS)
    equipment = load_equipment(boards, [node.name for node in link_plan.nodes], Equipment(chip=chip))
    if meter:
        check_choice("--meter", meter, METERS)
        root = link_plan.nodes[0]
        if not root.fields["rating_ma"]:
            raise InputError(
                "--meter: this plan's root is a hub, which measures nothing. Leave the flag out."
            )
        equipment[root.name] = replace(equipment[root.name], meter=meter)
    hardware = _slowest([_delays(node, equipment[node.name]) for node in link_plan.nodes])
    return Installation(
        link_plan, make_plan(network, sessions, rule, settings, hardware), hardware, equipment
    )


def check_flashable(rule: str, allow_overload: bool) -> None:
    if rule == "none":
        raise InputError("--rule: none is uncontrolled charging, which is never flashed. Use waterfill.")
    if rule == "dual" and not allow_overload:
        raise InputError("--rule: dual can overload a line. Use waterfill, or pass --allow-overload.")


def _delays(node: NodeSpec, equipment: Equipment) -> Hardware:
    device = _DEVICES[device_of(node, equipment)]
    return replace(device, turnaround_ms=equipment.turnaround_ms, reply_ms=equipment.reply_ms)


def _slowest(each: Sequence[Hardware]) -> Hardware:
    columns = zip(*map(astuple, each), strict=True)
    return Hardware(
        **{field.name: max(column) for field, column in zip(fields(Hardware), columns, strict=True)}
    )
