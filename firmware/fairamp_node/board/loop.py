"""A board's life: it runs its node on its own wires, and for a host whenever one says hello on USB.

Whatever ends the main loop takes the output to 0 A first. A node always starts afresh, with its quiet boot.
"""

import gc
import os
import sys

import machine
import micropython

from ..compat import TYPE_CHECKING, const
from ..config import Config, ConfigError
from ..tether import REPL, Tether, Usb
from ..ticks import Timer
from . import stored
from .delays import WATCHDOG_MS

if TYPE_CHECKING:
    from typing import Any

_RETRY_MS = const(5000)


def run(stay_at_repl: str) -> None:
    """Return only if there is no configuration. The way to the REPL is a reset, which ends the watchdog."""
    try:
        loop = Loop()
    except ConfigError as error:
        print("fairamp:", error, "- run fairamp flash again.")
        return
    loop.run()
    with open(stay_at_repl, "w"):
        pass
    machine.reset()


def _module(name: str) -> "Any":
    """Import a role's or a driver's module. A board has only those that its configuration names."""
    return __import__("fairamp_node.board." + name, None, None, ("",))


class Loop:
    def __init__(self) -> None:
        settings = stored.load()
        self._config = config = Config(settings["node"])
        self._wiring = settings["board"]
        del settings
        gc.collect()
        self._role = _module(config.role)
        self._usb = Usb()
        self._tether = Tether(config.name, config.role, self._role.NODE, self._usb)
        micropython.kbd_intr(-1)
        self._watchdog = machine.WDT(timeout=WATCHDOG_MS)

    def run(self) -> None:
        """Return when a host asks for the REPL."""
        while True:
            gc.collect()
            try:
                self._work()
            except Exception as error:
                sys.print_exception(error)
                if not self._wait_for_host():
                    continue
            if self._tether.serve(self._watchdog.feed) == REPL:
                return

    def _work(self) -> None:
        """Run the node until a host says hello."""
        driver = self._wiring["driver"]
        seed = int.from_bytes(os.urandom(2), "little")
        board = self._role.Board(
            self._config, self._wiring, driver and _module(driver), self._usb.now(), seed
        )
        self._usb.lock_heap()
        try:
            while not self._tether.hailed():
                self._watchdog.feed()
                if not board.step(self._usb.now()):
                    machine.idle()
        finally:
            self._usb.unlock_heap()
            board.stop()

    def _wait_for_host(self) -> bool:
        """Pause after a failure, and return whether a host has said hello meanwhile."""
        pause = Timer()
        pause.start(self._usb.now(), _RETRY_MS)
        while not pause.fired(self._usb.now()):
            self._watchdog.feed()
            if self._tether.hailed():
                return True
            machine.idle()
        return False
