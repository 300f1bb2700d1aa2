"""Drawing a sample of mutants, which cosmic-ray makes, and planting one in a file."""

import ast
import random
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator

# Slips that a person could make. Cosmic-ray's other operators, such as + to <<, mostly crash, which
# any test notices. They would only flatter the share that is caught.
_ARITHMETIC = "Add_Sub Sub_Add Mul_Div Div_Mul FloorDiv_Mul Mod_FloorDiv Pow_Mul BitAnd_BitOr"
_COMPARISONS = "Eq_NotEq NotEq_Eq Is_IsNot IsNot_Is Lt_LtE Lt_Gt LtE_Lt Gt_GtE Gt_Lt GtE_Gt"
OPERATORS = (
    *(f"ReplaceBinaryOperator_{pair}" for pair in _ARITHMETIC.split()),
    *(f"ReplaceComparisonOperator_{pair}" for pair in _COMPARISONS.split()),
    "ReplaceUnaryOperator_Delete_Not",
    "ReplaceUnaryOperator_Delete_USub",
    "ReplaceUnaryOperator_Delete_Invert",
    "AddNot",
    "ReplaceTrueWithFalse",
    "ReplaceFalseWithTrue",
    "ReplaceAndWithOr",
    "ReplaceOrWithAnd",
    "ReplaceBreakWithContinue",
    "ReplaceContinueWithBreak",
    "NumberReplacer",
)


@dataclass
class Mutant:
    """One changed line.

    ``outcome`` is ``caught``, ``survived``, ``uncovered``, ``timed out``, or ``gone`` if the line
    has been changed since the sample was drawn.
    """

    file: str
    line: int
    before: str
    after: str
    outcome: str = ""
    caught_by: str = ""

    def find_line(self, root: Path) -> bool:
        """Follow the line to where it is now, and return whether it still exists."""
        path = root / self.file
        if not path.is_file():
            return False
        lines = path.read_text(encoding="utf-8").split("\n")
        numbers = [number for number, text in enumerate(lines, 1) if text == self.before]
        if not numbers:
            return False
        self.line = min(numbers, key=lambda number: abs(number - self.line))
        return True


def draw_mutants(root: Path, files: Sequence[str], count: int, seed: int) -> list[Mutant]:
    """Return a random sample of all the mutants of these files."""
    operators = [get_operator(f"core/{name}")() for name in OPERATORS]
    sources = {file: (root / file).read_text(encoding="utf-8") for file in files}
    places = []
    for file, source in sources.items():
        for operator, occurrence in _places(source, operators):
            places.append((file, operator, occurrence))
    print(f"There are {len(places)} possible mutants.")

    mutants = []
    for file, operator, occurrence in random.Random(seed).sample(places, min(count, len(places))):
        mutated = mutate_code(sources[file], operator, occurrence)
        pairs = zip(sources[file].split("\n"), mutated.split("\n"), strict=False)
        for number, (before, after) in enumerate(pairs, 1):
            if before != after:
                mutants.append(Mutant(file, number, before, after))
                break
    return sorted(mutants, key=lambda mutant: (mutant.file, mutant.line))


@contextmanager
def planted(root: Path, mutant: Mutant) -> Iterator[None]:
    """Change the line, and afterwards restore the file together with its compiled forms."""
    path = root / mutant.file
    compiled = path.parent / "__pycache__"
    with tempfile.TemporaryDirectory() as backup:
        originals = [path, *compiled.glob(f"{path.stem}.*")]
        for original in originals:
            shutil.copy2(original, backup)
        lines = path.read_text(encoding="utf-8").split("\n")
        lines[mutant.line - 1] = mutant.after
        path.write_text("\n".join(lines), encoding="utf-8")
        try:
            yield
        finally:
            for original in originals:
                shutil.copy2(Path(backup, original.name), original)


def _places(source: str, operators: Sequence) -> Iterator[tuple[object, int]]:
    """Yield each operator with the number of each place where it applies, as cosmic-ray counts."""
    nodes = list(ast_nodes(get_ast(source)))
    ignored = list(_spans_without_behaviour(source))
    for operator in operators:
        found = [(node, start) for node in nodes for start, _ in operator.mutation_positions(node)]
        for occurrence, (node, start) in enumerate(found):
            if node.type == "operator" and node.parent.type in ("parameters", "typedargslist"):
                continue  # the * before keyword-only parameters is no multiplication
            if not any(first <= start < last for first, last in ignored):
                yield operator, occurrence


def _spans_without_behaviour(source: str) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
    """Yield the spans of type annotations, of decorators, and of the ``strict=`` of a zip."""
    for node in ast.walk(ast.parse(source)):
        parts = [getattr(node, "returns", None), *getattr(node, "decorator_list", [])]
        if isinstance(node, ast.arg):
            parts.append(node.annotation)
        if isinstance(node, ast.keyword) and node.arg == "strict":
            parts.append(node.value)
        for part in filter(None, parts):
            yield (part.lineno, part.col_offset), (part.end_lineno, part.end_col_offset)
