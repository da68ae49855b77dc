"""The counted calls beside the limit on a call, and beside what the virtual rig charges for them."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from bench.chip.replay import Replay, describe
from bench.chip.tape import Call
from fairamp_hil.virtual import chip

MOST_OVERCHARGE = 1.5  # of all a site's calls together

# No board skips. The rig charges `sent` as a part of the step that made the frame.
_UNCHARGED = ("skip", "sent")


def modelled(played: Replay) -> NDArray[np.int64]:
    """Return what the rig charges for each call."""
    return np.array([_instructions(call, played.tape.spec.is_charger) for call in played.tape.calls])


def dearest(played: Replay) -> tuple[int, str, str]:
    """Return the instructions, the node and the method of the dearest call that a board would make."""
    return max(
        (int(played.instructions[indices[0]]), played.tape.spec.name, method)
        for method, indices in played.by_method().items()
        if method != "skip"
    )


def overcharge(replays: Sequence[Replay]) -> float:
    charged = sum(modelled(played).sum() for played in replays)
    made = (played.instructions[[call.method != "skip" for call in played.tape.calls]] for played in replays)
    return float(charged / sum(counts.sum() for counts in made))


def faults(replays: Sequence[Replay]) -> Iterator[str]:
    for played in replays:
        instructions, name, _ = dearest(played)
        if instructions > chip.LONGEST_CALL_MS * chip.INSTRUCTIONS_A_MS:
            call = describe(played.tape, int(np.argmax(played.instructions == instructions)))
            yield f"{name}'s {call} takes {instructions:,} instructions, over {chip.LONGEST_CALL_MS} ms"
        charged = modelled(played)
        short = np.where(charged > 0, played.instructions - charged, 0)
        index = int(short.argmax())
        if short[index] > 0:
            yield (
                f"the model is {short[index]:,} instructions short of {name}'s "
                f"{describe(played.tape, index)}, whose effort is {played.tape.calls[index].effort:,}"
            )
    if (ratio := overcharge(replays)) > MOST_OVERCHARGE:
        yield f"the model charges {ratio:.2f} times the counts"


def _instructions(call: Call, is_charger: bool) -> int:
    if call.method in _UNCHARGED:
        return 0
    heard = call.arguments[0][: call.arguments[1]] if call.method.startswith("receive") else b""
    if call.method == "step":
        fixed = chip.CHARGER_STEP if is_charger else chip.CUT if chip.is_cut(call.sent) else chip.STEP
    elif call.method == "receive_up":
        fixed = chip.from_above(heard)
    else:
        fixed = chip.REPORT if heard else chip.INPUT
    return chip.instructions(fixed, len(heard), len(call.sent), call.effort)
