import os
import signal
import socket

import pytest

from command import exit_status
from fairamp_hil.errors import RigError
from fairamp_hil.nodes import NodeSpec
from fairamp_hil.remote import link
from fairamp_hil.remote.link import Link, SilenceError, identify, to_repl
from fairamp_hil.remote.processes import start_processes
from fairamp_node.board import tether
from hil.tethered import board, board_on, plan_of, terminal, write_site

ESP32_RING = 260
SEED = bytes(range(8))


@pytest.fixture
def root(tmp_path):
    return plan_of(write_site(tmp_path)).nodes[0].fields


@pytest.fixture
def large_root(root):
    sizes = {"phases": [7] * 1000, "most_ma": [32000] * 1000, "claims": [100] * 1000, "children": [40] * 25}
    return {**root, **sizes, "lines": [5] * 25, "child_keys": ["ab" * 16] * 25, "spacing_ms": 0}


def test_a_board_gives_its_name_and_goes_back_to_its_main_loop():
    with board("Süd 1", "line") as (port, process):
        identity = identify(port)
        assert (identity.name, identity.role, identity.is_current) == ("Süd 1", "line", True)
        assert process.wait(30) == tether.LEAVE


def test_a_board_that_is_still_booting_and_prints_text_is_waited_for():
    booting = "print('rst:0x1 (POWERON_RESET)\\0 boot'); sys.stdin.buffer.read(17); print('>>> ', end='')"
    with board("bay1", quirk=booting) as (port, _):
        assert identify(port).name == "bay1"


def test_a_board_can_be_sent_to_the_repl():
    with board("bay1") as (port, process):
        assert exit_status("board", "--repl", port) == 0
        assert process.wait(30) == tether.REPL


def test_a_hello_has_no_byte_that_a_repl_acts_on():
    with terminal() as (inside, port):
        assert to_repl(port, patience_s=0.05) is None
        hello = inside.read(100)
    assert tether.MAGIC in hello
    assert not set(hello) & set(b"\1\2\3\4\5\r\n")


def test_closing_a_port_does_not_reset_an_esp32_on_windows():
    class Bridge:
        """Its circuit holds the chip in reset while RTS is set and DTR is not."""

        rts = dtr = True
        resets = 0

        def __setattr__(self, line, level):
            vars(self)[line] = level
            vars(self)["resets"] = self.resets + (self.rts and not self.dtr)

        def close(self):
            self.dtr = False
            self.rts = False

    bare, linked = Bridge(), Bridge()
    bare.close()
    Link(linked, "COM3").close()
    assert (bare.resets, linked.resets) == (1, 0)


def test_a_port_may_be_any_pyserial_url(root):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"socket://127.0.0.1:{server.getsockname()[1]}"
        with Link.open(url) as opened, server.accept()[0] as far_end, board_on(far_end, "supply", "line"):
            assert opened.hello().name == "supply"
            assert opened.boot(root, 0, SEED, realtime=False).heap_bytes > 0


def test_a_new_host_takes_over_from_one_that_left_without_a_word(root):
    with board("supply", "line") as (port, _):
        for _ in range(2):
            with Link.open(port) as opened:
                opened.hello()
                assert opened.boot(root, 0, SEED, realtime=False).heap_bytes > 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"name": "garage"}, "this is line supply, not line garage"), ({"lease_ms": 1}, "lease_ms must be")],
)
def test_a_board_refuses_a_configuration_that_is_not_for_it(root, change, cause):
    with board("supply", "line") as (port, _), Link.open(port) as opened:
        opened.hello()
        with pytest.raises(RigError, match=f"{port}: .*{cause}"):
            opened.boot({**root, **change}, 0, SEED, realtime=False)


def test_a_stalled_board_is_sent_no_more_than_its_input_ring_holds(large_root, monkeypatch):
    with (
        terminal() as (inside, port),
        board_on(inside, "supply", "line") as process,
        Link.open(port) as opened,
    ):
        opened.hello()
        opened.boot(large_root, 0, SEED, realtime=False)
        process.send_signal(signal.SIGSTOP)
        os.waitpid(process.pid, os.WUNTRACED)
        monkeypatch.setattr(link, "PATIENCE_S", 0.1)
        with pytest.raises(SilenceError, match="has not answered"):
            opened.boot(large_root, 0, SEED, realtime=False)
        assert 0 < len(inside.read(4096)) <= ESP32_RING


def test_a_line_node_over_1000_chargers_fits_the_heap_of_a_process(large_root):
    with start_processes([NodeSpec("supply", None, large_root)]) as links:
        for _ in range(2):
            assert links["supply"].boot(large_root, 0, SEED, realtime=False).heap_bytes > 0


def test_a_port_that_cannot_be_used_is_named_with_the_cause(tmp_path):
    with pytest.raises(RigError, match="ttyACM9: there is no such port"):
        identify(str(tmp_path / "ttyACM9"))
    with pytest.raises(RigError, match="pigeon://1: the port cannot be opened"):
        identify("pigeon://1")
    with pytest.raises(RigError, match="the port cannot be opened"):
        identify(str(write_site(tmp_path)))
    with terminal() as (_, port):
        with Link.open(port), pytest.raises(RigError, match=f"{port}: the port is busy"):
            identify(port)
        with pytest.raises(SilenceError, match=f"{port}: no node answers"):
            identify(port, patience_s=0.05)
