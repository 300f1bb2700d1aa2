"""What was trained and how, in words, for the reports of sessions and studies.

Each function takes the accounts of the sessions that it describes, and says where those departed
from the protocol. With no account, it describes the plan.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import tomli_w

from rtsource.config import descriptions
from rtsource.config.feature_tables import defined_features
from rtsource.config.schema import Config
from rtsource.core.errors import list_some
from rtsource.core.plain import without_unset
from rtsource.protocol.distribution import FOLLOWED_S
from rtsource.protocol.formula import Formula
from rtsource.protocol.scales import resolve_scale
from rtsource.protocol.settings import Block, FeedbackSettings, Threshold
from rtsource.protocol.timeline import ScheduledBlock
from rtsource.report.page import clock
from rtsource.results.account import Account, Arm
from rtsource.results.pages.delivery import describe_display
from rtsource.results.pages.shaping import describe_shaping
from rtsource.results.setup import trained_inputs
from rtsource.store.format import SessionRecord

_SHORTEST_KNOWN_LAG_S = 0.005  # earlier versions recorded 0 for a lag that they did not know


def describe_feature(protocol: Config, record: SessionRecord | None) -> str:
    """Say what is trained and inhibited, and with a session's record also where and how late."""
    sentences = [_training(block, protocol) for block in protocol.scored_blocks()]
    if protocol.feedback.standardize:
        sentences.append("Each term is z-scored against the baseline.")
    trained = [block.feature or protocol.feedback.feature for block in protocol.scored_blocks()]
    if any(Formula(formula).has_z for formula in trained):
        sentences.append("z() is the z-score against the latest baseline.")
    sentences += _definitions(trained_inputs(protocol), protocol, record)
    if not protocol.feedback.plugin:
        sentences += _inhibits_and_chimes(protocol, record)
    return " ".join(dict.fromkeys(sentences))


def describe_source(account: Account) -> str:
    """Say whose EEG the feedback followed, or "" if it simply followed the trained feature."""
    if account.record.recording:
        return (
            f"This session was made from a recording ({account.record.recording}). Its feedback "
            "was computed afterwards, and nobody received it."
        )
    if account.record.study is None:
        return ""
    if account.is_sealed:
        return "The study is blinded: the feedback may be sham, and is encrypted with the features."
    if account.arm is None:
        return (
            "The feedback may have been sham. Only its study knows the arm, so put this session "
            "back into that study's folder 'sessions'."
        )
    return _arm(account.arm)


def describe_value(protocol: Config, accounts: Sequence[Account] = ()) -> str:
    """Say how the feature is shown."""
    feedback = resolve_scale(protocol.feedback, protocol.has_baseline)
    source = _scale(feedback)
    if feedback.stepped:
        source += f", in {feedback.levels} steps"
    pace = f"every {feedback.update_s:g} s" if feedback.update_s else "continuously"
    sentences = [f"The value is {source}, and is updated {pace}."]
    if feedback.recentre:
        sentences.append(
            "The feature, its scale and its threshold count from its level at rest, which is "
            "measured in each calibration, baseline and rest."
        )
    if feedback.delay_s:
        sentences.append(f"It is delayed by a further {feedback.delay_s:g} s.")
    sentences.append(describe_display(protocol, accounts))
    return " ".join(sentences)


def describe_rewards(protocol: Config, accounts: Sequence[Account] = ()) -> str:
    """Say what earned a reward, under the threshold that was in force, and what withheld it."""
    feedback = resolve_scale(protocol.feedback, protocol.has_baseline)
    if feedback.plugin:
        sentences = [
            f"The plug-in {feedback.plugin} gives the rewards, with the options {feedback.options}."
        ]
    else:
        ever_own = not accounts or any(account.used_own_threshold for account in accounts)
        # One percentile would be untrue of several shaped visits, and of a sealed one.
        is_one_known_visit = len(accounts) == 1 and not accounts[0].is_sealed
        varies = bool(protocol.shaping and protocol.shaping.step) and not is_one_known_visit
        sentences = [
            _reward_rule(block, protocol, names_threshold=ever_own, is_shaped=varies)
            for block in protocol.scored_blocks()
        ]
    if len(accounts) == 1:
        sentences += _thresholds_in_session(accounts[0])
    else:
        sentences += _thresholds_in_sessions(accounts)
    if not feedback.plugin:
        sentences += _limits_on_rewards(feedback)
    sentences += describe_shaping(protocol, accounts)
    return " ".join(dict.fromkeys(sentences))


def describe_blocks(blocks: Sequence[Block]) -> str:
    """Give the planned schedule in a line."""
    parts = []
    for block in blocks:
        one = f"({describe_blocks(block.cycle)})" if block.cycle else block.name or str(block.kind)
        if block.duration_s:
            one += f" {block.duration_s:g} s"
        if block.jitter_s:
            one += f" plus up to {block.jitter_s:g} s"
        if block.until:
            one += f" until {getattr(block.until, 'marker', 'a command')}"
        if block.shuffle:
            one += " in random order"
        if block.eyes:
            one += f" with eyes {block.eyes}"
        parts.append(f"{block.repeat} × {one}" if block.repeat > 1 else one)
    return ", ".join(parts) or "none: feedback throughout"


def describe_blocks_as_run(protocol: Config, accounts: Sequence[Account]) -> str:
    """Give the planned schedule, and how the sessions departed from it."""
    planned = describe_blocks(protocol.blocks)
    if not protocol.blocks or not accounts:
        return f"{planned[0].upper()}{planned[1:]}."
    outcomes = Counter(block.outcome for account in accounts for block in account.blocks)
    departures = {
        "ended early by the operator": outcomes["skipped"],
        "extended for want of clean data": outcomes["extended"],
        "started again": outcomes["started again"],
        "cut off by the session's end": outcomes["cut off"],
        "never begun": sum(account.n_blocks_not_begun for account in accounts),
    }
    told = [f"{count} {what}" for what, count in departures.items() if count]
    if not told:
        return f"Planned: {planned}. Every block ran as planned."
    return f"Planned: {planned}. Blocks that did not run so: {', '.join(told)}."


def describe_cleaning(config: Mapping[str, Any], records: Sequence[SessionRecord]) -> str:
    """Say how artifacts are handled, or were in these sessions."""
    judged = {"the whole cap" if r.format_version == 1 else "each feature" for r in records}
    scope = " or, in later sessions, ".join(sorted(judged, reverse=True)) or "each feature"
    clean = config["clean"]
    steps = []
    if clean["remove_blinks"]:
        steps.append("blink removal")
    if clean["asr_cutoff"]:
        steps.append(f"artifact subspace reconstruction at {clean['asr_cutoff']} SD")
    if clean["notch_hz"]:
        steps.append(f"a notch at {clean['notch_hz']} Hz")
    bridge_s = config["feedback"].get("bridge_s")
    effect = "withheld"
    if bridge_s:
        effect = f"held still with no reward for up to {bridge_s:g} s, and is then withheld"
    return (
        f"All processing is causal, and uses {_reference(clean['reference'], records)}. "
        "Bad channels are interpolated, and are left out of band powers. "
        f"Artifacts are detected for {scope} (tolerance {config['gate']['tolerance']:g}), "
        f"and are left out of band powers too. During an artifact, the feedback is {effect}. "
        f"Further correction: {', '.join(steps) or 'none'}."
    )


def describe_equipment(record: SessionRecord) -> str:
    """Name the stream and the software."""
    n_channels = len(record.channel_map.eeg_channels)
    source = "Recording" if record.recording else "Stream"
    versions = record.versions
    return (
        f"{source} {record.header.name!r}, {n_channels} EEG channels at "
        f"{record.channel_map.sfreq:g} Hz; rtsource {versions['rtsource']}, Python "
        f"{versions['python']}, {versions['platform']}."
    )


def config_text(config: Mapping[str, Any]) -> str:
    """Return a resolved config as a file that ``--config`` takes."""
    return tomli_w.dumps(without_unset(config))


def _reference(setting: str, records: Sequence[SessionRecord]) -> str:
    """Say which reference a setting came to, since ``auto`` depends on the amplifier."""
    are_averaged = {setting == "average"}
    if setting == "auto" and records:
        are_averaged = {record.channel_map.needs_reference for record in records}
    words = {False: "the amplifier's own reference", True: "the average reference"}
    return " or ".join(words[is_averaged] for is_averaged in sorted(are_averaged))


def _training(block: ScheduledBlock, protocol: Config) -> str:
    own = block.feedback_under(protocol.feedback)
    before = f", from its mean in the {block.against_s:g} s before" if block.against_s else ""
    return f"{Formula(own.feature).label}, trained {own.direction}{before}."


def _inhibits_and_chimes(protocol: Config, record: SessionRecord | None) -> list[str]:
    roles = [("An inhibit", inhibit.feature) for inhibit in protocol.feedback.inhibits]
    roles += [("A chime", chime.feature) for chime in protocol.feedback.chimes]
    sentences = []
    for role, text in roles:
        formula = Formula(text)
        sentences.append(f"{role} watches {formula.label}.")
        for name in formula.inputs:
            parts = descriptions.describe_feature(name, protocol).inputs
            sentences += _definitions([name, *parts], protocol, record)
    return sentences


def _definitions(names: Sequence[str], protocol: Config, record: SessionRecord | None) -> list[str]:
    """Say what each feature is, with its filter and window, and then where it was measured."""
    layout = record.layout if record else None
    described = {name: descriptions.describe_feature(name, protocol, layout) for name in names}
    defined = defined_features(protocol)
    sentences = []
    for name, description in described.items():
        sentences.append(f"{name} is {description.words}.")
        timing = defined[name].timing if name in defined else ""
        is_measured = not description.inputs
        if is_measured and timing not in description.words:
            sentences.append(f"{name} uses {timing}.")
    for feature in layout["features"] if layout else ():
        if feature["name"] in described:
            sentences += _place_and_lag(feature, described[feature["name"]].electrodes)
    return sentences


def _place_and_lag(feature: Mapping[str, Any], electrodes: Sequence[str]) -> list[str]:
    sentence = f"{feature['name']} comes from {list_some(electrodes, 12) or 'the whole cap'}"
    if feature["delay_s"] >= _SHORTEST_KNOWN_LAG_S:
        sentence += f", and lags the scalp by {feature['delay_s']:.2f} s"
    return [f"{sentence}.", feature["caveat"]] if feature["caveat"] else [f"{sentence}."]


def _arm(arm: Arm) -> str:
    if arm.kind == "yoked":
        return (
            f"This person was in the arm {arm.name}, a yoked sham. The feedback followed a pilot "
            "participant's recorded feature, and not their own."
        )
    if arm.kind == "control":
        return (
            f"This person was in the arm {arm.name}, a control sham. The feedback followed "
            f"{arm.feature}, and not the feature that the study trains."
        )
    if arm.kind != "real":
        return (
            f"This person was in the arm {arm.name}, with {arm.kind} stimuli. The feedback "
            "followed their own feature."
        )
    return f"This person was in the arm {arm.name}, and the feedback followed their own feature."


def _scale(feedback: FeedbackSettings) -> str:
    if feedback.plugin:
        return f"set by the plug-in {feedback.plugin}"
    if feedback.range:
        low, high = feedback.range
        return f"the feature's place on a {feedback.scale} scale from {low:g} to {high:g}"
    if feedback.scale == "personal":
        middle = "their median" if feedback.crossover is None else f"{feedback.crossover:g}"
        return (
            "the feature's place on this person's own scale, which follows them over "
            f"{FOLLOWED_S:g} s and has {middle} at 0.5"
        )
    past = "baseline" if feedback.scale == "baseline" else "minute"
    return f"the feature's rank in the latest {past}"


def _reward_rule(
    block: ScheduledBlock, protocol: Config, *, names_threshold: bool, is_shaped: bool
) -> str:
    feedback = resolve_scale(block.feedback_under(protocol.feedback), protocol.has_baseline)
    side = "above" if feedback.direction == "up" else "below"
    threshold = _threshold(feedback.threshold, side) if names_threshold else "a fixed threshold"
    if names_threshold and is_shaped:
        threshold = "a percentile of that day's baseline"
    subject = Formula(feedback.feature).label if block.feature else "the feature"
    return (
        f"A reward is given while {subject} has stayed {side} {threshold} for "
        f"{feedback.dwell_s:g} s."
    )


def _thresholds_in_session(account: Account) -> list[str]:
    sentences = []
    carried = account.protocol.carried
    if carried and carried.thresholds:
        values = ", ".join(f"{value:.4g} for {name}" for name, value in carried.thresholds.items())
        sentences.append(
            f"The session began with the last threshold of {carried.session}: {values}."
        )
    elif account.carried_threshold:
        sentences.append(
            "The session began with the last threshold of the person's session before."
        )
    for time_s, threshold in account.threshold_changes:
        what = "restored the protocol's own" if threshold is None else f"fixed it at {threshold:g}"
        sentences.append(f"At {clock(time_s)}, the operator {what}.")
    return sentences


def _thresholds_in_sessions(accounts: Sequence[Account]) -> list[str]:
    n_carried = sum(account.carried_threshold for account in accounts)
    n_changed = sum(bool(account.threshold_changes) for account in accounts)
    sentences = []
    if n_carried:
        sentences.append(
            f"In {n_carried} of {len(accounts)} sessions, the threshold was fixed at the last one "
            "of the person's session before."
        )
    if n_changed:
        sentences.append(f"The operator set it in {n_changed} of {len(accounts)} sessions.")
    return sentences


def _limits_on_rewards(feedback: FeedbackSettings) -> list[str]:
    sentences = []
    if feedback.refractory_s:
        sentences.append(f"Rewards start at least {feedback.refractory_s:g} s apart.")
    for inhibit in feedback.inhibits:
        label = Formula(inhibit.feature).label
        sentences.append(
            f"No reward is given while {label} is above {_threshold(inhibit.threshold)}."
        )
    for chime in feedback.chimes:
        threshold = _threshold(chime.threshold)
        sentences.append(f"A chime sounds when {chime.feature} rises above {threshold}.")
    return sentences


def _threshold(threshold: Threshold | None, side: str = "above") -> str:
    if threshold is None:
        return "the middle of the scale"
    past = f"the last {threshold.window_s:g} s"
    if threshold.kind == "share":
        return f"its threshold (set to reward {threshold.percent:g}% of clean time, over {past})"
    if threshold.percentile is None:
        return f"{threshold.value:g}"
    percentile = threshold.percentile if side == "above" else 100 - threshold.percentile
    source = past if threshold.kind == "adaptive" else "the baseline"
    return f"percentile {percentile:g} of {source}"
