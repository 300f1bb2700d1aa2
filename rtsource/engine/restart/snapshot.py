"""Running stages as bytes, and back in another process, without any help from the stages.

A snapshot is a pickle. Four things set it apart from a plain one.

- What never changes, which is the plan with its models and lead fields, is pickled only once.
  Each snapshot after that takes a few milliseconds.
- Large arrays are kept apart, and one that has not changed since the last snapshot is neither
  copied nor stored again.
- A view of an array stays a view, so stages that share a buffer still share it.
- Whatever belongs to a module is referred to, and not copied. So a test such as ``verdict is LATE``
  still holds afterwards, and compiled kernels need no compiling again.

Restoring a pickle runs code, so it must only ever get bytes that this user's own engine has made.
"""

import io
import pickle
import secrets
import sys
import types
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

_LARGE_BYTES = 2**17
_PLAIN = (str, bytes, int, float, complex, bool, type(None), dict, list, tuple, set, frozenset)


class Part(NamedTuple):
    """Some memory. The name is new whenever the contents are."""

    name: str
    contents: bytearray | memoryview


class Snapshot(NamedTuple):
    """The pickles of what never changes and of the state, and their large arrays in order."""

    constants: Part
    state: bytes
    arrays: Sequence[Part]


class Snapshots:
    """Takes snapshots.

    Parameters
    ----------
    constant
        An object of which no part ever changes.
    outside
        Objects that are not copied, since :func:`restore` is given others in their place.
    """

    def __init__(self, constant: Any, outside: Sequence[Any]) -> None:
        self._referred: dict[int | str, Any] = dict(_module_attributes())
        self._referred.update(enumerate(outside))
        self._keys = {id(value): key for key, value in self._referred.items()}
        file = io.BytesIO()
        self._first_pickler = _Pickler(file, self._keys)
        self._first_pickler.dump(constant)
        self._constants = _part(bytearray(file.getbuffer()))
        self._constant_arrays = [_part(memory) for memory in self._first_pickler.large]
        self._last_arrays: list[Part] = []

    def take(self, state: Any) -> Snapshot:
        """Return a snapshot of an object, which may hold parts of the constant one."""
        file = io.BytesIO()
        pickler = _Pickler(file, self._keys)
        pickler.memo = self._first_pickler.memo  # so it only refers to what the first has pickled
        pickler.dump(state)
        self._last_arrays = [self._copy_of(memory) for memory in pickler.large]
        arrays = [*self._constant_arrays, *self._last_arrays]
        return Snapshot(self._constants, file.getvalue(), arrays)

    def _copy_of(self, memory: memoryview) -> Part:
        for earlier in self._last_arrays:
            if earlier.contents == memory:
                return earlier
        return _part(bytearray(memory))


def restore(snapshot: Snapshot, outside: Sequence[Any]) -> Any:
    """Return the object of a snapshot."""
    file = io.BytesIO(bytes(snapshot.constants.contents) + snapshot.state)
    buffers = [bytearray(array.contents) for array in snapshot.arrays]
    unpickler = _Unpickler(file, outside, buffers)
    unpickler.load()  # the constants, which it remembers for the second pickle
    return unpickler.load()


def _part(contents: bytearray | memoryview) -> Part:
    return Part(secrets.token_hex(8), contents)


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, keys: Mapping[int, int | str]) -> None:
        large: list[memoryview] = []

        def is_small(buffer: pickle.PickleBuffer) -> bool:
            memory = buffer.raw()
            if memory.nbytes < _LARGE_BYTES:
                return True
            large.append(memory)
            return False

        super().__init__(file, pickle.HIGHEST_PROTOCOL, buffer_callback=is_small)
        self.large = large
        self._keys = keys

    def reducer_override(self, value: Any) -> Any:
        key = self._keys.get(id(value))
        if key is not None:
            return _referred_to, (key,)
        if type(value) is np.ndarray:
            return _reduce_view(value)
        return super().reducer_override(value)


class _Unpickler(pickle.Unpickler):
    def __init__(
        self, file: io.BytesIO, outside: Sequence[Any], buffers: Sequence[bytearray]
    ) -> None:
        super().__init__(file, buffers=buffers)
        self._outside = outside

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == (__name__, _referred_to.__name__):
            return self._look_up
        return super().find_class(module, name)

    def _look_up(self, key: int | str) -> Any:
        if isinstance(key, str):
            module, _, attribute = key.partition(":")
            return super().find_class(module, attribute)
        return self._outside[key]


def _referred_to(key: int | str) -> Any:
    """Stand in a pickle for an object that is not copied. The unpickler looks that up."""
    raise pickle.UnpicklingError("A snapshot is loaded by restore.")


def _reduce_view(array: np.ndarray) -> Any:
    """Return how to rebuild a view from its owner. Any other array is pickled as usual."""
    owner = array.base
    if type(owner) is not np.ndarray or not owner.flags.forc or owner.dtype.hasobject:
        return NotImplemented
    if array.size == 0:
        return NotImplemented
    offset = array.ctypes.data - owner.ctypes.data
    return _view, (owner, offset, array.shape, array.dtype, array.strides, array.flags.writeable)


def _view(
    owner: np.ndarray,
    offset: int,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    strides: tuple[int, ...],
    is_writeable: bool,
) -> np.ndarray:
    view: np.ndarray = np.ndarray(shape, dtype, buffer=owner, offset=offset, strides=strides)
    if not is_writeable:
        view.flags.writeable = False
    return view


def _module_attributes() -> Iterator[tuple[str, Any]]:
    """Yield the objects of our modules that a pickle would copy, each by where it is found."""
    for name, module in list(sys.modules.items()):
        if not name.startswith("rtsource."):
            continue
        for attribute, value in list(vars(module).items()):
            is_found_by_name = isinstance(value, type | types.FunctionType | types.ModuleType)
            if not (is_found_by_name or type(value) in _PLAIN or attribute.startswith("__")):
                yield f"{name}:{attribute}", value
