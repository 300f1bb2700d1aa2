"""How to plant a change in what a protocol trains. Each kind and each method knows its own way."""

from collections.abc import Mapping

from rtsource.config.feature_tables import with_inputs
from rtsource.config.schema import Config
from rtsource.core.signal import Signal
from rtsource.features.kinds.formula import FormulaKind
from rtsource.features.planting import Planting, through_formula
from rtsource.features.settings import FittedValues
from rtsource.pipeline.layout import Layout
from rtsource.pipeline.plan import Plan
from rtsource.protocol.formula import Formula


def planting_for(
    plan: Plan, feature: str | Mapping[str, float], personal: FittedValues
) -> Planting | None:
    """Return the planting of a ``feature`` key, or None if nobody knows how to move it.

    That is so for the user's own code, and for a rule from a plug-in. ``personal`` has the values
    that have been fitted to this person.
    """
    if plan.config.feedback.plugin:
        return None
    formula = Formula(feature)
    inputs = {name: _planting_of(plan, name, personal) for name in formula.inputs}
    return through_formula(formula.series, inputs)


def planted_signal(plan: Plan) -> Signal:
    """Return the description of the samples that a planting takes: those of ``plan.columns``."""
    cap = plan.cap
    return Signal(cap.eeg.sfreq, (*cap.eeg.channels, *cap.other_channels))


def trained_delay_s(config: Config, layout: Layout) -> float:
    """Return the delay that the slowest trained feature states: how late a change shows in it."""
    trained = with_inputs(config, config.trained_features)
    return max((each.delay_s for each in layout.features if each.name in trained), default=0.0)


def _planting_of(plan: Plan, name: str, personal: FittedValues) -> Planting | None:
    kind = plan.config.features.get(name)
    if isinstance(kind, FormulaKind):
        inputs = {each: _planting_of(plan, each, personal) for each in kind.inputs}
        return kind.planting_through(inputs)
    assert plan.layout
    branches = {feature.name: feature.branch for feature in plan.layout.features}
    for branch in plan.branches:
        if branch.name == branches.get(name) and branch.planting:
            return branch.planting(name, personal)
    return None
