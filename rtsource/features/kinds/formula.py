"""A formula over other features. It has no stage: the runner evaluates it after each block."""

from collections.abc import Iterator, Mapping

from rtsource.core.mistakes import Mistake
from rtsource.features.expression import Z_NEEDS_A_PROTOCOL, Expression
from rtsource.features.kinds.kind import Context, FeatureKind
from rtsource.features.planting import Planting, through_formula


class FormulaKind(FeatureKind):
    """Arithmetic over other features and personal peaks.

    Attributes
    ----------
    formula
        The formula, such as ``"theta / beta"``. It may use numbers, ``+ - * / **``, brackets, and
        functions such as ``log`` and ``sqrt``.
    """

    formula: str

    @property
    def inputs(self) -> tuple[str, ...]:
        try:
            return Expression(self.formula).inputs
        except ValueError:  # mistakes() says why
            return ()

    def words(self) -> str:
        return self.formula

    def timing(self) -> str:
        return ""

    def planting_through(self, inputs: Mapping[str, Planting | None]) -> Planting | None:
        """Return how to raise it, given how to raise each of its inputs."""
        return through_formula(Expression(self.formula).series, inputs)

    def mistakes(self, context: Context) -> Iterator[Mistake]:
        try:
            expression = Expression(self.formula)
        except ValueError as error:
            yield Mistake("formula", str(error))
            return
        if expression.has_z:
            yield Mistake("formula", Z_NEEDS_A_PROTOCOL)
        inputs = expression.inputs
        for name in inputs:
            if name in context.filters:
                text = f"{name!r} is a filter, not a number. Give it as a band's weights."
                yield Mistake("formula", text)
        if set(inputs) <= {*context.peaks, *context.filters}:
            yield Mistake("formula", "it reads no feature. Name one.")
