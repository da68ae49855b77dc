"""Open a rig by the name that a user gives it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from fairamp_hil.errors import RigError
from fairamp_hil.faults import Injector
from fairamp_hil.nodes import NodeSpec, Runtime
from fairamp_hil.rig import Frame, Rig


@contextmanager
def open_rig(
    name: str,
    specs: Sequence[NodeSpec],
    time_us: int,
    *,
    injector: Injector | None = None,
    every_cycle: bool = False,
    trace: Callable[[Frame], None] | None = None,
    realtime: bool = False,
) -> Iterator[Rig]:
    """Boot the nodes at `time_us`, and let go of them afterwards."""
    if name != "virtual" or realtime:
        raise RigError(f'--rig: "{name}" is unknown.')
    yield Rig(specs, time_us, Runtime(), injector=injector, every_cycle=every_cycle, trace=trace)
