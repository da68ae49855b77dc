"""The names that MicroPython's compiler knows, so that the same source runs on CPython.

Pointer types appear only in annotations. Arrays behind a `ptr32` never hold a negative number, because a
64-bit runtime would load it as unsigned.
"""

from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import ParamSpec, TypeAlias, TypeVar

    _Arguments = ParamSpec("_Arguments")
    _Result = TypeVar("_Result")
    Ints: TypeAlias = array[int]
    ptr8: TypeAlias = bytearray
    ptr16: TypeAlias = array[int]
    ptr32: TypeAlias = array[int]
    Bytes: TypeAlias = bytes | bytearray
else:
    Ints = ptr16 = ptr32 = array
    Bytes = ptr8 = bytearray


class micropython:
    @staticmethod
    def viper(function: "Callable[_Arguments, _Result]") -> "Callable[_Arguments, _Result]":
        return function


def const(value: int) -> int:
    return value


def ints(count: int, value: int = 0) -> Ints:
    """Return a new array of 32-bit integers."""
    return array("i", (value for _ in range(count)))
