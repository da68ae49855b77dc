"""What a host that watches costs the root of 1,000 chargers, on the Cortex-M0+. Over the limit, it fails."""

from collections.abc import Iterator

from bench.chip import core, sites, snippets
from fairamp_hil.virtual.chip import LONGEST_CALL_MS

# The core has no USB and no files, so Python stands in for their C functions.
_SETUP = """
import gc, sys
class Usb:
    POLLOUT = 4
    events = ((0, 4),)
    def poll(self): return self
    def register(self, *_): pass
    def ipoll(self, wait): return self.events
    def write(self, wire, count): return count
    def seek(self, at): pass
    def readinto(self, piece): return len(piece)
usb = Usb()
usb.stdout = usb.buffer = sys.modules["select"] = usb
from fairamp_node.config import Config
from fairamp_node.line.node import LineNode
config = Config({fields!r})
class Board:
    node = LineNode(config, 0, bytes(8))
    def watch(self, watched): self.node.watch(watched)
gc.collect()
before = gc.mem_alloc()
from fairamp_node.board import watch as module
module.sys, module.open = usb, lambda *_: usb
watch = module.Watch(config, Board())
gc.collect()
HEAP = gc.mem_alloc() - before
fresh = Board.node.notes._fresh
"""
_NEXT = "watch.hear(0x7E); watch.hear(0x4E); "
_CASES = {
    "A pass with no host": "watch.step(0)",
    "Five chargers": f"watch._slot = 5; {_NEXT}watch.step(0)",
    "A note": f"fresh[len(fresh) - 1] = 1; {_NEXT}watch.step(0)",
    "A piece of the description": "watch.hear(0x7E); watch.hear(0x44); watch.step(0)",
    "A pass after the host has stopped asking": "watch.step(1)",
    "A frame for a host that does not read": f"usb.events = (); watch._slot = 5; {_NEXT}watch.step(0)",
}


def measure() -> Iterator[tuple[str, str]]:
    root = sites.nodes(sites.scenario(1000), "waterfill")[0]
    setup = _SETUP.format(fields=dict(root.fields))
    counts = snippets.count(list(_CASES.values()), setup)
    for title, instructions in zip(_CASES, counts, strict=True):
        yield title, f"{instructions / core.INSTRUCTIONS_A_MS:.2f} ms, {instructions:,} instructions"
    yield "Heap", f"{int(core.output_of(setup + 'print(HEAP)')) / 1024:.1f} KB"
    if max(counts) > LONGEST_CALL_MS * core.INSTRUCTIONS_A_MS:
        raise SystemExit(f"A pass of the watch takes over {LONGEST_CALL_MS} ms.")
