"""`fairamp_node.wire.tags` for mypyc, where calls into `cryptography` would take a quarter of a run.

This AES (FIPS 197) looks up tables, so its time depends on its key. It serves only emulated links.
"""

from librt.vecs import vec
from mypy_extensions import i64

KEY_SIZE = 16
TAG_SIZE = 4

_WORD = 0xFFFFFFFF
_SUBKEYS_AT = 44  # after the round keys


def _twice(byte: int) -> int:
    return byte << 1 ^ 0x11B * (byte >> 7)


def _tables() -> vec[i64]:
    """Return what each byte of a column adds to the next round's, by its row, and then the S-box."""
    powers = vec[i64]([1] * 256)
    for exponent in range(255):
        powers[exponent + 1] = powers[exponent] ^ _twice(powers[exponent])
    tables = vec[i64]([0] * 1280)
    for exponent in range(256):
        byte = powers[exponent] if exponent < 255 else 0
        spread = powers[255 - exponent] if exponent < 255 else 0  # from its inverse
        spread ^= spread << 1 ^ spread << 2 ^ spread << 3 ^ spread << 4
        tables[1024 + byte] = boxed = (spread ^ spread >> 8 ^ 0x63) & 0xFF
        word = _twice(boxed) << 24 | boxed << 16 | boxed << 8 | _twice(boxed) ^ boxed
        for row in range(4):
            tables[256 * row + byte] = word
            word = word >> 8 | (word & 0xFF) << 24
    return tables


_TABLES = _tables()


def _boxed(a: int, b: int, c: int, d: int) -> int:
    """Return a column of the S-box's bytes, for one row of each of four columns."""
    box = _TABLES
    high = box[1024 + (a >> 24)] << 8 | box[1024 + (b >> 16 & 0xFF)]
    return high << 16 | box[1024 + (c >> 8 & 0xFF)] << 8 | box[1024 + (d & 0xFF)]


def _encrypted(keys: vec[i64], a: int, b: int, c: int, d: int) -> tuple[i64, i64, i64, i64]:
    t = _TABLES
    a, b, c, d = a ^ keys[0], b ^ keys[1], c ^ keys[2], d ^ keys[3]
    at: int = 4
    while at < 40:
        a, b, c, d = (
            t[a >> 24 & 255] ^ t[256 + (b >> 16 & 255)] ^ t[512 + (c >> 8 & 255)] ^ t[768 + (d & 255)],
            t[b >> 24 & 255] ^ t[256 + (c >> 16 & 255)] ^ t[512 + (d >> 8 & 255)] ^ t[768 + (a & 255)],
            t[c >> 24 & 255] ^ t[256 + (d >> 16 & 255)] ^ t[512 + (a >> 8 & 255)] ^ t[768 + (b & 255)],
            t[d >> 24 & 255] ^ t[256 + (a >> 16 & 255)] ^ t[512 + (b >> 8 & 255)] ^ t[768 + (c & 255)],
        )
        a, b, c, d = a ^ keys[at], b ^ keys[at + 1], c ^ keys[at + 2], d ^ keys[at + 3]
        at += 4
    a, b, c, d = _boxed(a, b, c, d), _boxed(b, c, d, a), _boxed(c, d, a, b), _boxed(d, a, b, c)
    return a ^ keys[40], b ^ keys[41], c ^ keys[42], d ^ keys[43]


def _word(data: bytearray, at: int, count: int) -> int:
    """Return four bytes of a message, which is padded from `count` on."""
    if at + 4 <= count:
        return i64(data[at]) << 24 | i64(data[at + 1]) << 16 | i64(data[at + 2]) << 8 | data[at + 3]
    word: int = 0
    for index in range(at, at + 4):
        word = word << 8 | (data[index] if index < count else 0x80 if index == count else 0)
    return word


class Tagger:
    def __init__(self, key: bytes) -> None:
        self._keys = keys = vec[i64]([0] * (_SUBKEYS_AT + 8))
        constant: int = 1
        for at in range(4):
            keys[at] = _word(bytearray(key), 4 * at, KEY_SIZE)
        for at in range(4, _SUBKEYS_AT):
            word = keys[at - 1]
            if at % 4 == 0:
                word = word << 8 & _WORD | word >> 24
                word = _boxed(word, word, word, word) ^ constant << 24
                constant = _twice(constant)
            keys[at] = keys[at - 4] ^ word
        a, b, c, d = _encrypted(keys, 0, 0, 0, 0)
        for at in range(_SUBKEYS_AT, _SUBKEYS_AT + 8, 4):
            a, b, c, d = a << 1 | b >> 31, b << 1 | c >> 31, c << 1 | d >> 31, d << 1 ^ 0x87 * (a >> 31)
            a, b, c, d = a & _WORD, b & _WORD, c & _WORD, d & _WORD
            keys[at], keys[at + 1], keys[at + 2], keys[at + 3] = a, b, c, d

    def sign(self, data: bytearray, count: int) -> None:
        tag = self._tag(data, count)
        data[count], data[count + 1] = tag >> 24, tag >> 16 & 0xFF
        data[count + 2], data[count + 3] = tag >> 8 & 0xFF, tag & 0xFF

    def verify(self, data: bytearray, count: int) -> bool:
        return count >= 0 and self._tag(data, count) == _word(data, count, count + TAG_SIZE)

    def _tag(self, data: bytearray, count: int) -> int:
        keys = self._keys
        a = b = c = d = at = i64(0)
        while True:
            a, b = a ^ _word(data, at, count), b ^ _word(data, at + 4, count)
            c, d = c ^ _word(data, at + 8, count), d ^ _word(data, at + 12, count)
            at += 16
            if at >= count:
                at = _SUBKEYS_AT if at == count else _SUBKEYS_AT + 4
                a, b, c, d = a ^ keys[at], b ^ keys[at + 1], c ^ keys[at + 2], d ^ keys[at + 3]
                return _encrypted(keys, a, b, c, d)[0]
            a, b, c, d = _encrypted(keys, a, b, c, d)
