"""The layout of what frames carry: grants on the way down, and records and notes on the way up.

    grants   first:2, then a word for each slot from there. A word with its top bit set repeats the last
             grant that many more times.
    record   word:2 hold:2 [draws:2 or 6] [counted:2] [want:2 rank:2 claim:2 least why]
    note     line:2 readings:9 capacities:9 alarms children:8

A record's word has the slot in bits 0 to 9, the phases in 10 to 12, and three flags. Without draws, the car
draws its hold on each of its phases. One word of them is the draw on each phase that its top three bits name.
If those are 0, there is a word for each of A, B and C. `counted` is the part of the highest draw that is
within the offer. It is sent if the hold's top bit is set, and is otherwise all of that draw up to the hold.
`least` is in whole amps.
A note's currents are three bytes each, with a sign, and it has two bits for each child.
"""

from ..compat import Ints, const, micropython, ptr8, ptr16, ptr32
from .frames import put_word, word_at

# A record, unpacked into an array.
SLOT = const(0)
PHASES = const(1)
STUCK = const(2)
HOLD = const(3)
DRAW = const(4)  # on phase A, and then on B and C
COUNTED = const(7)
HAS_WANT = const(8)  # If 0, the rest is not sent.
WANT = const(9)
RANK = const(10)
CLAIM = const(11)
LEAST = const(12)
WHY = const(13)
FIELDS = const(14)

LONGEST_RECORD = const(20)
WINDOW = const(64)  # the most slots whose grants one poll has

NOTE_SIZE = const(29)
_READINGS_AT = const(2)
_CAPACITIES_AT = const(11)
_ALARMS_AT = const(20)
_CHILDREN_AT = const(21)

_SLOT_MASK = const(0x3FF)
_CURRENT_MASK = const(0x1FFF)
_STUCK_BIT = const(0x2000)
_DRAW_BIT = const(0x4000)
_WANT_BIT = const(0x8000)
_COUNTED_BIT = const(0x8000)  # in the hold
_REPEAT = const(0x8000)


@micropython.viper
def write_record(record: ptr32, draft: ptr8, at: int, limit: int) -> int:
    """Return the end, or 0 if that would be beyond the limit."""
    word = record[SLOT] | record[PHASES] << 10
    hold = record[HOLD]
    end = at + 4
    if record[STUCK]:
        word |= _STUCK_BIT
    draw = drawn = uneven = 0
    phase = 0
    while phase < 3:
        if record[DRAW + phase]:
            if drawn != 0 and record[DRAW + phase] != draw:
                uneven = 1
            draw = record[DRAW + phase]
            drawn |= 1 << phase
            if record[COUNTED] < draw and record[COUNTED] < record[HOLD]:
                hold |= _COUNTED_BIT
        phase += 1
    if not drawn:
        drawn = record[PHASES]
    if uneven != 0 or draw != record[HOLD] or drawn != record[PHASES]:
        word |= _DRAW_BIT
        end += 6 if uneven else 2
    counted_at = end
    if hold & _COUNTED_BIT:
        end += 2
    if record[HAS_WANT]:
        word |= _WANT_BIT
        end += 8
    if end > limit:
        return 0
    draft[at] = word & 0xFF
    draft[at + 1] = word >> 8
    draft[at + 2] = hold & 0xFF
    draft[at + 3] = hold >> 8
    phase = 0
    while uneven != 0 and phase < 3:
        draft[at + 4 + 2 * phase] = record[DRAW + phase] & 0xFF
        draft[at + 5 + 2 * phase] = record[DRAW + phase] >> 8
        phase += 1
    if word & _DRAW_BIT != 0 and uneven == 0:
        draft[at + 4] = draw & 0xFF
        draft[at + 5] = draw >> 8 | drawn << 5
    if hold & _COUNTED_BIT:
        draft[counted_at] = record[COUNTED] & 0xFF
        draft[counted_at + 1] = record[COUNTED] >> 8
    if word & _WANT_BIT:
        draft[end - 8] = record[WANT] & 0xFF
        draft[end - 7] = record[WANT] >> 8
        draft[end - 6] = record[RANK] & 0xFF
        draft[end - 5] = record[RANK] >> 8
        draft[end - 4] = record[CLAIM] & 0xFF
        draft[end - 3] = record[CLAIM] >> 8
        draft[end - 2] = record[LEAST] // 100
        draft[end - 1] = record[WHY]
    return end


@micropython.viper
def read_record(frame: ptr8, at: int, limit: int, record: ptr32) -> int:
    """Return the end, or 0 if no whole record lies before the limit."""
    end = at + 4
    if end > limit:
        return 0
    word = frame[at] | frame[at + 1] << 8
    hold = frame[at + 2] | frame[at + 3] << 8
    drawn = word >> 10 & 7
    draw = hold
    uneven = 0
    if word & _DRAW_BIT:
        end += 2
        if end > limit:
            return 0
        drawn = frame[at + 5] >> 5
        draw = frame[at + 4] | frame[at + 5] << 8
        uneven = 0 if drawn else 1
        end += 4 * uneven
    counted_at = end
    if hold & _COUNTED_BIT:
        end += 2
    if word & _WANT_BIT:
        end += 8
    if end > limit:
        return 0
    record[SLOT] = word & _SLOT_MASK
    record[PHASES] = word >> 10 & 7
    record[STUCK] = word >> 13 & 1
    record[HOLD] = hold & _CURRENT_MASK
    counted = phase = 0
    while phase < 3:
        if uneven:
            draw = frame[at + 4 + 2 * phase] | frame[at + 5 + 2 * phase] << 8
        record[DRAW + phase] = (draw & _CURRENT_MASK) * (uneven | drawn >> phase & 1)
        if record[DRAW + phase] > counted:
            counted = record[DRAW + phase]
        phase += 1
    if hold & _COUNTED_BIT:
        counted = frame[counted_at] | frame[counted_at + 1] << 8
    record[COUNTED] = counted if counted < record[HOLD] else record[HOLD]
    record[HAS_WANT] = word >> 15
    if word & _WANT_BIT:
        record[WANT] = frame[end - 8] | frame[end - 7] << 8
        record[RANK] = frame[end - 6] | frame[end - 5] << 8
        record[CLAIM] = frame[end - 4] | frame[end - 3] << 8
        record[LEAST] = frame[end - 2] * 100
        record[WHY] = frame[end - 1]
    return end


@micropython.viper
def write_grants(window: ptr16, draft: ptr8, at: int, limit: int) -> int:
    """Return the end. A window is the first slot, a count and the grants; the count falls to what fits."""
    draft[at] = window[0] & 0xFF
    draft[at + 1] = window[0] >> 8
    at += 2
    index = 2
    end = 2 + window[1]
    while index < end and at + 2 <= limit:
        word = window[index]
        repeats = 0
        while index > 2 and index < end and window[index] == window[index - 1]:
            repeats += 1
            index += 1
        if repeats:
            word = repeats | _REPEAT
        else:
            index += 1
        draft[at] = word & 0xFF
        draft[at + 1] = word >> 8
        at += 2
    window[1] = index - 2
    return at


@micropython.viper
def read_grants(frame: ptr8, at: int, limit: int, window: ptr16) -> int:
    """Fill a window, and return its count."""
    count = 0
    grant = 0
    window[0] = frame[at] | frame[at + 1] << 8
    at += 2
    while at + 2 <= limit:
        word = frame[at] | frame[at + 1] << 8
        at += 2
        repeats = 1
        if word & _REPEAT:
            repeats = word ^ _REPEAT
        else:
            grant = word
        while repeats > 0 and count < WINDOW:
            window[2 + count] = grant
            count += 1
            repeats -= 1
    window[1] = count
    return count


def write_note(note: bytearray, readings_ca: Ints, capacities_ca: Ints, alarms: int) -> None:
    """Begin a node's own note, in which every child answers."""
    put_word(note, 0, 0)
    for phase in range(3):
        _put_current(note, _READINGS_AT + 3 * phase, readings_ca[phase])
        _put_current(note, _CAPACITIES_AT + 3 * phase, capacities_ca[phase])
    note[_ALARMS_AT] = alarms
    for at in range(_CHILDREN_AT, NOTE_SIZE):
        note[at] = 0


def put_child(note: bytearray, child: int, state: int) -> None:
    note[_CHILDREN_AT + (child >> 2)] |= state << 2 * (child & 3)


def line_of(frame: bytearray, at: int) -> int:
    """Return whose note this is, among the sender's line nodes in depth-first order. The sender is 0."""
    return word_at(frame, at)


def put_line(frame: bytearray, at: int, line: int) -> None:
    put_word(frame, at, line)


def reading_of(note: bytearray, phase: int) -> int:
    return _current_at(note, _READINGS_AT + 3 * phase)


def capacity_of(note: bytearray, phase: int) -> int:
    return _current_at(note, _CAPACITIES_AT + 3 * phase)


def alarms_of(note: bytearray) -> int:
    return note[_ALARMS_AT]


def child_of(note: bytearray, child: int) -> int:
    return note[_CHILDREN_AT + (child >> 2)] >> 2 * (child & 3) & 3


def _put_current(note: bytearray, at: int, current_ca: int) -> None:
    note[put_word(note, at, current_ca)] = current_ca >> 16 & 0xFF


def _current_at(note: bytearray, at: int) -> int:
    return ((note[at + 2] ^ 0x80) - 0x80) << 16 | word_at(note, at)
