"""Play a tape to its node on the counted core, and check that it puts out all that it did on CPython."""

import ast
import json
from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.chip import core
from bench.chip.tape import CALL, END, PROFILED_CALL, Tape, decode

_PLAYER = Path(__file__).with_name("player.py").read_text("utf-8")


class Boot(NamedTuple):
    config_instructions: int
    node_instructions: int
    heap_bytes: int  # the node and its modules, without the board's loop and drivers


class Function(NamedTuple):
    """A row of a profile, in instructions. A built-in counts towards its caller."""

    name: str
    calls: int
    worst: int
    inclusive: int
    exclusive: int


@dataclass(frozen=True, eq=False)
class Replay:
    tape: Tape
    instructions: NDArray[np.int64]  # of each of the tape's calls, with the look-up of its method
    boots: list[Boot]
    profile: list[Function]  # the most exclusive instructions first

    def by_method(self) -> dict[str, NDArray[np.intp]]:
        """Return the indices of each method's calls, the dearest first."""
        order = np.argsort(-self.instructions, kind="stable")
        methods = np.array([call.method for call in self.tape.calls])[order]
        return {str(method): order[methods == method] for method in np.unique(methods)}


def replay(tape: Tape, profiled: Container[int] = ()) -> Replay:
    """`profiled` has the indices of the calls to profile. That leaves their counts as they are."""
    operations = [
        call.before
        + tape.operation(
            PROFILED_CALL if index in profiled else CALL, call.method, len(call.arguments), *call.arguments
        )
        for index, call in enumerate(tape.calls)
    ]
    files = {
        "tape": b"".join(operations) + tape.since_call + bytes([END]),
        "main.mpy": core.compiled("player.py", _PLAYER),
        "given.mpy": core.compiled("given.py", _given(tape)),
    }
    with core.run(files) as (done, folder):
        if not (folder / "counts").exists():
            raise core.ChipError(f"{tape.spec.name} does not start:\n{done.stdout or done.stderr}")
        instructions = np.fromfile(folder / "counts", "<u4").astype(np.int64)
        _compare(tape, len(instructions), (folder / "outputs").read_bytes())
    if done.returncode:
        raise core.ChipError(f"{_place(tape, len(instructions))} failed:\n{done.stdout or done.stderr}")
    rows = [ast.literal_eval(line) for line in done.stdout.splitlines() if line.startswith("('")]
    boots = [Boot(*row[1:]) for row in rows if row[0] == "boot"]
    profile = [Function(*row[1:]) for row in rows if row[0] == "function"]
    return Replay(tape, instructions, boots, sorted(profile, key=lambda function: -function.exclusive))


def describe(tape: Tape, index: int) -> str:
    call = tape.calls[index]
    arguments = (each.hex() if isinstance(each, bytes) else str(each) for each in call.arguments)
    shown = ", ".join(text if len(text) <= 48 else f"{text[:45]}..." for text in arguments)
    time_ms = tape.time_ms(index)
    return f"call {index}, {call.method}({shown})" + (
        "" if time_ms is None else f" at {time_ms / 1000:.3f} s"
    )


def _given(tape: Tape) -> str:
    values = {
        "MODULE": tape.kind.__module__,
        "CLASS": tape.kind.__name__,
        "BOOTS": tuple(tape.boots),
        "NAMES": tuple(tape.names),
        "PORTS": tape.ports,
        "WATCHED": tape.watched,
    }
    fields = json.loads(json.dumps(dict(tape.spec.fields)))  # as a board reads them
    return (
        "".join(f"{name} = {value!r}\n" for name, value in values.items()) + f"fields = lambda: {fields!r}\n"
    )


def _compare(tape: Tape, count: int, outputs: bytes) -> None:
    labels = ("result", *tape.watched, *tape.ports)
    at = 0
    for index, call in enumerate(tape.calls[:count]):
        if not outputs.startswith(call.outputs, at):
            given, expected = (
                dict(zip(labels, decode(data, len(labels)), strict=False))
                for data in (outputs[at:], call.outputs)
            )
            raise core.ChipError(f"{_place(tape, index)} gave {given}, and on CPython {expected}")
        at += len(call.outputs)


def _place(tape: Tape, index: int) -> str:
    return f"{tape.spec.name}, {describe(tape, index) if index < len(tape.calls) else 'after its last call'}"
