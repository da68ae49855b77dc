"""From the tree of nodes to each node's configuration."""

import json
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fairamp.errors import InputError
from fairamp.model.feeder import NOMINAL_V, PHASES, Session
from fairamp.model.network import Network, phase_mask
from fairamp.model.plan import timing
from fairamp.model.plan.fields import Site
from fairamp.model.plan.limits import urge_of
from fairamp.model.plan.tree import Branch, Charger, build_tree, chargers_of, walk
from fairamp.model.settings import MIN_CAR_A, Hardware, Settings, check_rule
from fairamp_hil.nodes import NodeSpec
from fairamp_hil.virtual.wire import SAMPLE_US
from fairamp_node import config, terms

_DRIFT_MARGIN = 1 / 16  # covers one clock 2 % fast and another 2 % slow


@dataclass(frozen=True, eq=False)
class Plan:
    """`nodes` are in depth-first order, and the mappings are keyed by index among them."""

    chargers: tuple[Charger, ...]
    nodes: tuple[NodeSpec, ...] = ()
    charger_nodes: tuple[int, ...] = ()  # the node of each charger
    segments: Mapping[int, int | None] = field(default_factory=dict)  # of each line node; None for a hub
    buses: Mapping[int, timing.BusTiming] = field(default_factory=dict)
    # By how much each line node's wait for reports, and then its cut, can outlast the 200 ms.
    late_ms: Mapping[int, int] = field(default_factory=dict)
    period_ms: int = 0  # of the slowest bus
    lease_ms: int = 0
    release_ms: int = 0
    follow_ms: int = 0
    on_chip: bool = False  # The nodes take their time to compute.
    reaction_ms: float = 0.0  # at worst, from an overload to the last lowered pilot signal

    def without_line_nodes(self) -> "Plan":
        """Return the chargers alone, as uncontrolled charging has them."""
        nodes = tuple(replace(self.nodes[node], parent=None) for node in self.charger_nodes)
        return replace(
            self, nodes=nodes, charger_nodes=tuple(range(len(nodes))), segments={}, buses={}, late_ms={}
        )


def make_plan(
    network: Network,
    sessions: Sequence[Session],
    rule: str = "waterfill",
    settings: Settings | None = None,
    hardware: Hardware | None = None,
) -> Plan:
    """Plan the nodes for the chargers that the sessions name."""
    check_rule(rule)
    network = network.as_planned()
    settings = settings or Settings()
    hardware = hardware or Hardware()
    chargers = chargers_of(network, sessions)
    if not chargers:
        return Plan(())
    _check_size(network, chargers, settings)
    root = build_tree(network, chargers, hardware.rows)
    order = list(walk(root))
    buses = {
        node: timing.bus_timing(node, settings.baud, hardware)
        for node, _ in order
        if isinstance(node, Branch)
    }
    shared = _shared_fields(rule, settings, hardware, sessions, timing.lease_ms(root, buses, hardware))
    cut_ms = timing.longest_way_down(root, lambda branch: buses[branch].cut_ms)
    # A node allows a mains cycle, and the meter's own period, for a reading to follow a report.
    uncut_ms = timing.TRIP_MS - 2 * SAMPLE_US // 1000 - timing.ends_ms(hardware)
    spare_ms = {branch: uncut_ms - ms for branch, ms in cut_ms.items()}
    periods_ms = timing.periods_ms(root, buses, spare_ms[root])
    travel_ms = timing.travel_ms(root, buses, periods_ms)
    waiting_ms = {
        branch: timing.waiting_ms(ms, spare_ms[branch], hardware) for branch, ms in travel_ms.items()
    }
    _check_chip(buses, hardware)

    site = Site(network, settings, hardware, urge_of(network, chargers, sessions, settings))
    index_of = {node.name: index for index, (node, _) in enumerate(order)}
    depths: dict[Branch | None, int] = {None: -1}
    own_fields = []
    for node, parent in order:
        fields = site.place_fields(node, parent)
        if not fields["measured"]:  # The root hears of a lower offer only if it outlasts the car's delay.
            fields["keep_ms"] = max(fields["keep_ms"], shared["follow_ms"] + math.ceil(travel_ms[root]))
        if isinstance(node, Branch):
            depths[node] = depths[parent] + 1
            fields |= site.line_fields(node, depths[node])
            fields["report_ms"] = hardware.draw_lag_ms + waiting_ms[node]
            fields |= {"period_ms": periods_ms[node], "spacing_ms": buses[node].spacing_ms}
            fields["reply_ms"] = max(hardware.reply_ms, math.ceil(buses[node].answer_ms))
        else:
            fields |= site.charger_fields(node)
        own_fields.append(fields)
    reading_ms = hardware.meter_period_ms + hardware.meter_lag_ms + timing.ends_ms(hardware)
    shared["plan"] = zlib.crc32(json.dumps([shared, own_fields], sort_keys=True).encode()) & 0xFFFF

    return Plan(
        chargers=tuple(chargers),
        nodes=tuple(
            NodeSpec(
                node.name,
                index_of[parent.name] if parent else None,
                shared | fields,
                carried=parent is not None and node.name in parent.carried,
            )
            for (node, parent), fields in zip(order, own_fields, strict=True)
        ),
        charger_nodes=tuple(index_of[charger.name] for charger in chargers),
        segments={index_of[branch.name]: branch.segment for branch in buses},
        buses={index_of[branch.name]: bus for branch, bus in buses.items()},
        late_ms={index_of[b.name]: max(math.ceil(waiting_ms[b] - max(spare_ms[b], 0)), 0) for b in buses},
        period_ms=max(periods_ms.values()),
        lease_ms=shared["lease_ms"],
        release_ms=shared["release_ms"],
        follow_ms=shared["follow_ms"],
        on_chip=hardware.on_chip,
        reaction_ms=reading_ms + cut_ms[root] + hardware.command_lag_ms,
    )


def _check_size(network: Network, chargers: Sequence[Charger], settings: Settings) -> None:
    if len(chargers) > terms.MAX_CHARGERS:
        raise InputError(f"There are {len(chargers)} chargers, and a plan has room for {terms.MAX_CHARGERS}.")
    if not settings.fallback_a:
        return
    reserved_a = np.array([phase_mask(charger.phases) * settings.fallback_a for charger in chargers])
    reserved_a = network.carried(reserved_a, network.load_segment[[charger.load for charger in chargers]])
    peak_a = np.zeros_like(reserved_a)
    for load_kw in network.load_kw:
        household_a = load_kw[:, None] * network.load_share * 1000 / NOMINAL_V
        np.maximum(peak_a, network.carried(household_a, network.load_segment), out=peak_a)
    short = np.argwhere((reserved_a > 0) & (reserved_a + peak_a > network.rating_a[:, None]))
    if len(short):
        segment, phase = short[0]
        raise InputError(
            f"--fallback: the chargers below {network.names[segment]} would keep "
            f"{reserved_a[segment, phase]:g} A on phase {PHASES[phase]}, but the households' peak leaves "
            f"{max(network.rating_a[segment] - peak_a[segment, phase], 0):.1f} A. Give a lower fallback."
        )


def _shared_fields(
    rule: str, settings: Settings, hardware: Hardware, sessions: Sequence[Session], lease_ms: int
) -> dict[str, Any]:
    real = settings.cars == "real"
    lost_ms = lease_ms // 2 + (timing.OUTAGE_MS if real else 0)
    lease_ms += timing.OUTAGE_MS if real else 0
    if lease_ms > 0xFFFF:
        raise InputError(
            f"These buses need a lease of {lease_ms} ms, and 65535 is the longest. Raise --baud."
        )
    delay_s = (
        max(settings.car_delay_s if row.delay_s is None else row.delay_s for row in sessions) if real else 0
    )
    follow_ms = math.ceil(delay_s * 1000) + hardware.command_lag_ms + (SAMPLE_US // 1000 if real else 0)
    grain_ma = 100 if real else terms.UNIT_MA
    return {
        "format": config.FORMAT,
        "rule": rule,
        "baud": settings.baud,
        "lease_ms": lease_ms,
        "lost_ms": lost_ms,
        "release_ms": math.ceil((lease_ms + follow_ms + hardware.linger_ms) * (1 + _DRIFT_MARGIN)) + 20,
        "follow_ms": follow_ms,
        "min_ma": round(MIN_CAR_A * 1000) if real else 0,
        "fallback_ma": round(settings.fallback_a * 1000) // grain_ma * grain_ma,
        "step_ms": round(settings.step_period_s * 1000),
        "primal_gain": round(settings.primal_step * 1000),
        "dual_gain": round(settings.dual_step * 1e9),
    }


def _check_chip(buses: Mapping[Branch, timing.BusTiming], hardware: Hardware) -> None:
    """Refuse a site that a Pico cannot serve."""
    for branch, bus in buses.items() if hardware.on_chip else ():
        if bus.thinking_ms > hardware.reply_ms:
            raise InputError(
                f"--boards: a child of {branch.name} may take {bus.thinking_ms:.1f} ms to answer, and "
                f"reply_ms is {hardware.reply_ms}. Give reply_ms = {math.ceil(bus.thinking_ms)} or more."
            )
