"""Formulas: arithmetic over named numbers, and nothing else. No text is ever evaluated."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rtsource.core.errors import suggest
from rtsource.core.signal import Floats

MOST_CHARACTERS = 1000
MOST_PARTS = 200

_Node: TypeAlias = Callable[[Mapping[str, Any]], Any]


class _Operation(NamedTuple):
    """An operation for one number, and for arrays. NumPy's would take ten times as long on one."""

    of_numbers: Callable[..., Any]
    of_arrays: Callable[..., Any]


_OPERATORS: dict[type, _Operation] = {
    ast.Add: _Operation(operator.add, np.add),
    ast.Sub: _Operation(operator.sub, np.subtract),
    ast.Mult: _Operation(operator.mul, np.multiply),
    ast.Div: _Operation(operator.truediv, np.divide),
    ast.Pow: _Operation(math.pow, np.power),
    ast.USub: _Operation(operator.neg, np.negative),
    ast.UAdd: _Operation(operator.pos, np.positive),
}
_FUNCTIONS = {
    "abs": _Operation(abs, np.abs),
    "exp": _Operation(math.exp, np.exp),
    "log": _Operation(math.log, np.log),
    "log10": _Operation(math.log10, np.log10),
    "sqrt": _Operation(math.sqrt, np.sqrt),
    "tanh": _Operation(math.tanh, np.tanh),
    "max": _Operation(max, lambda *values: reduce(np.maximum, values)),
    "min": _Operation(min, lambda *values: reduce(np.minimum, values)),
}
_LARGEST_NUMBER = 1e300
_Z = "z"
_UNSCALED = (0.0, 1.0)
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_AS_PRINTED = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "\xa0": " ", "\n": " "})
_ALLOWED = f"It may hold names, numbers, + - * / ** ( ), {', '.join(_FUNCTIONS)} and z."
Z_NEEDS_A_PROTOCOL = (
    "z() counts from the protocol's baseline, so only a key named feature can use it, as in "
    "[feedback]. Write the formula there."
)


class Expression:
    """A checked formula. Its value is NaN where an input is, and where the arithmetic fails.

    Python's parser reads the text, but nothing runs it. Each node of the tree that is a number, a
    name or a known operation becomes a small function of the inputs, and any other is refused.

    ``z(x)`` is ``x`` less its mean in a baseline, over its standard deviation there. An expression
    keeps no state, so those two numbers come in among the values: see :meth:`z_scalings`. Until
    there is a baseline, ``z(x)`` is ``x``.

    Raises
    ------
    ValueError
        With a sentence on what is wrong with it.

    Attributes
    ----------
    inputs
        The names that it reads.
    is_name
        Whether it is nothing but one name.
    has_z
        Whether it calls ``z``.
    is_one_quantity
        Whether it is a name, a ``z``, or a product, ratio, root or logarithm of such. Only then is
        it plain what its z-score means: that of ``abs(a) + abs(b)`` is not made of theirs.
    """

    def __init__(self, text: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise ValueError(
                f"the formula has {len(text):,} characters, past the limit of "
                f"{MOST_CHARACTERS:,}. Split it into features."
            )
        self._text = text
        self._names = _NAME.findall(text)
        self._read: list[str] = []
        tree = self._parse()
        if sum(isinstance(node, ast.expr) for node in ast.walk(tree)) > MOST_PARTS:
            raise ValueError(f"the formula is past the limit of {MOST_PARTS} parts. Split it.")
        self._z_operands: dict[str, ast.expr] = {}
        self._of_numbers = self._build(tree, _on_numbers)
        self._of_arrays = self._build(tree, _on_arrays)
        self.inputs = tuple(dict.fromkeys(self._read))
        self.is_name = isinstance(tree, ast.Name)
        self.has_z = bool(self._z_operands)
        self.is_one_quantity = self._is_one_quantity(tree, may_add=False)

    def __call__(self, values: Mapping[str, Any]) -> float:
        if self.is_name:
            value: float = values[self.inputs[0]]
            return value
        try:
            result: float = self._of_numbers(values)
        except (ArithmeticError, ValueError):
            return math.nan
        # Some operations, such as max, would hide a NaN.
        for name in self.inputs:
            if not math.isfinite(values[name]):
                return math.nan
        return result if math.isfinite(result) else math.nan

    def series(self, columns: Mapping[str, Any]) -> Floats:
        """Evaluate many rows at once."""
        with np.errstate(all="ignore"):
            result = self._of_arrays(columns)
        is_known = np.isfinite([result, *(columns[name] for name in self.inputs)]).all(axis=0)
        return np.where(is_known, result, np.nan)

    def z_scalings(self, baseline: Mapping[str, Floats]) -> dict[str, tuple[float, float]]:
        """Return the mean and standard deviation for each ``z``, to add to later values."""
        scalings: dict[str, tuple[float, float]] = {}
        for key, operand in list(self._z_operands.items()):  # an inner one comes before an outer
            with np.errstate(all="ignore"):
                values = self._build(operand, _on_arrays)({**baseline, **scalings})
            scalings[key] = mean_and_sd(np.atleast_1d(values))
        return scalings

    def _parse(self) -> ast.expr:
        if "#" in self._text:  # Python would take the rest for a comment
            raise self._not_arithmetic()
        # Names are numbered before parsing, so that one such as 'lambda' is no keyword.
        numbered = _NAME.sub(lambda name: f"_{self._names.index(name[0])}", self._text)
        try:
            return ast.parse(numbered.translate(_AS_PRINTED).strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._not_arithmetic() from None

    def _name_of(self, node: ast.Name) -> str:
        name: str = self._names[int(node.id.removeprefix("_"))]
        return name

    def _build(self, node: ast.expr, combine: Callable[[_Operation, list[_Node]], _Node]) -> _Node:
        match node:
            case ast.Constant(value=int() | float() as number) if abs(number) < _LARGEST_NUMBER:
                constant = float(number)
                return lambda _: constant
            case ast.Name():
                name = self._name_of(node)
                self._read.append(name)
                return operator.itemgetter(name)
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
                operation = _OPERATORS[type(sign)]
                operands = [operand]
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
                operation = _OPERATORS[type(sign)]
                operands = [left, right]
            case ast.Call(func=ast.Name() as function, args=[operand], keywords=[]) if (
                self._name_of(function) == _Z
            ):
                return self._build_z(operand, combine)
            case ast.Call(func=ast.Name() as function, args=operands, keywords=[]):
                operation = _function(self._name_of(function), len(operands))
            case _:
                raise self._not_arithmetic()
        return combine(operation, [self._build(operand, combine) for operand in operands])

    def _build_z(
        self, operand: ast.expr, combine: Callable[[_Operation, list[_Node]], _Node]
    ) -> _Node:
        evaluate = self._build(operand, combine)
        key = f"z({operand.col_offset})"  # no feature can have such a name
        self._z_operands[key] = operand

        def z(values: Mapping[str, Any]) -> Any:
            mean, sd = values.get(key, _UNSCALED)
            return (evaluate(values) - mean) / sd

        return z

    def _is_one_quantity(self, node: ast.expr, *, may_add: bool) -> bool:
        """``may_add`` holds within a ratio of features, as for ``theta / (alpha + beta)``."""
        match node:
            case ast.UnaryOp(operand=operand):
                return self._is_one_quantity(operand, may_add=may_add)
            case ast.Call(func=ast.Name() as function, args=[operand, *_]):
                name = self._name_of(function)
                if name in ("log", "log10", "sqrt"):
                    return self._is_one_quantity(operand, may_add=may_add)
                return name == _Z
            case ast.BinOp(left=left, op=sign, right=right):
                joins_features = _reads_a_name(left) and _reads_a_name(right)
                adds_features = joins_features and isinstance(sign, ast.Add | ast.Sub)
                if isinstance(sign, ast.Pow) or (adds_features and not may_add):
                    return False
                may_add = may_add or (joins_features and isinstance(sign, ast.Div))
                return all(self._is_one_quantity(side, may_add=may_add) for side in (left, right))
        return True

    def _not_arithmetic(self) -> ValueError:
        return ValueError(f"{self._text[:80]!r} is not a formula. {_ALLOWED}")


def mean_and_sd(baseline: Floats) -> tuple[float, float]:
    """Return those of a baseline's finite values.

    What never moved has no scale. Its standard deviation is given as infinite, so that its z-score
    is always 0.
    """
    known = baseline[np.isfinite(baseline)]
    if not len(known) or not known.std():
        return 0.0, math.inf
    return float(known.mean()), float(known.std())


def _reads_a_name(node: ast.expr) -> bool:
    return any(isinstance(part, ast.Name) for part in ast.walk(node))


def _function(name: str, n_arguments: int) -> _Operation:
    if name not in (*_FUNCTIONS, _Z):
        cure = suggest(name, _FUNCTIONS) or f" {_ALLOWED}"
        raise ValueError(f"there is no function {name!r}.{cure}")
    has_its_arguments = n_arguments >= 2 if name in ("min", "max") else n_arguments == 1
    if not has_its_arguments:
        raise ValueError("min and max take two or more values, and the others one.")
    return _FUNCTIONS[name]


def _on_numbers(operation: _Operation, operands: list[_Node]) -> _Node:
    function = operation.of_numbers
    return lambda values: function(*[operand(values) for operand in operands])


def _on_arrays(operation: _Operation, operands: list[_Node]) -> _Node:
    def evaluate(values: Mapping[str, Any]) -> Any:
        result = operation.of_arrays(*[operand(values) for operand in operands])
        # As for one number, an infinity on the way is a failure, even where it would cancel.
        return np.nan_to_num(result, nan=np.nan, posinf=np.nan, neginf=np.nan)

    return evaluate
