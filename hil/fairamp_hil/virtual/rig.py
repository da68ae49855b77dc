"""The rig: it carries bytes, readings and time to the nodes, under a virtual clock in microseconds.

Once every node only renews leases, the buses repeat themselves each period. The rig then skips whole periods,
up to the next input, timer or fault. Nodes are told, and move their leases on by as much, so that they do
exactly what they would have done.
"""

import zlib
from collections import deque
from collections.abc import Callable, Sequence
from functools import cache, partial
from heapq import heapify, heappop, heappush

from fairamp_hil.nodes import NodeSpec, Outbox, Runtime
from fairamp_hil.virtual.faults import Event, Injector
from fairamp_hil.virtual.station import FOREVER, Station
from fairamp_hil.virtual.wire import SAMPLE_US, TURNAROUND_US, wire_us
from fairamp_node.wire import frames
from fairamp_node.wire.framing import wire_size

# Kinds of event, in the order in which they happen within an instant.
FAULT, REVIVE, WAKE, DOWN, GARBLED, UP, SAMPLE = range(7)
_BARE_REPORT = wire_size(frames.REPORT_SIZE)
_ADDRESS_AT = 3  # on the wire; COBS leaves it in place, since it and the head are never zero

Frame = tuple[int, int, bytes]  # when it began, the index of its sender, and its bytes


class Rig:
    """Nodes are named by their index in `specs`. `read_meters` gives a row of mA for each line node."""

    def __init__(
        self,
        specs: Sequence[NodeSpec],
        time_us: int,
        runtime: Runtime,
        *,
        injector: Injector | None = None,
        every_cycle: bool = False,
        trace: Callable[[Frame], None] | None = None,
    ) -> None:
        self.time_us = time_us
        self.stations: list[Station] = []
        for index, spec in enumerate(specs):
            parent = None if spec.parent is None else self.stations[spec.parent]
            self.stations.append(Station(index, spec, parent))
            if parent:
                parent.children.append(self.stations[-1])
        self._lines = [station for station in self.stations if not station.is_charger]
        self.read_meters: Callable[[], Sequence[Sequence[int]]] = lambda: [(0, 0, 0)] * len(self._lines)
        self.changed: list[Station] = []  # chargers whose set-point has changed; the caller clears it
        self.alarms: list[tuple[int, str, str]] = []  # each with its time, its node and its kind
        self.recent: deque[Frame] = deque(maxlen=200 * len(specs))
        self._runtime = runtime
        self._injector = injector
        self._every_cycle = every_cycle
        self._trace = trace
        fields = self._lines[0].spec.fields if self._lines else {}
        self._wire_us = cache(partial(wire_us, baud=fields.get("baud", 115200)))
        self._period_us: int = fields.get("period_ms", SAMPLE_US // 1000) * 1000
        self._restless = 0  # the station that was last found not to be idle
        self._events: list[tuple[int, int, int, bytes]] = [(time_us + -time_us % SAMPLE_US, SAMPLE, 0, b"")]
        if injector:
            injector.attach(self.stations)
            self._events.append((injector.next_us, FAULT, 0, b""))
            heapify(self._events)
        for station in self.stations:
            self._boot(station)

    def run(self, until_us: int) -> None:
        """Run up to `until_us`, or to the first instant in which a set-point changes.

        The caller's inputs come after all else in that instant but the meters' reading.
        """
        events = self._events
        stations = self.stations
        if self.changed:
            return
        end = (until_us, SAMPLE)
        while events[0] < end:
            time_us, kind, index, data = heappop(events)
            self.time_us = time_us
            if kind == UP:
                self._carry_up(stations[index], data)
            elif kind in (DOWN, GARBLED):
                self._carry_down(stations[index], data, kind == GARBLED)
            elif kind == WAKE:
                self._wake(stations[index])
            elif kind == SAMPLE:
                self._sample(until_us)
            elif kind == FAULT:
                self._inject_due()
            elif stations[index].node is None and stations[index].dead_until_us <= time_us:
                self._boot(stations[index])
            if self.changed and events[0] > (time_us, SAMPLE):
                return
        self.time_us = max(self.time_us, until_us)

    def plug(self, index: int, max_ma: int, weight: int) -> None:
        """Give a charger the maximum and the weight for its next car."""
        station = self.stations[index]
        station.plugged = (max_ma, weight)
        if station.node is not None:
            now = station.tick(self.time_us)
            station.node.plug(max_ma, weight, now)
            self._step(station, now)

    def sense(self, index: int, state: int, draw_ma: int, phases: int) -> None:
        """Tell a charger what its car is doing."""
        station = self.stations[index]
        station.sensed = (state, draw_ma, phases)
        if station.node is not None:
            now = station.tick(self.time_us)
            station.node.sense(state, draw_ma, phases, now)
            self._step(station, now)

    def rage(self, raging: bool) -> None:
        """Begin or end the random faults."""
        if self._injector is None or raging == self._injector.raging:
            return
        self._injector.rage(raging, self.time_us)
        self._events[:] = [event for event in self._events if event[1] != FAULT]
        self._events.append((self._injector.next_us, FAULT, 0, b""))
        heapify(self._events)
        for station in self.stations:
            if station.node is not None:
                self._step(station, station.tick(self.time_us))

    def inject(self, event: Event) -> None:
        """Begin a fault now."""
        assert self._injector is not None
        station = self._injector.begin(event, self.time_us)
        if event.kind in ("reboot", "dead"):
            station.node = None
            station.wake_us = FOREVER
            if station.limit_ma:
                station.limit_ma = 0
                self.changed.append(station)
            heappush(self._events, (station.dead_until_us, REVIVE, station.index, b""))

    def strangers(self) -> list[tuple[str, str]]:
        """Return each parent and child that speak different versions, or are from different plans."""
        pairs = {}
        for station in self.stations:
            mask = 0 if station.node is None else station.node.strangers()
            if mask & 1 and station.parent:
                pairs[station.parent.spec.name, station.spec.name] = True
            for address, child in enumerate(station.children, 1):
                if mask >> address & 1:
                    pairs[station.spec.name, child.spec.name] = True
        return list(pairs)

    def _boot(self, station: Station) -> None:
        now = station.tick(self.time_us)
        seed = (zlib.crc32(station.spec.name.encode()) + 40503 * station.boots) & 0xFFFF
        station.boots += 1
        station.node = self._runtime.boot(station.spec, now, seed)
        if station.is_charger:
            if station.plugged:
                station.node.plug(*station.plugged, now)
            station.node.sense(*station.sensed, now)
        self._step(station, now)

    def _wake(self, station: Station) -> None:
        """A node has one event for its next step. When the step is put off, the event follows only now."""
        if station.wake_us != self.time_us:
            return
        if station.due_us > self.time_us:
            station.wake_us = station.due_us
            heappush(self._events, (station.due_us, WAKE, station.index, b""))
        else:
            station.wake_us = FOREVER
            self._step(station, station.tick(self.time_us))

    def _step(self, station: Station, now: int) -> None:
        """Let a node act on its inputs, and collect what it puts out."""
        node = station.node
        station.due_us = due_us = station.time_after(self.time_us, node.step(now) or 1)
        if due_us < station.wake_us:
            station.wake_us = due_us
            heappush(self._events, (due_us, WAKE, station.index, b""))
        if node.up.pending:
            self._send(station, station.parent or station, UP, node.up)
        if station.is_charger:
            if node.limit_ma != station.limit_ma:
                station.limit_ma = node.limit_ma
                self.changed.append(station)
        elif node.down.pending:
            self._send(station, station, DOWN, node.down)

    def _send(self, sender: Station, master: Station, kind: int, port: Outbox) -> None:
        count = port.pending
        port.pending = 0
        data = bytes(port.wire[:count])
        begin_us = master.bus_free_us if master.bus_free_us > self.time_us else self.time_us
        begin_us += TURNAROUND_US
        master.bus_free_us = end_us = begin_us + self._wire_us(count)
        frame = (begin_us, sender.index, data)
        self.recent.append(frame)
        if self._trace:
            self._trace(frame)
        if self._injector is None:
            heappush(self._events, (end_us, kind, sender.index, data))
            return
        for delay_us, received in self._injector.mangle(master, data, end_us):
            arrival = GARBLED if kind == DOWN and received != data else kind
            heappush(self._events, (end_us + delay_us, arrival, sender.index, received))

    def _carry_down(self, master: Station, data: bytes, garbled: bool) -> None:
        listeners = master.children
        if not garbled and not self._every_cycle and data[_ADDRESS_AT] != frames.EVERYONE:
            # The others would only drop it.
            listeners = listeners[data[_ADDRESS_AT] - 1 : data[_ADDRESS_AT]]
        for child in listeners:
            if child.node is not None and child.deaf_until_us <= self.time_us:
                self._hear(child, data)

    def _hear(self, child: Station, data: bytes) -> None:
        now = child.tick(self.time_us)
        child.node.receive_up(data, len(data), now)
        self._step(child, now)

    def _carry_up(self, child: Station, data: bytes) -> None:
        master = child.parent
        if master is not None and master.node is not None and child.mute_until_us <= self.time_us:
            now = master.tick(self.time_us)
            master.node.receive_down(data, len(data), now)
            self._step(master, now)

    def _sample(self, until_us: int) -> None:
        time_us = self.time_us
        for station, (a_ma, b_ma, c_ma) in zip(self._lines, self.read_meters(), strict=True):
            if station.node is not None and station.blind_until_us <= time_us:
                now = station.tick(time_us)
                if station.node.measure(a_ma, b_ma, c_ma, now):
                    self._step(station, now)
        heappush(self._events, (time_us + SAMPLE_US, SAMPLE, 0, b""))
        if not self._every_cycle and not self.changed:
            self._skip(until_us)

    def _inject_due(self) -> None:
        assert self._injector is not None
        for event in self._injector.due(self.time_us):
            self.inject(event)
        heappush(self._events, (self._injector.next_us, FAULT, 0, b""))

    def _skip(self, until_us: int) -> None:
        time_us = self.time_us
        if self._injector:
            until_us = min(until_us, self._injector.calm_until_us(time_us))
        if until_us - time_us < self._period_us:
            return
        timers_us = self._timers_us()
        if timers_us is None or any(e[1] == UP and len(e[3]) != _BARE_REPORT for e in self._events):
            return
        skipped_us = (
            (min(until_us, min(timers_us, default=FOREVER)) - time_us) // self._period_us * self._period_us
        )
        if skipped_us <= 0:
            return
        events = [
            (due_us if kind == FAULT else due_us + skipped_us, kind, index, data)
            for due_us, kind, index, data in self._events
            if kind not in (WAKE, SAMPLE)
        ]
        events.append((time_us + skipped_us, SAMPLE, 0, b""))
        for station, timer_us in zip(self.stations, timers_us, strict=True):
            station.node.skip(skipped_us // 1000)
            station.bus_free_us += skipped_us
            due_us = station.due_us + skipped_us
            station.wake_us = station.due_us = due_us if due_us < timer_us else timer_us
            events.append((station.wake_us, WAKE, station.index, b""))
        heapify(events)
        self._events[:] = events

    def _timers_us(self) -> list[int] | None:
        """Return when each node will stop being idle, or None if one is not idle now."""
        time_us = self.time_us
        stations = self.stations
        if stations and stations[self._restless].node.idle_ms(stations[self._restless].tick(time_us)) <= 0:
            return None
        timers_us = []
        for station in stations:
            idle_ms = station.node.idle_ms(station.tick(time_us))
            if idle_ms <= 0:
                self._restless = station.index
                return None
            timers_us.append(station.time_after(time_us, idle_ms))
        return timers_us
