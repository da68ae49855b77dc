"""Which real cars charge when there is not enough for all: the lowest ranks, for as long as they fit.

A car that this node admits may still have to wait for a turn further up. It then takes no part in the rule,
so that the others get this line's capacity, and its want goes up whole. A car that takes nothing has no
claim, and is offered only what the others leave.
"""

from ..compat import const, micropython, ptr16, ptr32
from ..slots import ALLOWED, CLAIM, FLAGS, LEAST, OUT, PHASES, RANK, ROW, STUCK, TRIAL, WAITING, WANT

ROOM_BIAS = const(0x1000000)  # keeps a room that is overdrawn above 0


@micropython.viper
def sort_some(table: ptr16, order: ptr16, at: int, count: int, moves: int) -> int:
    """Sort by insertion, since ranks change slowly. Stop after about so many moves, and return where."""
    while at < count and moves > 0:
        slot = order[at]
        rank = table[slot * ROW + RANK]
        to = at
        while to > 0 and table[order[to - 1] * ROW + RANK] > rank:
            order[to] = order[to - 1]
            to -= 1
        order[to] = slot
        moves -= at - to + 1
        at += 1
    return at


@micropython.viper
def admit(table: ptr16, order: ptr16, at: int, end: int, rooms: ptr32, slack: int, waits: int) -> int:
    """Clear the trial share of each car that must wait. One that is charging may use the slack."""
    while at < end:
        row = order[at] * ROW
        at += 1
        if not table[row + TRIAL]:
            continue
        least = table[row + LEAST]
        phases = table[row + PHASES]
        need = least + ROOM_BIAS - (slack if table[row + OUT] else 0)
        if (
            (phases & 1 != 0 and rooms[0] < need)
            or (phases & 2 != 0 and rooms[1] < need)
            or (phases & 4 != 0 and rooms[2] < need)
        ):
            table[row + TRIAL] = 0
            continue
        rooms[0] = rooms[0] - least * (phases & 1)
        rooms[1] = rooms[1] - least * (phases >> 1 & 1)
        rooms[2] = rooms[2] - least * (phases >> 2)
        if waits != 0 and table[row + ALLOWED] == 0:
            table[row + TRIAL] = 0
            table[row + FLAGS] = table[row + FLAGS] | WAITING
    return 0


@micropython.viper
def hand_out_rest(table: ptr16, order: ptr16, at: int, end: int, rooms: ptr32) -> int:
    while at < end:
        row = order[at] * ROW
        at += 1
        if table[row + CLAIM] != 0 or table[row + FLAGS] & STUCK != 0:
            continue
        phases = table[row + PHASES]
        share = table[row + WANT] + ROOM_BIAS
        if phases & 1 != 0 and rooms[0] < share:
            share = rooms[0]
        if phases & 2 != 0 and rooms[1] < share:
            share = rooms[1]
        if phases & 4 != 0 and rooms[2] < share:
            share = rooms[2]
        share -= ROOM_BIAS
        if share >= table[row + LEAST]:
            table[row + TRIAL] = share
            rooms[0] = rooms[0] - share * (phases & 1)
            rooms[1] = rooms[1] - share * (phases >> 1 & 1)
            rooms[2] = rooms[2] - share * (phases >> 2)
    return 0
