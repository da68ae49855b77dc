"""A drill in which the root and some boards on the way down are counted Picos. The rest are virtual nodes."""

import math
import random
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any, Self

from bench.chip.core import ChipError
from bench.chip.drill import Drill
from bench.chip.pico import Pico
from bench.chip.sites import Site
from bench.chip.twins import Twins
from fairamp_hil.compiled import Engine
from fairamp_hil.nodes import NodeSpec, Runtime
from fairamp_hil.standin_hardware import devices
from fairamp_hil.virtual import rig
from fairamp_hil.virtual.idle import SkippingRig
from fairamp_hil.virtual.station import Station
from fairamp_hil.virtual.wire import wire_us
from fairamp_node.board import stored
from fairamp_node.terms import PLUGGED, REQUESTING, UNPLUGGED
from fairamp_node.ticks import NEVER
from fairamp_node.wire import frames, stream
from fairamp_node.wire.framing import PAYLOAD_AT, Port

_LAG_US = 500  # of the rig behind the boards. A virtual node takes longer than that to answer.
_CAR_DELAY_S = 0.45  # A board runs at about real time, and with quick cars the start-up is short.
_MAINS_HZ = 50.02  # so that steps meet the waves at every angle
_PILOT_V = {UNPLUGGED: 12, PLUGGED: 9, REQUESTING: 6}
_ANSWER_US = 20_000  # of a wallbox


class _Vacant:
    """Stands in the rig for a node that runs on a Pico, and does nothing."""

    def __init__(self) -> None:
        self.up = self.down = Port(0, 0)
        self.limit_ma = self.wakes = self.did = 0

    def __getattr__(self, method: str) -> Any:
        return lambda *_: NEVER if method in ("step", "sent", "idle_ms") else 0


class _Runtime(Runtime):
    def __init__(self, vacant: set[str]) -> None:
        self._vacant = vacant

    def boot(self, spec: NodeSpec, now: int, seed: bytes) -> Any:
        return _Vacant() if spec.name in self._vacant else super().boot(spec, now, seed)


class CountedDrill(Drill):
    """`depth` is the number of Picos. A shared one has Heidelbergs, and any other charger a pilot signal."""

    def __init__(self, site: Site, depth: int) -> None:
        self._depth = depth
        super().__init__(replace(site, car_delay_s=_CAR_DELAY_S))
        self.watching = False
        self.twins: dict[Station, Twins] = {}
        self._boxes: dict[Station, devices.Heidelberg] = {}
        self._noise = random.Random(0)
        self._stack = ExitStack()
        for board in self._boards():
            self._connect(self.station(board.name))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def run(self, until_us: int) -> None:
        """The board that is furthest behind goes first, so that each meets all that has happened before."""
        picos = list(self.picos.values())
        while (pico := min(picos, key=lambda each: each.time_us)).time_us < until_us:
            if pico.time_us > self.rig.time_us + _LAG_US:
                self.loop.run(pico.time_us)
                self._ask_root()
            pico.advance()
        self.loop.run(until_us)
        for pico in picos:
            if pico.console:
                raise ChipError(f"{pico.name} has printed:\n{pico.console}")

    def go_live(self) -> None:
        """The Picos' CTs always are, and the virtual nodes' cost too much time beside them."""

    def missed(self) -> int:
        """Return how many polls the Picos have had no answer to, once their children had booted."""
        nodes = (node for twins in self.twins.values() for node in twins.nodes.values())
        missed = sum(node._bus.missed for node in nodes if hasattr(node, "down"))
        return missed - sum(twins.too_early for twins in self.twins.values())

    def _boards(self) -> list[NodeSpec]:
        nodes = map(self.installation.node, self.way_down[: self._depth])
        return [node for node in nodes if not node.carried]

    def _make_rig(self, engine: Engine) -> rig.Rig:
        names = {node.name for board in self._boards() for node in (board, *self.installation.carried(board))}
        return SkippingRig(self.plan.nodes, 0, _Runtime(names), on_chip=True, trace=self._carry)

    def _connect(self, station: Station) -> None:
        site, spec = self.installation, station.spec
        pico = self._stack.enter_context(Pico(spec.name, site.bundle(spec), site.stored_wiring(spec)))
        pico.dozes_until_us = 1000 * (self.plan.release_ms + 1000)  # It starts 1.5 s late, so is still quiet.
        self.picos[station] = pico
        self.twins[station] = Twins(self.plan.nodes)
        pico.called = partial(self._called, station)
        pico.on_frame = partial(self._sent, station)
        pico.on_duty = lambda duty: self._offer(station)
        pico.signal = partial(self._pilot if station.is_charger else self._ct, station)
        for index, charger in enumerate(station.carried):
            self._boxes[charger] = devices.Heidelberg(None, stored.carried(pico.wiring, index))

    def _called(self, board: Station, *call: Any) -> None:
        self.twins[board].called(*call)
        for charger in board.carried:
            self._offer(charger)

    def _offer(self, charger: Station) -> None:
        node = self.twins[charger.board].nodes.get(charger.spec.name)
        if node and node.limit_ma != charger.set_ma:
            charger.set_ma = charger.node.limit_ma = node.limit_ma
            self.rig._push(self.picos[charger.board].time_us, rig.SET, charger.index)

    def _pilot(self, charger: Station, pin: int, time_us: int) -> float:
        """The driver takes its own time to see a state, so it gets the car's and not the late report."""
        car = self.loop.cars.parked[self.plan.charger_nodes.index(charger.index)]
        return (_PILOT_V[UNPLUGGED if car is None else REQUESTING if car.charging else PLUGGED] + 12) / 24

    def _ct(self, line: Station, pin: int, time_us: int) -> float:
        wiring = self.picos[line].wiring
        phase = wiring.get("ct_phases", range(3))[wiring["ct_pins"].index(pin)]
        share = self.currents_a()[self.segments[line.spec.name], phase] / wiring["ct_amps"]
        wave = math.sin(2 * math.pi * (_MAINS_HZ * time_us / 1e6 - phase / 3))
        return (1 + share * wave) / 2 + self._noise.uniform(-1, 1) / 4096

    def _sent(self, sender: Station, uart: int, begin_us: float, data: bytes) -> None:
        pico = self.picos[sender]
        link = next(
            name for name in ("up", "down", "wallboxes") if pico.wiring.get(name, {}).get("uart") == uart
        )
        if link == "wallboxes":
            self._answer_as_wallboxes(sender, uart, data)
            return
        self.twins[sender].check(data)
        self._put_on_bus(sender if link == "down" else sender.parent, sender, begin_us, data)
        if link == "down":
            end_us = round(begin_us) + wire_us(len(data), sender.spec.fields["baud"])
            sender.bus_free_us = end_us
            self.rig._push(end_us, rig.DOWN, sender.index, bytearray(data))

    def _carry(self, frame: rig.Frame) -> None:
        """Take a virtual node's frame to the Picos on its bus."""
        begin_us, index, data = frame
        sender = self.rig.stations[index]
        if sender.parent in self.picos and data[PAYLOAD_AT + frames.HEAD_AT] & frames.FROM_CHILD:
            self._put_on_bus(sender.parent, sender, begin_us, bytes(data))

    def _put_on_bus(self, master: Station, sender: Station, begin_us: float, data: bytes) -> None:
        for station, pico in self.picos.items():
            if station is not sender and master in (station, station.parent) and pico.passes:
                pico.uarts[pico.wiring["down" if station is master else "up"]["uart"]].hear(begin_us, data)

    def _answer_as_wallboxes(self, board: Station, number: int, request: bytes) -> None:
        uart = self.picos[board].uarts[number]
        for charger in board.carried:
            box = self._boxes[charger]
            box.plugged = charger.sensed[0] != UNPLUGGED
            box.amps = [draw_ma / 1000 for draw_ma in charger.sensed[1:]]
            box.line = SimpleNamespace(send=partial(uart.hear, uart.sent_us + _ANSWER_US))
            box.answer(request, self.rig.time_us // 1000)

    def _ask_root(self) -> None:
        root = self.picos[self.rig.stations[0]]
        if (
            self.watching
            and not root.usb_in.data
            and (root.usb_out.data or self.rig.time_us % 100_000 < 2000)
        ):
            root.usb_out.data.clear()
            root.usb_in.data += bytes([stream.REQUEST, stream.NEXT])
