"""AES-128 encryption of one block (FIPS 197), for a MicroPython that was built without `cryptolib`.

It is slow, and for tests alone. Like the real one, it allocates only in its constructor.
"""

_TWICE = bytes((byte << 1 ^ 0x11B * (byte >> 7)) for byte in range(256))
_SHIFTED = bytes(5 * index % 16 for index in range(16))
_mixed = bytearray(16)


def _substitutions():
    powers = [1]
    while len(powers) < 255:
        powers.append(powers[-1] ^ _TWICE[powers[-1]])
    box = bytearray([0x63] * 256)
    for exponent, value in enumerate(powers):
        inverse = powers[-exponent]
        spread = inverse ^ inverse << 1 ^ inverse << 2 ^ inverse << 3 ^ inverse << 4
        box[value] = (spread ^ spread >> 8 ^ 0x63) & 0xFF
    return box


_BOX = _substitutions()


class aes:
    def __init__(self, key, mode):
        assert len(key) == 16 and mode == 1
        keys = self._keys = bytearray(key)
        constant = 1
        while len(keys) < 176:
            word = keys[-4:]
            if len(keys) % 16 == 0:
                word = (_BOX[word[1]] ^ constant, _BOX[word[2]], _BOX[word[3]], _BOX[word[0]])
                constant = _TWICE[constant]
            for byte in word:
                keys.append(keys[-16] ^ byte)

    def encrypt(self, block, out):
        for index in range(16):
            out[index] = block[index] ^ self._keys[index]
        for number in range(1, 11):
            _round(out, self._keys, 16 * number)


def _round(state, keys, at):
    for index in range(16):
        _mixed[index] = _BOX[state[_SHIFTED[index]]]
    if at < 160:
        for index in range(0, 16, 4):
            _mix_column(index)
    for index in range(16):
        state[index] = _mixed[index] ^ keys[at + index]


def _mix_column(at):
    column = _mixed
    first = column[at]
    total = first ^ column[at + 1] ^ column[at + 2] ^ column[at + 3]
    column[at] ^= total ^ _TWICE[first ^ column[at + 1]]
    column[at + 1] ^= total ^ _TWICE[column[at + 1] ^ column[at + 2]]
    column[at + 2] ^= total ^ _TWICE[column[at + 2] ^ column[at + 3]]
    column[at + 3] ^= total ^ _TWICE[column[at + 3] ^ first]
