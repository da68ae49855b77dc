"""The root's answers to a host that watches it. `wire.stream` has the protocol.

It works only in passes that the node leaves idle, and it only reads the node. All that a host can bring about
is that line nodes send their notes, which ends soon after its last request.
"""

import select
import sys

from ..compat import TYPE_CHECKING, const
from ..config import Config
from ..ticks import Timer
from ..wire import records, stream
from ..wire.frames import copy
from ..wire.framing import Port

if TYPE_CHECKING:
    from typing import Any

    from .line import Board

_SILENCE_MS = const(5000)
_ROUND_MS = const(250)  # at least, between two looks at one charger


class Watch:
    def __init__(self, config: Config, board: "Board") -> None:
        self._plan = config.plan
        self._board = board
        self._port = Port(0, stream.FRAME_SIZE)
        self._addressed = False  # The last byte began a request.
        self._request = 0
        self._watched = Timer()
        self._round = Timer()
        self._slot = 0
        self._piece = bytearray(stream.PIECE_SIZE)
        self._pieces = 0
        self._output: Any = sys.stdout.buffer
        self._poll = select.poll()
        self._poll.register(sys.stdout, select.POLLOUT)
        self._poll.ipoll(0)  # The first call allocates.
        try:
            self._file: Any = open(stream.FILE, "rb")  # noqa: SIM115
        except OSError:
            self._file = None

    def hear(self, byte: int) -> None:
        if self._addressed and (byte == stream.NEXT or byte == stream.DESCRIBE or byte == stream.MORE):
            self._request = byte
        self._addressed = byte == stream.REQUEST

    def step(self, now: int) -> bool:
        """Answer the request in hand if it is time, and return whether anything was done."""
        if self._watched.fired(now):
            self._board.watch(False)
            self._round.armed = False
            return True
        if not self._request:
            return False
        if not self._watched.armed:
            self._board.watch(True)
        self._watched.start(now, _SILENCE_MS)
        end = self._write_next(now) if self._request == stream.NEXT else self._write_piece(now)
        if end:
            self._request = 0
            self._send(end)
        return end > 0

    def stop(self) -> None:
        if self._file:
            self._file.close()

    def _write_next(self, now: int) -> int:
        """Return the frame's end, or 0 if there is nothing new yet."""
        node = self._board.node
        draft = self._port.draft
        first = self._slot
        self._round.fired(now)
        end = node.notes.pass_on(draft, stream.BODY_AT)
        if end:
            stream.write_head(draft, stream.NOTE, self._plan, now, records.line_of(draft, stream.BODY_AT))
            return end
        if not first:
            if self._round.armed:
                return 0
            self._round.start(now, _ROUND_MS)
        last = min(first + stream.MOST_CHARGERS, node.slots.count)
        self._slot = last % node.slots.count
        stream.write_head(draft, stream.CHARGERS, self._plan, now, first)
        return stream.write_chargers(node.slots.table, first, last, draft)

    def _write_piece(self, now: int) -> int:
        self._pieces = 0 if self._request == stream.DESCRIBE else (self._pieces + 1) & 0xFFFF
        count = 0
        if self._file:
            if not self._pieces:
                self._file.seek(0)
            count = self._file.readinto(self._piece)
        stream.write_head(self._port.draft, stream.PIECE, self._plan, now, self._pieces)
        return copy(self._piece, 0, count, self._port.draft, stream.BODY_AT)

    def _send(self, end: int) -> None:
        """A frame that would have to wait is dropped. The host asks again."""
        port = self._port
        port.send(end)
        for event in self._poll.ipoll(0):
            if event[1] == select.POLLOUT:
                self._output.write(port.wire, port.pending)
