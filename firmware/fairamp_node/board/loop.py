"""A board's life: it runs its node on its own wires, and for a host whenever one says hello on USB.

A host may also summon it to an update: the root on USB, and every other board on its bus up.
Whatever ends the main loop takes the output to 0 A first. A node always starts afresh, with its quiet boot.
"""

import gc
import os
import select
import sys

import machine
import micropython

from ..compat import TYPE_CHECKING, const
from ..config import Config, ConfigError
from ..ticks import elapsed
from ..wire.seal import taggers
from . import part, stored
from .clock import now_ms
from .delays import WATCHDOG_MS
from .update.messages import BEGIN

if TYPE_CHECKING:
    from typing import Any

_PACKAGE = "fairamp_node.board"
_HELLO = b"?fairamp"  # as the tether has it in every version
_SILENCE_MS = const(3600000)  # the quiet boot of a node that must stay silent. It restarts at half of that.
_TRIAL_MS = const(1000)  # for which new firmware must run its node before it may be confirmed
_START_MS = const(8000)  # to build the nodes, which offer nothing yet. A row of 16 takes about 3 s.
_RETRY_MS = const(5000)
_GARBAGE_BYTES = const(4096)  # Left for longer, the garbage of start-up would break up the free heap.
_SEED_SIZE = const(8)


def run(stay_at_repl: str, trial: "Any" = None) -> None:
    """Return only if there is no configuration. The way to the REPL is a reset, which ends the watchdog.

    `trial` is the timer by which main.py would undo an update. No update replaces main.py, so every version
    must take these arguments.
    """
    gc.threshold(_GARBAGE_BYTES)
    try:
        while not Loop(trial).live():
            gc.collect()
    except ConfigError as error:
        print("fairamp:", error, "- run fairamp flash again.")
        return
    with open(stay_at_repl, "w"):
        pass
    machine.reset()


class Loop:
    """It runs its node once. The next run reads the settings afresh, since a shared board uses them up."""

    def __init__(self, trial: "Any" = None) -> None:
        settings = stored.load()
        self._trial = trial
        # A node on trial grants nothing, so the old files need not wait out the leases of the new.
        self._silent = trial is not None or stored.RETIRED in os.listdir()
        if self._silent:
            for fields in settings["node"], settings["board"].get("alike", {}):
                fields["quiet_ms"] = _SILENCE_MS
        self._config = Config(settings["node"])
        self._wiring = settings["board"]
        if self._config.open:
            print("fairamp: this node has no key, so its link is open. Run fairamp flash again.")
        __import__(f"fairamp_node.{self._config.role}.node")  # from here, as nested imports use up the stack
        self._role = part("shared" if "chargers" in self._wiring else self._config.role)
        self._usb: Any = sys.stdin.buffer
        self._byte = bytearray(1)
        self._first = self._matched = 0  # The root's summons is the hello, but for its first byte.
        self._watch: Any = None  # on a root that runs its node
        self._poll = select.poll()
        self._poll.register(sys.stdin, select.POLLIN)
        self._poll.ipoll(0)  # The first call allocates.
        micropython.kbd_intr(-1)
        self._watchdog = machine.WDT(timeout=_START_MS)

    def live(self) -> bool:
        """Return whether a host has asked for the REPL."""
        return self._work() and self._serve()

    def _work(self) -> bool:
        """Run the node until a host calls, and return whether one has. After a failure, listen a while."""
        try:
            return self._run_node()
        except Exception as error:
            if self._trial:
                raise
            sys.print_exception(error)
        failed_at = now_ms()
        while elapsed(now_ms(), failed_at) < _RETRY_MS:
            if self._hailed():
                return True
            machine.idle()
        return False

    def _serve(self) -> bool:
        """Run the node for a host that repeats its hello, or else the updater. Return True for the REPL."""
        gc.collect()  # Deeper in the stack, a stale pointer could keep the node alive.
        if self._first == BEGIN:
            try:
                from .update.service import serve

                serve(self._config, self._wiring, self._trial, self._watchdog.feed)
            finally:
                machine.reset()  # Nothing else would give the updater's heap back.
        from .tether import REPL, Tether, Usb

        del sys.modules[_PACKAGE + ".tether"]  # Its heap is needed again once the host has left.
        delattr(sys.modules[_PACKAGE], "tether")
        tether = Tether(self._config.name, self._config.role, self._role.NODE, Usb())
        del self._config  # The host sends its own.
        return tether.serve(self._watchdog.feed) == REPL

    def _run_node(self) -> bool:
        driver = self._wiring["driver"] and part("drivers." + self._wiring["driver"])
        board = self._role.Board(self._config, self._wiring, driver, os.urandom(_SEED_SIZE))
        self._watchdog = machine.WDT(timeout=WATCHDOG_MS)
        taggers.clear()
        began = now_ms()
        up = board.node.up
        watch = None
        try:
            if self._config.role == "line" and not (self._config.address or self._silent):
                self._watch = watch = part("watch").Watch(self._config, board)
            micropython.heap_lock()
            while self._trial and elapsed(now_ms(), began) < _TRIAL_MS:
                self._watchdog.feed()
                if not board.step():
                    machine.idle()
            while not (self._hailed() or up.summoned):
                if self._silent and elapsed(now_ms(), began) > _SILENCE_MS // 2:
                    return False
                if not (board.step() or (watch is not None and watch.step(now_ms()))):
                    machine.idle()
        finally:
            micropython.heap_unlock()
            board.stop()
            self._watch = None
            if watch:
                watch.stop()
        if up.summoned:
            self._first = BEGIN
        return True

    def _hailed(self) -> bool:
        """Feed the watchdog, and take one byte from USB, so that a flood there cannot stall the node."""
        self._watchdog.feed()
        for event in self._poll.ipoll(0):
            if event[1] == select.POLLIN and self._usb.readinto(self._byte):
                byte = self._byte[0]
                if byte == _HELLO[0] or (byte == BEGIN and not self._config.address):
                    self._first = byte
                    self._matched = 1
                elif self._matched:
                    self._matched = self._matched + 1 if byte == _HELLO[self._matched] else 0
                if self._watch:
                    self._watch.hear(byte)
        if self._matched < len(_HELLO):
            return False
        self._matched = 0
        return True
