"""What a host that watches costs the root of 1,000 chargers, on the Cortex-M0+. Over the limit, it fails."""

from collections.abc import Iterator

from bench.chip import core, sites, snippets
from fairamp_hil.virtual.chip import INSTRUCTIONS_A_MS, LONGEST_CALL_MS

# The core has no USB, files, clock or UARTs, so Python stands in for their C functions.
_SETUP = """
import gc, sys
class Port:
    POLLOUT = OUT = IN = PULL_UP = 4
    events = ((0, 4),)
    def __call__(self, *_, **__): return self
    def ipoll(self, wait): return self.events
    def write(self, wire, count): return count
    def seek(self, at): pass
    def readinto(self, piece): return len(piece)
    def any(self): return 0
usb = Port()
usb.stdout = usb.buffer = usb.poll = usb.register = usb.Pin = usb.UART = usb
usb.ticks_ms = usb.ticks_us = usb.ticks_diff = usb.any
for name in ("select", "machine", "time"):
    sys.modules[name] = usb
from fairamp_node.board.line import Board
from fairamp_node.config import Config
config = Config({fields!r})
link = dict(uart=0, tx=0, rx=1, direction=2, baud=115200, parity=None)
board = Board(config, dict(down=link), None, bytes(8))
gc.collect()
before = gc.mem_alloc()
from fairamp_node.board import watch as module
module.sys, module.open = usb, lambda *_: usb
watch = module.Watch(config, board)
gc.collect()
HEAP = gc.mem_alloc() - before
fresh = board.node.notes._fresh
"""
_NEXT = "watch.hear(0x7E); watch.hear(0x4E); "
_CASES = {
    "The main loop's own part of a pass": "board.step()",
    "The watch's part, with no host": "watch.step(0)",
    "Five chargers": f"watch._slot = 5; {_NEXT}watch.step(0)",
    "A note": f"fresh[len(fresh) - 1] = 1; {_NEXT}watch.step(0)",
    "A piece of the description": "watch.hear(0x7E); watch.hear(0x44); watch.step(0)",
    "With a host that has stopped asking": "watch.step(1)",
    "A frame for a host that does not read": f"usb.events = (); watch._slot = 5; {_NEXT}watch.step(0)",
}


def measure() -> Iterator[tuple[str, str]]:
    root = sites.Site(1000).install()[0].plan.nodes[0]
    setup = _SETUP.format(fields=dict(root.fields))
    counts = snippets.count(list(_CASES.values()), setup)
    for title, instructions in zip(_CASES, counts, strict=True):
        yield title, f"{instructions / INSTRUCTIONS_A_MS:.2f} ms, {instructions:,} instructions"
    yield "Heap", f"{int(core.output_of(setup + 'print(HEAP)')) / 1024:.1f} KB"
    if max(counts) > LONGEST_CALL_MS * INSTRUCTIONS_A_MS:
        raise SystemExit(f"A pass of the watch takes over {LONGEST_CALL_MS} ms.")
