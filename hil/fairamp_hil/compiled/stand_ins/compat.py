"""`fairamp_node.compat` for mypyc: arrays hold their numbers unboxed."""

from collections.abc import Iterable
from typing import TypeAlias

from librt.vecs import vec
from mypy_extensions import i64

Ints: TypeAlias = "vec[i64]"
ptr8 = bytearray
ptr16: TypeAlias = "vec[i64]"
ptr32: TypeAlias = "vec[i64]"

TYPE_CHECKING = False
ON_CPYTHON = True


class micropython:
    pass


def const(value: int) -> int:
    return value


def numbers(code: str, values: Iterable[int]) -> Ints:
    return vec[i64](values)


def ints(count: int, value: int = 0) -> Ints:
    return vec[i64]([value] * count)


def words(count: int) -> Ints:
    return ints(count)
