import json
import random

import pytest

from fairamp_node.wire.tags import TAG_SIZE, Tagger

# RFC 4493, section 4.
KEY = bytes.fromhex("2b7e151628aed2a6abf7158809cf4f3c")
MESSAGE = bytes.fromhex(
    "6bc1bee22e409f96e93d7e117393172aae2d8a571e03ac9c9eb76fac45af8e51"
    "30c81c46a35ce411e5fbc1191a0a52eff69f2445df4f9b17ad2b417be66c3710"
)
MACS = {
    0: "bb1d6929e95937287fa37d129b756746",
    16: "070a16b46b4d4144f79bdd9dd04a287c",
    40: "dfa66747de9ae63030ca32611497c827",
    64: "51f0bebf7e3b9d92fc49741779363cfe",
}

_SIGNER = """
import gc, json
from fairamp_node.wire.tags import Tagger
def check(tagger, data, count):
    before = gc.mem_alloc()
    tagger.sign(data, count)
    taken = tagger.verify(data, count) and not tagger.verify(data, -1)
    for at in range(count + 4):
        data[at] ^= 1
        taken = taken and not tagger.verify(data, count)
        data[at] ^= 1
    return gc.mem_alloc() - before if taken else -1
for line in sys.stdin:
    key, message = (bytes(values) for values in json.loads(line))
    tagger, data = Tagger(key), bytearray(message + b"....")
    allocated = check(tagger, data, len(message))
    print(json.dumps([allocated, list(data), list(tagger.mac(data, len(message)))]))
"""


def signed_on(interpreter, cases):
    """Return each message with its tag, and its MAC, having seen that a flip of any byte is refused."""
    given = "".join(json.dumps([list(key), list(message)]) + "\n" for key, message in cases)
    answers = [json.loads(line) for line in interpreter.run(_SIGNER, given.encode()).splitlines()]
    assert [allocated for allocated, _, _ in answers] == [0] * len(cases)
    return [(bytes(data), bytes(mac)) for _, data, mac in answers]


def signed_here(key, message):
    tagger, data = Tagger(key), bytearray(message + bytes(TAG_SIZE))
    tagger.sign(data, len(message))
    return bytes(data), bytes(tagger.mac(data, len(message)))


@pytest.mark.parametrize("runtime", ["cpython", "unix", "wasm"])
def test_tags_match_the_vectors_of_rfc_4493(runtime, request):
    cases = [(KEY, MESSAGE[:count]) for count in MACS]
    if runtime == "cpython":
        signed = [signed_here(*case) for case in cases]
    else:
        signed = signed_on(request.getfixturevalue(runtime), cases)
    assert signed == [
        (MESSAGE[:count] + bytes.fromhex(mac)[:TAG_SIZE], bytes.fromhex(mac)) for count, mac in MACS.items()
    ]


@pytest.mark.slow_except("unix")
@pytest.mark.parametrize("runtime", ["unix", "wasm"])
def test_micropython_signs_as_cpython_does_at_every_length(runtime, request):
    draw = random.Random(1)
    cases = [(draw.randbytes(16), draw.randbytes(count)) for count in range(35)]
    assert signed_on(request.getfixturevalue(runtime), cases) == [signed_here(*case) for case in cases]


def test_a_changed_bit_or_another_key_is_refused():
    data = bytearray(signed_here(KEY, MESSAGE[:9])[0])
    assert Tagger(KEY).verify(data, 9)
    assert not Tagger(KEY[::-1]).verify(data, 9)
    for bit in range(8 * len(data)):
        changed = bytearray(data)
        changed[bit // 8] ^= 1 << bit % 8
        assert not Tagger(KEY).verify(changed, 9)


def test_a_key_of_another_size_is_refused():
    with pytest.raises(ValueError, match="16 bytes"):
        Tagger(bytes(32))
