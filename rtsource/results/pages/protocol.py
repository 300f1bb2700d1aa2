"""A protocol in words, for the reports of sessions and studies."""

from collections.abc import Mapping, Sequence
from typing import Any

import tomli_w

from rtsource.core.plain import without_unset
from rtsource.protocol.display_forms import describe_form
from rtsource.protocol.distribution import FOLLOWED_S
from rtsource.protocol.formula import Formula
from rtsource.protocol.scales import resolve_scale
from rtsource.protocol.settings import Block, Threshold
from rtsource.protocol.timeline import Period
from rtsource.results.setup import electrodes_of, trained_inputs
from rtsource.results.trace import ProtocolSettings
from rtsource.store.format import SessionRecord


def describe_feature(protocol: ProtocolSettings, record: SessionRecord | None) -> str:
    """Say what is trained, and with a session's record also where, in what unit and how late."""
    feedback = protocol.feedback
    bands = protocol.bands
    sentences = list(dict.fromkeys(_training(period, protocol) for period in protocol.scored))
    inputs = trained_inputs(protocol)
    sentences += ["Each term is z-scored against the baseline."] * feedback.standardize
    if {"theta", "alpha", "theta_alpha"} & set(inputs):
        theta, alpha = (f"{low:g}–{high:g} Hz" for low, high in (bands.theta_hz, bands.alpha_hz))
        sentences.append(f"Theta is {theta} and alpha {alpha}, averaged over {bands.window_s:g} s.")
    sentences += filter(None, (_definition(name, protocol) for name in inputs))
    if record:
        electrodes = electrodes_of(record)
        for feature in record.layout["features"]:
            if feature["name"] in electrodes:
                where = ", ".join(electrodes[feature["name"]]) or "the cap"
                sentences.append(
                    f"{feature['name']} comes from {where}, and lags the scalp by "
                    f"{feature['delay_s']:.2f} s. {feature['caveat']}".strip()
                )
    return " ".join(sentences)


def describe_value(protocol: ProtocolSettings) -> str:
    """Say how the feature is shown."""
    feedback = resolve_scale(protocol.feedback, protocol.has_baseline)
    if feedback.plugin:
        source = f"set by the plug-in {feedback.plugin}"
    elif feedback.range:
        low, high = feedback.range
        source = f"the feature's place on a {feedback.scale} scale from {low:g} to {high:g}"
    elif feedback.scale == "personal":
        middle = "their median" if feedback.crossover is None else f"{feedback.crossover:g}"
        source = (
            "the feature's place on this person's own scale, which follows them over "
            f"{FOLLOWED_S:g} s and has {middle} at 0.5"
        )
    else:
        past = "baseline" if feedback.scale == "baseline" else "minute"
        source = f"the feature's rank in the latest {past}"
    steps = f", in {feedback.levels} steps" * feedback.stepped
    pace = f"every {feedback.update_s:g} s" if feedback.update_s else "continuously"
    return (
        f"The value is {source}{steps}, and is updated {pace}. rtsource's display gives it as "
        f"{describe_form(feedback.display)}."
        + f" It is delayed by a further {feedback.delay_s:g} s."
        * bool(feedback.delay_s)
    )


def describe_rewards(protocol: ProtocolSettings) -> str:
    """Say what earns a reward, and what withholds it."""
    feedback = resolve_scale(protocol.feedback, protocol.has_baseline)
    if feedback.plugin:
        return f"As the plug-in {feedback.plugin} decides, with the options {feedback.options}."
    side = "above" if feedback.direction == "up" else "below"
    sentences = [
        f"While the feature has stayed {side} {_threshold(feedback.threshold, side)} for "
        f"{feedback.dwell_s:g} s."
    ]
    if feedback.refractory_s:
        sentences.append(f"Rewards start at least {feedback.refractory_s:g} s apart.")
    for inhibit in feedback.inhibits:
        label = Formula(inhibit.feature).label
        sentences.append(f"None while {label} is above {_threshold(inhibit.threshold)}.")
    for chime in feedback.chimes:
        sentences.append(f"A chime when {chime.feature} rises above {_threshold(chime.threshold)}.")
    return " ".join(sentences)


def describe_blocks(blocks: Sequence[Block]) -> str:
    """Give the schedule in a line."""
    parts = []
    for block in blocks:
        one = f"({describe_blocks(block.cycle)})" if block.cycle else block.name or str(block.kind)
        one += f" {block.duration_s:g} s" if block.duration_s else ""
        one += f" plus up to {block.jitter_s:g} s" if block.jitter_s else ""
        one += f" until {getattr(block.until, 'marker', 'a command')}" if block.until else ""
        one += " in random order" * block.shuffle
        one += f" with eyes {block.eyes}" if block.eyes else ""
        parts.append(f"{block.repeat} × {one}" if block.repeat > 1 else one)
    return ", ".join(parts) or "none: feedback throughout"


def describe_cleaning(config: Mapping[str, Any], records: Sequence[SessionRecord]) -> str:
    """Say how artifacts are handled, or were in these sessions."""
    judged = {"the whole cap" if r.format_version == 1 else "each feature" for r in records}
    scope = " or, in later sessions, ".join(sorted(judged, reverse=True)) or "each feature"
    clean = config["clean"]
    steps = [
        *["blink removal"] * clean["remove_blinks"],
        *[f"artifact subspace reconstruction at {clean['asr_cutoff']} SD"]
        * bool(clean["asr_cutoff"]),
        *[f"a notch at {clean['notch_hz']} Hz"] * bool(clean["notch_hz"]),
    ]
    return (
        f"All processing is causal, with the reference set to {clean['reference']}. Bad channels "
        "are interpolated, and left out of band powers. Blinks, muscle and movement close a gate "
        f"for {scope} (tolerance {config['gate']['tolerance']:g}), which withholds feedback and "
        f"keeps them out of band powers. Further correction: {', '.join(steps) or 'none'}."
    )


def describe_equipment(record: SessionRecord) -> str:
    """Name the stream and the software."""
    n_channels = len(record.channel_map.eeg_channels)
    versions = record.versions
    return (
        f"Stream {record.header.name!r}, {n_channels} EEG channels at {record.channel_map.sfreq:g} "
        f"Hz; rtsource {versions['rtsource']}, Python {versions['python']}, {versions['platform']}."
    )


def config_text(config: Mapping[str, Any]) -> str:
    """Return a resolved config as a file that ``--config`` takes."""
    return tomli_w.dumps(without_unset(config))


def _training(period: Period, protocol: ProtocolSettings) -> str:
    own = period.feedback_under(protocol.feedback)
    before = f", from its mean in the {period.against_s:g} s before" if period.against_s else ""
    return f"{Formula(own.feature).label}, trained {own.direction}{before}."


def _definition(name: str, protocol: ProtocolSettings) -> str:
    table = protocol.bands.extra.get(name) or protocol.features.get(name)
    return f"{name} is {table.words()}." if table else ""


def _threshold(threshold: Threshold | None, side: str = "above") -> str:
    if threshold is None:
        return "the middle of the scale"
    if threshold.kind == "share":
        past = f"the last {threshold.window_s:g} s"
        return f"its threshold (set to reward {threshold.percent:g}% of clean time, over {past})"
    if threshold.percentile is None:
        return f"{threshold.value:g}"
    percentile = threshold.percentile if side == "above" else 100 - threshold.percentile
    past = f"the last {threshold.window_s:g} s" if threshold.kind == "adaptive" else "the baseline"
    return f"percentile {percentile:g} of {past}"
