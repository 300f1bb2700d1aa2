"""Formulas: arithmetic over named numbers, and nothing else. No text is ever evaluated."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from rtsource.core.errors import suggest
from rtsource.core.signal import Floats

MOST_CHARACTERS = 1000
MOST_PARTS = 200

_Node: TypeAlias = Callable[[Mapping[str, Any]], Any]

# Each operation for one number, and for an array. NumPy's would take ten times as long on one.
_OPERATORS: dict[type, tuple[Callable[..., Any], Callable[..., Any]]] = {
    ast.Add: (operator.add, np.add),
    ast.Sub: (operator.sub, np.subtract),
    ast.Mult: (operator.mul, np.multiply),
    ast.Div: (operator.truediv, np.divide),
    ast.Pow: (math.pow, np.power),
    ast.USub: (operator.neg, np.negative),
    ast.UAdd: (operator.pos, np.positive),
}
_FUNCTIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "abs": (abs, np.abs),
    "exp": (math.exp, np.exp),
    "log": (math.log, np.log),
    "log10": (math.log10, np.log10),
    "sqrt": (math.sqrt, np.sqrt),
    "tanh": (math.tanh, np.tanh),
    "max": (max, lambda *values: reduce(np.maximum, values)),
    "min": (min, lambda *values: reduce(np.minimum, values)),
}
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_AS_PRINTED = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "\xa0": " ", "\n": " "})
_ALLOWED = f"It may hold names, numbers, + - * / ** ( ), and {', '.join(_FUNCTIONS)}."


class Expression:
    """A checked formula. Its value is NaN where an input is, and where the arithmetic fails.

    Raises
    ------
    ValueError
        With a sentence on what is wrong with it.

    Attributes
    ----------
    inputs
        The names that it reads.
    """

    def __init__(self, text: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise ValueError(
                f"the formula has {len(text):,} characters, past the limit of "
                f"{MOST_CHARACTERS:,}. Split it into features."
            )
        self._text = text
        self._inputs = dict[str, None]()
        # Names are numbered before parsing, so that one such as 'lambda' is no keyword.
        self._names = _NAME.findall(text)
        numbered = _NAME.sub(lambda name: f"_{self._names.index(name[0])}", text)
        try:
            if "#" in text:
                raise SyntaxError
            tree = ast.parse(numbered.translate(_AS_PRINTED).strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._not_arithmetic() from None
        if sum(isinstance(node, ast.expr) for node in ast.walk(tree)) > MOST_PARTS:
            raise ValueError(f"the formula is past the limit of {MOST_PARTS} parts. Split it.")
        self._of_numbers, self._of_arrays = (self._build(tree, form) for form in (0, 1))
        self.inputs = tuple(self._inputs)
        self.is_name = isinstance(tree, ast.Name)

    def __call__(self, values: Mapping[str, float]) -> float:
        if self.is_name:
            return values[self.inputs[0]]
        try:
            result: float = self._of_numbers(values)
        except (ArithmeticError, ValueError):
            return math.nan
        # Some operations, such as max, would hide a NaN.
        is_known = all(map(math.isfinite, map(values.__getitem__, self.inputs)))
        return result if is_known and math.isfinite(result) else math.nan

    def series(self, columns: Mapping[str, Floats]) -> Floats:
        """Evaluate many rows at once."""
        with np.errstate(all="ignore"):
            result = self._of_arrays(columns)
        is_known = np.isfinite([result, *(columns[name] for name in self.inputs)]).all(axis=0)
        return np.where(is_known, result, np.nan)

    def _build(self, node: ast.expr, form: int) -> _Node:
        match node:
            case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
                constant = float(number)
                return lambda _: constant
            case ast.Name(id=number):
                self._inputs[name := self._names[int(number[1:])]] = None
                return operator.itemgetter(name)
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
                return self._apply(_OPERATORS[type(sign)][form], [operand], form)
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
                return self._apply(_OPERATORS[type(sign)][form], [left, right], form)
            case ast.Call(func=ast.Name(id=number), args=arguments, keywords=[]):
                name = self._names[int(number[1:])]
                if name not in _FUNCTIONS:
                    cure = suggest(name, _FUNCTIONS) or f" {_ALLOWED}"
                    raise ValueError(f"there is no function {name!r}.{cure}")
                if not arguments or (len(arguments) > 1) != (name in ("min", "max")):
                    raise ValueError("min and max take two or more values, and the others one.")
                return self._apply(_FUNCTIONS[name][form], arguments, form)
        raise self._not_arithmetic()

    def _apply(self, function: Callable[..., Any], operands: list[ast.expr], form: int) -> _Node:
        parts = [self._build(operand, form) for operand in operands]
        if form == 0:
            return lambda values: function(*[part(values) for part in parts])
        # As for one number, an infinity on the way is a failure, even where it would cancel.
        return lambda values: np.nan_to_num(
            function(*[part(values) for part in parts]), nan=np.nan, posinf=np.nan, neginf=np.nan
        )

    def _not_arithmetic(self) -> ValueError:
        return ValueError(f"{self._text[:80]!r} is not a formula. {_ALLOWED}")
