"""A rig that keeps pace with the wall clock, so that remote nodes can run on their own clocks."""

import time
from typing import Any

from fairamp_hil.errors import RigError
from fairamp_hil.remote.nodes import RealtimeNode, RemoteRuntime
from fairamp_hil.virtual.rig import Rig

# What a plan must allow for in real time, where every frame, reading and set-point crosses USB and the host.
REALTIME_DELAYS: dict[str, Any] = {
    "turnaround_ms": 4.0,
    "reply_ms": 40,
    "meter_lag_ms": 20,
    "draw_lag_ms": 20,
    "linger_ms": 100,
}

_PAUSE_S = 0.0005
_MOST_LAG_S = 10


class RealtimeRig(Rig):
    """The buses are still virtual: a remote node's frame goes onto its bus when it reaches the host."""

    _runtime: RemoteRuntime
    _origin_us: int | None = None  # the rig's time, less the wall clock's

    def run(self, until_us: int) -> None:
        while not self.changed and self.time_us < until_us:
            wall_us = self._wall_us()
            super().run(min(wall_us, until_us))
            if not self._collect() and self.time_us == wall_us:
                time.sleep(_PAUSE_S)

    def _wall_us(self) -> int:
        clock_us = time.monotonic_ns() // 1000
        if self._origin_us is None:
            self._origin_us = self.time_us - clock_us
        wall_us = self._origin_us + clock_us
        if wall_us - self.time_us > _MOST_LAG_S * 1_000_000:
            raise RigError(
                f"--realtime: this computer has fallen {_MOST_LAG_S} s behind the clock. "
                "Run fewer nodes, or leave out --realtime."
            )
        return wall_us

    def _collect(self) -> bool:
        """Put out what the remote nodes have sent, and return whether there was anything."""
        busy = False
        for station in self.stations:
            node = self._runtime.nodes.get(station.spec.name)
            while isinstance(node, RealtimeNode) and node.take_output():
                busy = True
                if station.node is None:  # A fault has it dead, but it runs on, and its link must not clog.
                    node.up.pending = node.down.pending = 0
                else:
                    self._end(station, self.time_us, 0, 0, False)
                    self._step(station, self.time_us, True)
        return busy
