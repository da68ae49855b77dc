"""A rig that skips idle time bus by bus, so that one busy branch does not cost a whole feeder's polls.

A bus *dozes* when it and all buses below it only renew leases. Its master still answers its own parent.
Before anything else reaches a node on it, the bus is *roused*: it skips the whole periods since, and runs the
rest of one. The set-points are then those of every cycle, to the microsecond.

Leases may come out a little longer, and frames out of order. So this rig takes no faults and writes no trace.
"""

from collections.abc import Sequence
from heapq import heappop, heappush

from fairamp_hil.nodes import NodeSpec, Runtime
from fairamp_hil.virtual.rig import DOWN, SAMPLE, UP, WAKE, Rig
from fairamp_hil.virtual.station import FOREVER, Station
from fairamp_hil.virtual.wire import SAMPLE_US
from fairamp_node.ticks import NEVER
from fairamp_node.wire import frames
from fairamp_node.wire.framing import wire_size

_BARE_POLL = wire_size(frames.POLL_SIZE)
_HEAD_AT, _FLAGS_AT = 2, 8  # on the wire, where COBS leaves all bytes but zeros

Moment = tuple[int, ...]  # the start of an event: its time, its kind, and perhaps its station


class DozingRig(Rig):
    """Its nodes are objects in this process, and all from one plan."""

    def __init__(self, specs: Sequence[NodeSpec], time_us: int) -> None:
        self._rolls = [0] * len(specs)  # the roll call named in each node's last poll
        self._readings: Sequence[Sequence[int]] = ()  # the last sample
        super().__init__(specs, time_us, Runtime())
        self._awake = len(self._lines)

    def plug(self, index: int, max_ma: int, weight: int) -> None:
        self._rouse(self.stations[index].parent, (self.time_us, SAMPLE))
        super().plug(index, max_ma, weight)

    def sense(self, index: int, state: int, draw_ma: int, phases: int) -> None:
        self._rouse(self.stations[index].parent, (self.time_us, SAMPLE))
        super().sense(index, state, draw_ma, phases)

    def _wake(self, station: Station) -> None:
        time_us = self.time_us
        if station.wake_us != time_us:
            return
        if station.due_us <= time_us:
            master = station.parent if station.is_charger else station
            if master is not None and master.dozed_us is not None:
                self._rouse(master, (time_us, WAKE, station.index))
            elif master is station and self._doze(station):
                return
        super()._wake(station)

    def _hear(self, child: Station, data: bytes) -> None:
        renewal = False
        if data[_HEAD_AT] & frames.KIND_MASK == frames.POLL:
            flags = data[_FLAGS_AT]
            renewal = len(data) == _BARE_POLL and flags == frames.GRANTING | self._rolls[child.index]
            self._rolls[child.index] = flags & frames.ROLL_MASK
        if child.dozed_us is not None:
            if renewal:
                child.node.receive_up(data, len(data), child.tick(self.time_us))
                assert child.parent is not None
                self._send(child, child.parent, UP, child.node.up)
                return
            self._rouse(child, (self.time_us, DOWN))
        super()._hear(child, data)

    def _sample(self, until_us: int) -> None:
        time_us = self.time_us
        readings = self.read_meters()
        before, self._readings = self._readings or readings, readings
        if self._awake or readings is not before:
            for station, last_ma, reading_ma in zip(self._lines, before, readings, strict=True):
                if station.dozed_us is None or reading_ma != last_ma:
                    self._measure(station, reading_ma)
        next_us = time_us + SAMPLE_US
        if not self._awake and not self.changed:
            input_us = min(until_us, self._next_event_us())
            next_us = max(next_us, input_us + -input_us % SAMPLE_US)
        heappush(self._events, (next_us, SAMPLE, 0, b""))

    def _measure(self, station: Station, reading_ma: Sequence[int]) -> None:
        now = station.tick(self.time_us)
        stirred = station.node.measure(*reading_ma, now)
        if station.dozed_us is None:
            if stirred:
                self._step(station, now)
        elif stirred or station.node.idle_ms(now) <= 0:
            self._rouse(station, (self.time_us, SAMPLE))

    def _next_event_us(self) -> int:
        events = self._events
        while events and events[0][1] == WAKE and self.stations[events[0][2]].wake_us != events[0][0]:
            heappop(events)
        return events[0][0] if events else FOREVER

    def _doze(self, master: Station) -> bool:
        """Let a bus doze, if it is between laps, and it and all below it are idle."""
        time_us = self.time_us
        if not time_us - self._period_us < master.bus_free_us < time_us:
            return False
        timers = []
        for station in (master, *master.children):
            if station is master or station.is_charger:
                idle_ms = station.node.idle_ms(station.tick(time_us))
                if idle_ms <= 0:
                    return False
                timers.append((station, idle_ms))
            elif station.dozed_us is None and not self._doze(station):
                return False
        master.dozed_us = master.bus_free_us + 1
        self._awake -= 1
        for station, idle_ms in timers:
            station.wake_us = station.due_us = FOREVER
            if idle_ms < NEVER // 2:
                station.wake_us = station.due_us = station.time_after(time_us, idle_ms)
                heappush(self._events, (station.wake_us, WAKE, station.index, b""))
        return True

    def _rouse(self, master: Station | None, moment: Moment) -> None:
        """Bring a bus, and those above it, up to just before `moment`."""
        if master is None or master.dozed_us is None:
            return
        self._rouse(master.parent, moment)
        time_us = self.time_us
        skipped_us = (time_us - master.dozed_us) // self._period_us * self._period_us
        resumed_us = master.dozed_us + skipped_us
        master.dozed_us = None
        master.bus_free_us += skipped_us
        self._awake += 1
        for child in master.children:
            (child.node.skip if child.is_charger else child.node.skip_uplink)(skipped_us // 1000)
        now = master.tick(time_us)
        master.node.skip_bus(skipped_us // 1000, master.tick(resumed_us), now)
        self._catch_up(master, resumed_us, moment)
        self.time_us = time_us
        self._step(master, now)

    def _catch_up(self, master: Station, due_us: int, moment: Moment) -> None:
        """Run a bus by itself, from its master's step at `due_us`. What is left joins the rig's events."""
        others, self._events = self._events, []
        events = self._events
        while (event := min([(due_us, WAKE, master.index, b""), *events[:1]])) < moment:
            self.time_us, kind, _, data = event
            now = master.tick(self.time_us)
            if events and event is events[0]:
                heappop(events)
            if kind == DOWN:
                self._carry_down(master, data, False)
                continue
            if kind == UP:
                master.node.receive_down(data, len(data), now)
            due_us = master.time_after(self.time_us, master.node.step_bus(now) or 1)
            if master.node.down.pending:
                self._send(master, master, DOWN, master.node.down)
        for event in events:
            heappush(others, event)
        self._events = others
