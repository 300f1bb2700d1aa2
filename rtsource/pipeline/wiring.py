"""The stages of one run, joined up."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from rtsource.config.schema import Config
from rtsource.core.errors import ConfigError, list_some
from rtsource.core.plain import plain
from rtsource.core.signal import Floats, Signal, block_size
from rtsource.core.support import BROADBAND_HZ
from rtsource.pipeline.branch import Branch, Cap
from rtsource.pipeline.feature_branches.formulas import BRANCH, formula_feature, ordered_formulas
from rtsource.pipeline.graph import Graph, Node
from rtsource.pipeline.layout import FEEDBACK_CHANNELS, TRAINED, Estimator, Feature, Layout
from rtsource.pipeline.preprocess import Step, preprocessing_steps
from rtsource.pipeline.validity import Validity
from rtsource.protocol.formula import Formula
from rtsource.protocol.timeline import ENDLESS
from rtsource.protocol.trials import conditions
from rtsource.quality.cleaning.blinks import REACHED_HZ, BlinkRemover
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
        rows = self.path[-1].rows
        if len(rows):
            features[self.columns] = rows[-1]

    def read_batch(self, table: Floats) -> None:
        """Write its newest row after each block of a batch into that block's row of ``table``."""
        node = self.path[-1]
        ends = node.ends
        if isinstance(ends, range):  # as it is at the input's own rate
            table[:, self.columns] = node.rows[ends.start - 1 :: ends.step]
            return
        n_without = bisect_right(ends, 0)
        newest_rows = np.array(ends[n_without:], np.intp) - 1
        table[n_without:, self.columns] = node.rows[newest_rows]


@dataclass(frozen=True)
class Wiring:
    """The stages of a run.

    Attributes
    ----------
    front
        The nodes that feed the gate and every branch.
    guarded, guard
        The one of those that gives the EEG with bad channels replaced, and its stage.
    without_blinks, blink_remover
        The one after it, if any branch takes the EEG without blinks, and its stage.
    """

    signal: Signal
    front: list[Node]
    guarded: Node
    guard: ChannelGuard
    without_blinks: Node | None
    blink_remover: BlinkRemover | None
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
    guard_steps = _guard_steps(cap, config)
    remover = partial(BlinkRemover, positions=cap.places, n_eeg=len(cap.eeg.channels))
    blink_steps = [*guard_steps, Step("blink remover", remover)]
    removes_blinks = any(_is_without_blinks(branch) for branch in branches)
    front = graph.add("input", blink_steps if removes_blinks else guard_steps)
    guarded = front[len(guard_steps) - 1]

    validity = Validity()
    wired: list[WiredBranch] = []
    features: list[Feature] = []
    for number, branch in enumerate(branches):
        blinks_removed = _is_without_blinks(branch)
        shared = blink_steps if blinks_removed else guard_steps
        preprocessing = branch.preprocessing.model_copy(update={"remove_blinks": False})
        steps = list(preprocessing_steps(guarded.stage.output, preprocessing))
        steps.append(Step(number, branch.make_stage))
        path = graph.add(branch.name, [*shared, *steps])[len(shared) :]
        validity.add(branch, [node.stage for node in path], blinks_removed=blinks_removed)
        n_before = len(features)
        features += _features_of(branch, path[-1])
        wired.append(WiredBranch(branch, path, slice(n_before, len(features))))
    formulas = ordered_formulas(config) if with_formulas else {}
    for name, formula in formulas.items():
        features.append(formula_feature(name, formula.inputs, features))
    features += _trained_quantity(config, features)
    _refuse_repeated_names(features)
    validity.add_unjudged(len(features) - len(validity.mask))
    estimators = [
        Estimator(name=b.name, needs=b.needs, caveat=b.caveat, about=plain(b.about))
        for b in branches
    ]
    if formulas:
        estimators.append(Estimator(name=BRANCH))
    layout = Layout(
        sfreq=signal.sfreq,
        block_size=block_size(signal.sfreq, config.stream.block_s),
        features=tuple(features),
        estimators=tuple(estimators),
        left_out=dict(left_out),
    )
    return Wiring(
        signal=signal,
        front=front,
        guarded=guarded,
        guard=cast(ChannelGuard, guarded.stage),
        without_blinks=front[-1] if removes_blinks else None,
        blink_remover=cast(BlinkRemover, front[-1].stage) if removes_blinks else None,
        validity=validity,
        branches=wired,
        layout=layout,
    )


def _is_without_blinks(branch: Branch) -> bool:
    """Return whether a branch asks for blinks to be removed, and has a band that gains by it."""
    low_hz, high_hz = REACHED_HZ
    bands_hz = [support.band_hz for support in branch.supports] or [BROADBAND_HZ]
    is_reached = any(low_hz <= band_hz[0] < high_hz for band_hz in bands_hz)
    return branch.preprocessing.remove_blinks and is_reached


def _trained_quantity(config: Config, known: Sequence[Feature]) -> list[Feature]:
    """Return the feature ``trained``, unless what is trained is just one of the others."""
    feedback = config.feedback
    scored = conditions(config.schedule).values()
    trained = [Formula(p.feedback_under(feedback).feature) for p in scored or [ENDLESS]]
    inputs = {name for formula in trained for name in formula.inputs}
    is_changed = feedback.standardize or any(block.against_s for block in scored)
    is_plain = len(inputs) == 1 and {formula.label for formula in trained} == inputs
    if feedback.plugin or (is_plain and not is_changed):
        return []
    return [formula_feature(TRAINED, inputs, known, branch="feedback")]


def _guard_steps(cap: Cap, config: Config) -> list[Step]:
    guard = partial(
        ChannelGuard,
        settings=config.quality,
        positions=cap.places,
        auxiliary=cap.other_channels,
    )
    steps = [Step("guard", guard)]
    if config.scanner is not None:
        steps.insert(0, Step("scanner", partial(ScannerCleaner, settings=config.scanner)))
    return steps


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
