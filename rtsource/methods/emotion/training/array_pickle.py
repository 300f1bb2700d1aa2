"""Reading a pickle of NumPy arrays without running anything that it names.

A pickle rebuilds an object by calling whatever functions it names, so a file from elsewhere can run
any code. Here each name that NumPy's own pickles use is answered with a harmless stand-in, which
only notes the array's bytes, type and shape. Any other name is refused.
"""

import io
import pickle
import re
from typing import Any

import numpy as np

_NUMBER_CODE = re.compile(r"[biuf][1248]")


class NotArraysError(Exception):
    """The pickle holds something else. The message says what."""


def unpickle_arrays(pickled: bytes) -> dict[str, np.ndarray]:
    """Return a pickled dictionary of arrays of numbers, from Python 2 or 3."""
    found = _ArrayUnpickler(io.BytesIO(pickled), encoding="latin1").load()
    if not isinstance(found, dict) or not all(isinstance(v, _Array) for v in found.values()):
        raise NotArraysError("something other than a dictionary of arrays")
    return {key: array.build() for key, array in found.items()}


class _ArrayUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        package = module.partition(".")[0]
        if package == "numpy" and name in ("ndarray", "_reconstruct", "_frombuffer"):
            return _Array
        if package == "numpy" and name == "dtype":
            return _Dtype
        if module == "_codecs" and name == "encode":
            return _latin1
        raise NotArraysError(repr(f"{module}.{name}"[:80]))


class _Dtype:
    """Stands in for NumPy's, whose own unpickling trusts the flags that it is given."""

    def __init__(self, code: str, *flags: Any) -> None:
        if not _NUMBER_CODE.fullmatch(code):
            raise NotArraysError(f"an array of type {code[:20]!r}")
        self.code = code
        self.byte_order = "="

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.byte_order = state[1]


class _Array:
    """Notes an array's bytes and shape.

    Under protocol 5 they come as the arguments of a call, and before that as the object's state.
    """

    def __init__(self, *arguments: Any) -> None:
        self._parts = arguments

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        shape, dtype, is_fortran, raw = state[-4:]
        order = "F" if is_fortran else "C"
        self._parts = (raw, dtype, shape, order)

    def build(self) -> np.ndarray:
        raw, dtype, shape, order, *axes = self._parts
        if isinstance(raw, str):  # Python 2 wrote bytes as text
            raw = _latin1(raw)
        values = np.frombuffer(raw, np.dtype(dtype.code).newbyteorder(dtype.byte_order))
        if order == "K":
            return values.reshape(shape).transpose(*axes)
        return values.reshape(shape, order=order)


def _latin1(text: str, encoding: str = "latin1") -> bytes:
    return text.encode("latin1")
