"""The stages of one run, joined up."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from rtsource.config.schema import Config
from rtsource.core.errors import ConfigError, list_some
from rtsource.core.plain import plain
from rtsource.core.signal import Floats, Signal, block_size
from rtsource.pipeline.branch import Branch, Cap
from rtsource.pipeline.feature_branches.formulas import BRANCH, formula_feature, ordered_formulas
from rtsource.pipeline.graph import Graph, Node
from rtsource.pipeline.layout import FEEDBACK_CHANNELS, TRAINED, Estimator, Feature, Layout
from rtsource.pipeline.preprocess import Step, preprocessing_steps
from rtsource.pipeline.validity import Validity
from rtsource.protocol.formula import Formula
from rtsource.protocol.timeline import ENDLESS
from rtsource.protocol.trials import conditions
from rtsource.quality.guard.channel_guard import ChannelGuard
from rtsource.quality.scanner.cleaner import ScannerCleaner


@dataclass(frozen=True)
class WiredBranch:
    """A branch's path through the graph, and its columns among the features."""

    branch: Branch
    path: list[Node]
    columns: slice

    def read(self, features: Floats) -> None:
        """Write the branch's newest row, if it has one, into ``features``."""
        if len(rows := self.path[-1].rows):
            features[self.columns] = rows[-1]


@dataclass(frozen=True)
class Wiring:
    """A graph whose ``front`` ends in the guard, and feeds the gate and every branch."""

    signal: Signal
    front: list[Node]
    guard: ChannelGuard
    validity: Validity
    branches: list[WiredBranch]
    layout: Layout


def wire(
    cap: Cap,
    config: Config,
    branches: Sequence[Branch],
    left_out: Mapping[str, str],
    *,
    with_formulas: bool = True,
) -> Wiring:
    """Build fresh stages for the branches, behind one guard."""
    signal = Signal(cap.eeg.sfreq, (*cap.eeg.channels, *cap.other_channels))
    graph = Graph(signal)
    front_steps = _front_steps(cap, config)
    front = graph.add("input", front_steps)
    guarded = front[-1].stage.output

    validity = Validity()
    wired: list[WiredBranch] = []
    features: list[Feature] = []
    for number, branch in enumerate(branches):
        steps = *preprocessing_steps(guarded, branch.preprocessing), Step(number, branch.make_stage)
        path = graph.add(branch.name, [*front_steps, *steps])[len(front) :]
        validity.add(branch, [node.stage for node in path])
        n_before = len(features)
        features += _features_of(branch, path[-1])
        wired.append(WiredBranch(branch, path, slice(n_before, len(features))))
    formulas = ordered_formulas(config) if with_formulas else {}
    for name, formula in formulas.items():
        features.append(formula_feature(name, formula.inputs, features))
    features += _trained_quantity(config, features)
    _refuse_repeated_names(features)
    validity.add_unjudged(len(features) - len(validity.mask))
    layout = Layout(
        sfreq=signal.sfreq,
        block_size=block_size(signal.sfreq, config.stream.block_s),
        features=tuple(features),
        estimators=tuple(
            Estimator(name=b.name, needs=b.needs, caveat=b.caveat, about=plain(b.about))
            for b in branches
        )
        + (Estimator(name=BRANCH),) * bool(formulas),
        left_out=dict(left_out),
    )
    guard = front[-1].stage
    assert isinstance(guard, ChannelGuard)
    return Wiring(signal, front, guard, validity, wired, layout)


def _trained_quantity(config: Config, known: Sequence[Feature]) -> list[Feature]:
    """Return the feature ``trained``, unless what is trained is just one of the others."""
    feedback = config.feedback
    scored = conditions(config.periods).values()
    trained = [Formula(p.feedback_under(feedback).feature) for p in scored or [ENDLESS]]
    inputs = {name for formula in trained for name in formula.inputs}
    is_changed = feedback.standardize or any(period.against_s for period in scored)
    is_plain = len(inputs) == 1 and {formula.label for formula in trained} == inputs
    if feedback.plugin or (is_plain and not is_changed):
        return []
    return [formula_feature(TRAINED, inputs, known, branch="feedback")]


def _front_steps(cap: Cap, config: Config) -> list[Step]:
    guard = partial(
        ChannelGuard,
        settings=config.quality,
        positions=cap.places,
        auxiliary=cap.other_channels,
    )
    scanner = Step("scanner", partial(ScannerCleaner, settings=config.scanner))
    return [*[scanner] * (config.scanner is not None), Step("guard", guard)]


def _features_of(branch: Branch, node: Node) -> list[Feature]:
    output = node.stage.output
    return [
        Feature(
            name=name, unit=unit, delay_s=output.delay_s, branch=branch.name, caveat=branch.caveat
        )
        for name, unit in zip(output.channels, output.units, strict=True)
    ]


def _refuse_repeated_names(features: Sequence[Feature]) -> None:
    counts = Counter(["time_s", *FEEDBACK_CHANNELS, *(feature.name for feature in features)])
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise ConfigError(f"The feature name {list_some(repeated)} is taken. Choose another.")
