"""Each node on a counted board has a twin on CPython, which is given the same calls and must do the same."""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from bench.chip.core import ChipError
from fairamp_hil.nodes import NodeSpec, Runtime
from fairamp_node.wire.frames import ADDRESS_AT
from fairamp_node.wire.framing import wire_size


class Call(NamedTuple):
    node: NodeSpec
    method: str
    instructions: int  # without the interrupts that came meanwhile
    heard: int  # the size of the frame that it has completed
    sent: bytes
    did: int


class Twins:
    def __init__(self, specs: Sequence[NodeSpec]) -> None:
        self.calls: list[Call] = []
        self.nodes: dict[str, Any] = {}
        self.too_early = 0  # polls that came in a node's quiet boot, which it must not answer
        self._specs = {spec.name: spec for spec in specs}
        self._at: dict[int, NodeSpec] = {}  # by the address of the board's node
        self._frames: deque[bytes] = deque(maxlen=4)

    def called(self, method: str, instructions: int, result: Any, address: int, *arguments: Any) -> None:
        """Repeat a call that the board has made. A new node is given by its name, in place of a `Config`."""
        if method == "__init__":
            name, now, seed = arguments
            self._at[address] = spec = self._specs[name]
            self.nodes[name] = Runtime().boot(spec, now, bytes(seed))
            return
        spec = self._at[address]
        node = self.nodes[spec.name]
        if (expected := getattr(node, method)(*arguments)) != result:
            raise ChipError(f"{spec.name}'s {method} gave {result}, and on CPython {expected}.")
        sent = b""
        for port in (node.up,) if spec.is_charger else (node.up, node.down):
            if port.pending:
                sent = bytes(port.wire[: port.pending])
                self._frames.append(sent)
                port.pending = 0
        heard = 0
        if method.startswith("receive"):
            heard = wire_size((node.up if method == "receive_up" else node.down).length)
        if method == "receive_up" and node.up.length and node._lease.quiet.armed and not sent:
            self.too_early += node.up.frame[ADDRESS_AT] == spec.fields["address"]
        self.calls.append(Call(spec, method, instructions, heard, sent, node.did))

    def check(self, frame: bytes) -> None:
        """Take a frame that the board has put on a bus."""
        if frame not in self._frames:
            raise ChipError(f"A board has sent {frame.hex()}, which no node did on CPython.")
