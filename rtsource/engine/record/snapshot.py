"""The state of running stages as bytes, and back, without any help from the stages.

A snapshot is a pickle that is restored onto a twin: the same objects, freshly built from the same
plan in another process. Four things set it apart from a plain pickle.

- The plan, the worker and whatever belongs to a module are referred to, and the twin's own is used.
  So a test such as ``verdict is LATE`` still holds afterwards, and compiled kernels stay compiled.
- A view of an array stays a view, so stages that share a buffer still share it.
- The roots keep their identity, since other parts of the engine hold them.
- Large arrays are kept apart, and one that has not changed since the last snapshot, such as a lead
  field, is neither copied nor stored again.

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

_LARGE_BYTES = 2**18
_PLAIN = (str, bytes, int, float, complex, bool, type(None), dict, list, tuple, set, frozenset)


class LargeArray(NamedTuple):
    """A copy of an array's memory. The name is new whenever the contents are."""

    name: str
    contents: bytearray


class Snapshot(NamedTuple):
    """A pickle, and its large arrays in the order in which it needs them."""

    state: bytes
    arrays: Sequence[LargeArray]


class Snapshots:
    """Takes and restores the state of some objects.

    Parameters
    ----------
    roots
        The objects whose attributes are the state.
    fixed
        Objects that they hold, but whose state is none of theirs.
    """

    def __init__(self, roots: Sequence[Any], fixed: Sequence[Any]) -> None:
        self._roots = roots
        self._fixed: dict[int | str, Any] = dict(_module_attributes())
        self._fixed.update(enumerate([*roots, *fixed]))
        self._keys = {id(value): key for key, value in self._fixed.items()}
        self._last_arrays: Sequence[LargeArray] = ()

    def take(self, extra: Any = None) -> Snapshot:
        """Return the present state, with any further object."""
        file = io.BytesIO()
        pickler = _Pickler(file, self._keys)
        pickler.dump(([vars(root) for root in self._roots], extra))
        self._last_arrays = [self._copy_of(memory) for memory in pickler.large]
        return Snapshot(file.getvalue(), self._last_arrays)

    def restore(self, snapshot: Snapshot) -> Any:
        """Give the roots the state of their twins, and return the further object."""
        buffers = [bytearray(array.contents) for array in snapshot.arrays]
        states, extra = _Unpickler(io.BytesIO(snapshot.state), self._fixed, buffers).load()
        for root, state in zip(self._roots, states, strict=True):
            vars(root).clear()
            vars(root).update(state)
        self._last_arrays = snapshot.arrays
        return extra

    def _copy_of(self, memory: memoryview) -> LargeArray:
        for earlier in self._last_arrays:
            if earlier.contents == memory:
                return earlier
        return LargeArray(secrets.token_hex(8), bytearray(memory))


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
            return _fixed, (key,)
        if type(value) is np.ndarray:
            return _reduce_view(value)
        return super().reducer_override(value)


class _Unpickler(pickle.Unpickler):
    def __init__(
        self, file: io.BytesIO, fixed: Mapping[int | str, Any], buffers: Sequence[bytearray]
    ) -> None:
        super().__init__(file, buffers=buffers)
        self._fixed = fixed

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == (__name__, _fixed.__name__):
            return self._look_up
        return super().find_class(module, name)

    def _look_up(self, key: int | str) -> Any:
        if isinstance(key, str):  # the twin may not have imported that module yet
            module, _, attribute = key.partition(":")
            return super().find_class(module, attribute)
        return self._fixed[key]


def _fixed(key: int | str) -> Any:
    """Stand in a pickle for an object that the twin has too. The unpickler looks that up."""
    raise pickle.UnpicklingError("Only a twin can restore a snapshot.")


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
