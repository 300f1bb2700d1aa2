"""Whether a control arm would look like the real one, and yet differ from it."""

from collections.abc import Iterator, Sequence

from rtsource.config.descriptions import describe_feature
from rtsource.config.schema import Config
from rtsource.protocol.formula import Formula
from rtsource.protocol.scales import resolve_scale
from rtsource.protocol.timeline import starts_from_baseline
from rtsource.study.ledger.design import Arm


def control_mistakes(config: Config, control: str) -> Iterator[str]:
    """Yield whatever would set a control arm apart."""
    feedback = config.feedback
    schedule = config.schedule
    own = Formula(control)
    real = Formula(feedback.feature)
    if set(own.inputs) == set(real.inputs):
        yield f"The control {control} is the trained feature itself. Choose another."
    ours = _timings(config, own)
    theirs = _timings(config, real)
    if ours != theirs:
        yield (
            f"The control {control} has {' and '.join(ours)}, and {real.label} has "
            f"{' and '.join(theirs)}, so their feedback would move differently. Give both the same "
            "filter, window and delay. A band's keys for those are filter, smoothing_s or "
            "window_s, and delay_s."
        )
    has_range = resolve_scale(feedback, starts_from_baseline(schedule)).range is not None
    if has_range or feedback.crossover is not None:
        yield (
            "feedback.scale: a fixed range or a crossover suits one feature alone. Use "
            '"personal", "baseline" or "recent".'
        )
    thresholds = [feedback.threshold, *(block.threshold for block in schedule)]
    if any(threshold and threshold.kind == "fixed" for threshold in thresholds):
        yield (
            "feedback.threshold: a fixed one suits one feature alone. Use a share, a percentile or "
            "an adaptive one."
        )
    if feedback.chimes or feedback.plugin or any(block.feature for block in schedule):
        yield "feedback: chimes, plug-ins and blocks' own features would stay real. Yoke the sham."


def yoked_mistakes(config: Config) -> Iterator[str]:
    """Yield why a pilot's features could not be played as that pilot was shown them."""
    feedback = config.feedback
    if not feedback.recentre:
        return
    formulas = [Formula(block.feature or feedback.feature) for block in config.scored_blocks()]
    is_one_feature = all(formula.inputs == (formula.label,) for formula in formulas)
    if feedback.chimes or feedback.plugin or not is_one_feature:
        yield (
            "feedback.recentre: a yoked sham re-centres each of the pilot's features by itself, so "
            "it suits no formula, chimes or plug-in. Define a formula in a table [features.NAME] "
            "and train that name, or choose another sham."
        )


def phase_control_mistakes(config: Config, arms: Sequence[Arm]) -> Iterator[str]:
    """Yield why an arm that aims the stimuli elsewhere would be no control."""
    for arm in arms:
        if not (arm.phase_control and arm.has_real_feedback):
            continue
        if not config.stimuli:
            yield (
                f"The arm {arm.name} is {arm.kind}, but the protocol has no stimuli. Add a table "
                "[stimuli.NAME], or choose another sham."
            )
        for name, stimulus in config.stimuli.items():
            if stimulus.control:
                yield f"stimuli.{name}.control: in this study the arm decides that. Remove it."


def _timings(config: Config, formula: Formula) -> list[str]:
    """Return the filter, window and delay of each feature that a formula rests on, in words."""
    timings: set[str] = set()
    for name in formula.inputs:
        timings.update(describe_feature(name, config).timings)
    return sorted(timings)
