"""Faults planted in the firmware, which the emulator must catch. Each patches one method."""

from fairamp_node.line.node import LineNode
from fairamp_node.uplink import Uplink


def lease_never_expires(monkeypatch):
    monkeypatch.setattr(Uplink, "lapse", lambda _: None)


def stale_meter_is_trusted(monkeypatch):
    step = LineNode.step

    def step_as_if_just_read(node, now):
        if node._fresh.armed:
            node._fresh.start(now, node._config.stale_ms)
        return step(node, now)

    monkeypatch.setattr(LineNode, "step", step_as_if_just_read)


def meter_reads_nothing(monkeypatch):
    measure = LineNode.measure
    monkeypatch.setattr(LineNode, "measure", lambda node, a_ma, b_ma, c_ma, now: measure(node, 0, 0, 0, now))
