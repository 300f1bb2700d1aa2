"""Which answers are weak, and the setting that would help with each.

The limits are rules of thumb. They say where to look, and they are no standard of the field.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from rtsource.config.feature_tables import feature_tables, with_inputs
from rtsource.config.schema import Config
from rtsource.methods.registry import method_of_feature
from rtsource.protocol.display_forms import DISPLAY_FORMS
from rtsource.protocol.scales import resolve_scale
from rtsource.protocol.settings import FeedbackSettings
from rtsource.protocol.watch import WAITING
from rtsource.trying import tricks
from rtsource.trying.answers import Answers
from rtsource.trying.power import ENOUGH
from rtsource.trying.response import MOST_RATIO

LEAST_VALID = 0.8
LEAST_VALID_OF_WORST = 0.5
USUAL_REWARDED = (0.15, 0.7)
REWARDED_OF_ANYBODY = (0.03, 0.9)
MOST_BREAKS_PER_MIN = 4.0
MOST_AT_AN_END = 0.3  # a rank is at an end for a fifth of the time by its nature
MOST_AT_AN_END_OF_WORST = 0.6
LONGEST_DELAY_S = 1.5
LARGEST_NOTICEABLE = 4.0
LEAST_SUCCESS_GAIN = 0.1
MOST_CONTROL_R = 0.3
MOST_CONTROL_SHARE = 0.3

_SLOW_DISPLAY_S = 0.2
_SHARE = 'Set feedback.threshold = { kind = "share", percent = 30 }.'
_OF_THE_EYES = ("blink", "eye movement", "blink or movement", "faint blinks or movements")


class Weakness(NamedTuple):
    """A weak answer, by its key in ``--json``, with what would help."""

    question: str
    finding: str
    advice: str


def weaknesses(answers: Answers) -> list[Weakness]:
    """Return each weak answer, in the order of the questions."""
    checks = (_valid, _rewarded, _breaks, _ends, _delay, _noticing, _tricks, _control, _power)
    return [weakness for check in checks for weakness in check(answers)]


def _valid(answers: Answers) -> Iterator[Weakness]:
    held_up = [each for each in answers.people if each.held_up]
    if held_up:
        yield Weakness(
            "valid",
            f"{len(held_up)} of {len(answers.people)} never came to the feedback. In "
            f"{held_up[0].name}: {held_up[0].held_up}",
            "If the recordings have what that block asks for, lengthen its duration_s, lower its "
            "min_clean, or choose other channels.",
        )
        if len(held_up) == len(answers.people):
            return
        answers = replace(answers, people=[each for each in answers.people if not each.held_up])
    valid = answers.spread("valid")
    if valid.median >= LEAST_VALID and valid.worst >= LEAST_VALID_OF_WORST:
        return
    finding = (
        f"There is feedback for {valid.median:.0%} of the time, and for {valid.worst:.0%} in "
        f"{valid.worst_name}."
    )
    worst = next(each for each in answers.people if each.name == valid.worst_name)
    lost_to = answers.lost_to if valid.median < LEAST_VALID else worst.steadiness.lost_to
    # These leave the feedback running, so they cannot be why it was lost.
    slight = ("corrected blink", "muscle tension") if worst.steadiness.valid else ()
    cause = next((each for each in lost_to if each not in slight), "")
    if cause:
        finding += f" The main cause is: {cause}."
    yield Weakness("valid", finding, _cure_for_loss(cause, answers.config))


def _cure_for_loss(cause: str, config: Config) -> str:
    if cause in _OF_THE_EYES and not config.clean.remove_blinks:
        return "Set clean.remove_blinks = true."
    if cause in _OF_THE_EYES and config.feedback.bridge_s < 1:
        return "Set feedback.bridge_s = 1, which holds the value through a blink."
    if cause in _OF_THE_EYES:
        return (
            "Choose channels farther from the forehead, or a reference near them. Or raise "
            "gate.tolerance, and see here that no trick begins to pay."
        )
    if cause == WAITING:
        return (
            "The feature has no value for long. Shorten its window_s, so that it fills between "
            "artifacts, or lengthen the block in which a personal value is fitted."
        )
    if cause.endswith(" eyes"):
        return "Check that the key eyes of each block says what the recordings really have."
    if cause in ("bad electrodes", "settling", "marked as bad"):
        return "Check those recordings' electrodes, or give the feature more channels."
    return "Raise gate.tolerance, and see here that no trick begins to pay."


def _rewarded(answers: Answers) -> Iterator[Weakness]:
    shares = [each.steadiness.rewarded for each in answers.people if each.steadiness.valid]
    median = answers.spread("rewarded").median
    if not shares:
        return
    is_usual = USUAL_REWARDED[0] <= median <= USUAL_REWARDED[1]
    if is_usual and REWARDED_OF_ANYBODY[0] <= min(shares) <= max(shares) <= REWARDED_OF_ANYBODY[1]:
        return
    finding = f"{median:.0%} of the feedback is rewarded."
    if len(shares) > 1:
        finding += f" People range from {min(shares):.0%} to {max(shares):.0%}."
    if not _has_share(answers.config):
        advice = _SHARE
    elif median > USUAL_REWARDED[1] or max(shares) > REWARDED_OF_ANYBODY[1]:
        advice = (
            "Lower feedback.threshold.percent. If it is low already, the feature has drifted from "
            "the baseline: shorten feedback.threshold.window_s."
        )
    else:
        advice = (
            "Raise feedback.threshold.percent, shorten feedback.dwell_s, or ease "
            "feedback.inhibits. Slight artifacts earn nothing either, and the page lists them."
        )
    yield Weakness("rewarded", finding, advice)


def _breaks(answers: Answers) -> Iterator[Weakness]:
    breaks = answers.spread("breaks_per_min")
    if not breaks.median > MOST_BREAKS_PER_MIN:
        return
    feedback = _feedback(answers.config)
    if any(not inhibit.grace_s for inhibit in feedback.inhibits):
        advice = (
            "Give each of feedback.inhibits grace_s = 1, so that the value does not drop at once."
        )
    elif feedback.bridge_s < 1:
        advice = "Set feedback.bridge_s = 1, which holds the value through a brief artifact."
    elif feedback.scale != "personal":
        advice = 'Set feedback.scale = "personal", which never sinks to 0.'
    else:
        advice = _cure_for_loss(next(iter(answers.lost_to), ""), answers.config)
    finding = f"The feedback breaks off {breaks.median:.1f} times a minute."
    yield Weakness("breaks_per_min", finding, advice)


def _ends(answers: Answers) -> Iterator[Weakness]:
    ends = answers.spread("at_an_end")
    if not (ends.median > MOST_AT_AN_END or ends.worst > MOST_AT_AN_END_OF_WORST):
        return
    feedback = _feedback(answers.config)
    if feedback.scale != "personal":
        advice = 'Set feedback.scale = "personal", and remove any feedback.range.'
    elif answers.config.feedback.crossover is not None:
        advice = "Remove feedback.crossover, so that the scale has each person in its middle."
    else:
        advice = "Lengthen the baseline's duration_s, so that it sees more of the feature's range."
    finding = (
        f"The value sits at an end of its scale for {ends.median:.0%} of the time, and for "
        f"{ends.worst:.0%} in {ends.worst_name}."
    )
    yield Weakness("at_an_end", finding, advice)


def _delay(answers: Answers) -> Iterator[Weakness]:
    delay = answers.spread("delay_s")
    config = answers.config
    feedback = config.feedback
    if answers.planting and math.isnan(delay.median):
        yield Weakness(
            "delay_s",
            "The shown value does not follow a planted step within its feedback block.",
            f"Lengthen the feedback blocks, or shorten {_window_key(config) or 'the window'}. If "
            'the value is stuck, set feedback.scale = "personal".',
        )
    if not delay.median > LONGEST_DELAY_S:
        return
    cures = []
    if feedback.delay_s:
        cures.append("Remove feedback.delay_s, unless the delay is what you study.")
    if feedback.update_s:
        cures.append("Set feedback.update_s = 0.")
    smoothing_s = DISPLAY_FORMS[feedback.display].smoothing_s
    if smoothing_s > _SLOW_DISPLAY_S:
        cures.append(
            f'Set feedback.display = "gauge", which saves about {0.7 * smoothing_s:.1f} s.'
        )
    own_delay_s = delay.median - feedback.delay_s - feedback.update_s / 2
    key = _window_key(config)
    is_feature_late = own_delay_s > LONGEST_DELAY_S * 2 / 3 or not cures
    if is_feature_late and key:
        cures.append(f"Shorten {key}, and see here how large a change must then be to show.")
    elif is_feature_late:
        cures.append("The rest is the model's own, so tell participants to expect it.")
    finding = f"The shown value follows the brain {delay.median:.1f} s late."
    yield Weakness("delay_s", finding, " ".join(cures))


def _noticing(answers: Answers) -> Iterator[Weakness]:
    config = answers.config
    noticeable = answers.spread("noticeable").median
    gain = answers.spread("success_gain").median
    steadier = "Give the feature more channels."
    if _window_key(config):
        steadier = f"Lengthen {_window_key(config)}, at the price of some delay, or add channels."
    if noticeable > LARGEST_NOTICEABLE:
        finding = f"A change shows only from × {noticeable:.1f}."
        if noticeable >= MOST_RATIO:
            finding = "No change of any likely size shows."
        advice = steadier
        if answers.spread("at_an_end").median > MOST_AT_AN_END:
            advice = f'Set feedback.scale = "personal". {steadier}'
        yield Weakness("noticeable", finding, advice)
    if gain < LEAST_SUCCESS_GAIN:
        advice = _SHARE
        if _has_share(config):
            advice = steadier
        if _has_share(config) and config.feedback.catch_up:
            advice += (
                " Or set feedback.catch_up = false, so that a success raises the threshold less."
            )
        if config.feedback.inhibits:
            advice += (
                " See that the bands of feedback.inhibits lie well apart from the trained one."
            )
        finding = (
            f"A real change of × 2 alters the rewarded share by only {100 * gain:+.0f} points."
        )
        yield Weakness("success_gain", finding, advice)


def _tricks(answers: Answers) -> Iterator[Weakness]:
    for trick in answers.pays:
        points = 100 * answers.tricks[trick].median
        finding = f"The trick '{trick}' pays: it adds {points:.0f} points to the rewarded share."
        yield Weakness("pays", finding, _cure_for_trick(trick, answers.config))


def _cure_for_trick(trick: str, config: Config) -> str:
    if trick in (tricks.CLOSING, tricks.OPENING):
        wanted = "open" if trick == tricks.CLOSING else "closed"
        if not config.blocks:
            return f'Add [[blocks]] with eyes = "{wanted}", which earn nothing otherwise.'
        if not all(block.eyes for block in config.scored_blocks()):
            return f'Give the baseline and the feedback blocks eyes = "{wanted}".'
        return (
            "The blocks' key eyes is watched by blinks and alpha, and these recordings show too "
            "little of the blinks. Add an electrode at Fp1 or Fp2, or watch the participant."
        )
    if config.gate.tolerance > 1:
        return "Set gate.tolerance back to 1."
    if trick == tricks.BLINKS and not config.clean.remove_blinks:
        return "Set clean.remove_blinks = true."
    if trick == tricks.CLENCH:
        return "Add a band of 30 to 45 Hz to feedback.inhibits, or lower gate.tolerance."
    if trick == tricks.LOOSE_ELECTRODE:
        return "Give the feature more channels, or lower gate.tolerance."
    return "Add an electrode at Fp1 or Fp2 if the cap has none, or lower gate.tolerance."


def _control(answers: Answers) -> Iterator[Weakness]:
    correlation = answers.control_r.median
    share = answers.control_share.median
    if not (abs(correlation) > MOST_CONTROL_R or share > MOST_CONTROL_SHARE):
        return
    finding = f"The control {answers.control} correlates by {correlation:.2f} with what is trained."
    if math.isfinite(share):
        finding += f" A real change moves it {share:.0%} as far."
    advice = (
        "The control arm would get part of the real training. Move the control's band_hz or "
        "channels farther away, or create the study with `sham=yoked`."
    )
    yield Weakness("control_r", finding, advice)


def _power(answers: Answers) -> Iterator[Weakness]:
    power = answers.power
    if power is None or power.power >= ENOUGH or power.study.effect == 1:
        return
    if power.outcome != "success":
        advice = (
            "Without a baseline, a study measures from the first feedback, which has the effect "
            "already. Begin [[blocks]] with a baseline."
        )
    else:
        needed = power.curves[0].enough
        advice = f"Plan for `participants={needed}`." if needed else "Plan for far more people."
        advice += (
            " Or raise `sessions=`, or give the baseline a longer duration_s, since its noise is "
            "in every score."
        )
    yield Weakness(
        "power", f"The study would find this effect in {power.power:.0%} of cases.", advice
    )


def _feedback(config: Config) -> FeedbackSettings:
    """Return the settings that are in force in the first feedback block."""
    settings = config.scored_blocks()[0].feedback_under(config.feedback)
    return resolve_scale(settings, config.has_baseline)


def _has_share(config: Config) -> bool:
    threshold = _feedback(config).threshold
    return threshold is not None and threshold.kind == "share"


def _window_key(config: Config) -> str:
    """Return the keys that set how long the trained features are averaged; empty if none does."""
    trained = with_inputs(config, config.trained_features)
    tables: list[tuple[str, object]] = [
        (table.key, table.kind)
        for table in feature_tables(config)
        if trained & table.kind.definitions(table.name).keys()
    ]
    for method in filter(None, map(method_of_feature, sorted(trained))):
        tables.append((method.name, dict(config).get(method.name)))
    keys = []
    for key, table in tables:
        if getattr(table, "window_s", None) is not None:
            keys.append(f"{key}.window_s")
        elif hasattr(table, "smoothing_s"):
            keys.append(f"{key}.smoothing_s")
    return " and ".join(dict.fromkeys(keys))
