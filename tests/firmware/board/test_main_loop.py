"""The flashed files, on MicroPython and in real time, with only `machine` replaced."""

import os
import platform
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import pytest
import serial

from fairamp.model.boards import keys, plan_installation
from fairamp.model.network import build_network
from fairamp.model.readers import default_sessions, load_feeder
from fairamp.model.settings import Settings
from fairamp_hil.flashing import bundle
from fairamp_hil.flashing.flash import Board
from fairamp_hil.remote import link
from fairamp_hil.standin_hardware import StandIn

SITE = """
supply = { amps = 32 }
chargers = { bench = { amps = 16 }, wall = { amps = 16 } }
sessions = { bench = { arrival = "18:00", kwh = 10 }, wall = { arrival = "18:00", kwh = 10 } }
"""
BOARDS = """
modbus_unit = 7
ct_amps = 100
nodes.bench.charger = "pilot"
"""
ARCHITECTURE = "x64" if platform.machine() == "x86_64" else None
PILOT, SENSE, DIRECTION = 15, 26, 2
STEADY, STATE_C = 0xFFFF, 49151


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


class Bench:
    def __init__(self, folder, stack, meter=None, boards=""):
        (folder / "site.toml").write_text(SITE)
        (folder / "boards.toml").write_text(BOARDS + boards)
        feeder = load_feeder(str(folder / "site.toml"))
        self.site = plan_installation(
            build_network(feeder),
            default_sessions(feeder, 0),
            settings=Settings(car_delay_s=0),
            boards=folder / "boards.toml",
            meter=meter,
        )
        self.site = replace(self.site, plan=keys.with_keys(self.site.plan, keys.Secret.generate()))
        self._folder = folder
        self._stack = stack

    def start(self, name, uarts=None, spoil=None):
        files = self.site.bundle(self.site.node(name), Board("linux", "", ARCHITECTURE))
        if spoil:
            files["main.py"] = files["main.py"].replace(b"1500", b"0")  # Do not wait for Ctrl-C.
            spoil(files)
        bundle.write(files, self._folder / name)
        return self._stack.enter_context(StandIn(self._folder / name, uarts))

    def console(self, board):
        """Open a board's port, and keep what it has printed so far, which pyserial would discard."""
        descriptor = os.open(board.port, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        self._stack.callback(os.close, descriptor)
        printed = bytearray()

        def so_far():
            with suppress(BlockingIOError):
                printed.extend(os.read(descriptor, 4096))
            return bytes(printed)

        return so_far


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.mark.slow_except("sdm630")
@pytest.mark.parametrize("meter", ["sdm630", "em340"])
def test_root_reads_its_modbus_meter_with_the_heap_locked(tmp_path, device, stack, meter):
    bench = Bench(tmp_path, stack, meter=meter)
    device.inputs = {0: 0x4366, 6: 0x4148, 12: 0xC500}
    console = bench.console(bench.start("supply", {1: [device.descriptor]}))
    for device.fault in (None, "crc", "exception"):
        device.requests.clear()
        wait_for(lambda: len(device.requests) >= 2)
    assert console() == b""


@pytest.mark.slow
def test_amtron_is_set_up_and_read_with_the_heap_locked(tmp_path, device, stack):
    bench = Bench(tmp_path, stack, boards='nodes.wall.charger = "amtron"')
    device.table, device.inputs = 3, {0: 0x103, 0x030E: 1, 0x0100: 5, 0x0500: 0x4148, 0x0506: 0x4366}
    console = bench.console(bench.start("wall", {1: [device.descriptor]}, spoil=eager))
    wait_for(lambda: device.requests.count((0x0100, None)) >= 2)
    assert (device.holdings[0x0302], console()) == (16, b"")


# A node that offers 16 A whatever it hears, and soon fails if there is a file "crash".
EAGER_NODE = b"""
import os
class ChargerNode:
    limit_ma = 16000
    wakes = 0
    def __init__(self, config, now, seed):
        self.up = self
        self.frame = self.draft = b''
        self.pending = self.steps = self.drawing = self.summoned = 0
        self.crashes = "crash" in os.listdir()
    def sense(self, state, a_ma, b_ma, c_ma, now):
        self.drawing = a_ma
    def feel(self, volts, now): pass
    def receive_up(self, data, count, now): pass
    def step(self, now):
        if self.crashes and self.drawing:
            self.steps += 1
            assert self.steps < 200
        return 1
"""


def eager(files):
    del files["fairamp_node/charger/node.mpy"]
    files["fairamp_node/charger/node.py"] = EAGER_NODE


def test_tethered_board_offers_its_real_car_nothing(tmp_path, stack):
    board = Bench(tmp_path, stack).start("bench", spoil=eager)
    board.apply(SENSE, STATE_C)
    wait_for(lambda: board.duty(PILOT) not in (0, STEADY))
    with link.Link.open(board.port) as host:
        host.hello()
        assert board.duty(PILOT) == STEADY
        host.leave()
    wait_for(lambda: board.duty(PILOT) != STEADY)


def test_pilot_signal_that_outlasts_a_reset_is_stopped_before_anything_else(tmp_path, stack):
    bench = Bench(tmp_path, stack)
    board = bench.start("bench", spoil=lambda files: files.update({"fairamp.repl": b""}))
    console = bench.console(board)
    wait_for(lambda: b">>> " in console())
    (tmp_path / "bench" / "fairamp.cfg").unlink()  # Not even that is needed.
    with serial.Serial(board.port) as port:
        port.write(b"from machine import *; PWM(Pin(15), 1000, 9000); Pin(2, Pin.OUT, value=1)\r")
        wait_for(lambda: (board.duty(PILOT), board.duty(DIRECTION)) == (9000, STEADY))
        port.write(b"WDT(1)\r")
        wait_for(lambda: (board.resets, board.duty(PILOT), board.duty(DIRECTION)) == (1, 0, 0))


def test_exception_takes_the_charger_to_0_a_and_a_host_can_still_tether_it(tmp_path, stack):
    bench = Bench(tmp_path, stack)
    board = bench.start("bench", spoil=lambda files: eager(files) or files.update(crash=b""))
    board.apply(SENSE, STATE_C)
    console = bench.console(board)
    wait_for(lambda: b"Error" in console())
    assert board.duty(PILOT) == STEADY
    assert link.identify(board.port).name == "bench"


def test_missing_damaged_or_newer_configuration_starts_nothing(tmp_path, stack):
    def edit(old, new):
        return lambda files: files.update({"fairamp.cfg": files["fairamp.cfg"].replace(old, new)})

    cases = {
        "bench": (edit(b"16000", b"76000"), b"damaged"),
        "wall": (lambda files: files.pop("fairamp.cfg"), b"missing"),
        "supply": (edit(b"fairamp 1", b"fairamp 2"), b"another format"),
    }
    bench = Bench(tmp_path, stack)
    for name, (spoil, cause) in cases.items():
        board = bench.start(name, spoil=spoil)
        console = bench.console(board)
        wait_for(lambda console=console: b">>> " in console())
        assert cause in console()
        assert board.duty(PILOT) == 0


def test_node_that_0_1_0_configured_says_that_its_link_is_open(tmp_path, stack):
    old = Path(__file__).parents[2] / "released" / "55a9e68" / "flashed" / "bay1" / "fairamp.cfg"
    bench = Bench(tmp_path, stack)
    board = bench.start("wall", spoil=lambda files: files.update({"fairamp.cfg": old.read_bytes()}))
    console = bench.console(board)
    wait_for(lambda: b"its link is open" in console())
    assert link.identify(board.port).name == "bay1"
