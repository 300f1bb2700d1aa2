"""The figures of a session's report."""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rtsource.core.signal import Floats
from rtsource.report.page import COLOURS, literal, new_figure
from rtsource.results.segments import Segment, own_feature
from rtsource.results.trace import Trace
from rtsource.store.reader import RecordedSession

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS = 600
_SHADES = {
    "baseline": "#e8eaee",
    "calibration": "#f3f4f6",
    "transfer": "#fdf0dc",
    "rest": "#f7f8fa",
}
_MOST_NAMED_BLOCKS = 24
_MOST_NAMED_CHANNELS = 80
_EPOCH_S = 2.0
_EPOCHS = 40
_AMPLITUDE_HZ = (1.0, 40.0)


def course_figure(trace: Trace, segments: Sequence[Segment], label: str) -> "Figure":
    """Draw the session against time. The feature has a panel unless it is sealed."""
    heights = [1.3, 0.3, 0.3]
    if trace.features:
        heights.insert(0, 2.2)
    figure, axes = new_figure(
        len(heights), height=sum(heights) + 0.8, sharex=True, height_ratios=heights
    )
    unit_s, unit = (60.0, "minutes") if trace.time_s[-1] > 180 else (1.0, "seconds")
    time = _binned(trace.time_s) / unit_s
    shown = np.where(trace.columns["valid"] > 0, trace.columns["value"], np.nan)
    axes[-3].plot(time, _binned(shown), color=COLOURS[2], linewidth=1)
    axes[-3].set(ylabel="feedback", ylim=(-0.04, 1.04), yticks=[0, 0.5, 1])
    _strip(axes[-2], time, _binned(trace.columns["reward"]), "reward", COLOURS[4])
    _strip(axes[-1], time, _binned(trace.clean.astype(float)), "clean", COLOURS[5])
    axes[-1].set(xlabel=unit, xlim=(0, trace.time_s[-1] / unit_s))
    if trace.features:
        feature = _binned(own_feature(trace))
        axes[0].plot(time, feature, color=COLOURS[0], linewidth=1)
        axes[0].set_ylabel(literal(label))
    for segment in segments:
        start = segment.start_s / unit_s
        stop = trace.time_s[segment.rows.stop - 1] / unit_s
        for ax in axes[:-2] if segment.kind in _SHADES else ():
            ax.axvspan(start, stop, color=_SHADES[segment.kind], linewidth=0, zorder=0)
        if trace.features:
            axes[0].plot([start, stop], [segment.feature.mean] * 2, color="#1b2330", linewidth=1.6)
        is_wide = (stop - start) * unit_s > 0.007 * len(segment.name) * trace.time_s[-1]
        if is_wide and len(segments) <= _MOST_NAMED_BLOCKS:
            style = {"ha": "center", "size": 8, "transform": axes[0].get_xaxis_transform()}
            axes[0].text((start + stop) / 2, 1.03, literal(segment.name), color="#586274", **style)
    figure.align_ylabels(axes[:-2])
    return figure


def amplitude_figure(session: RecordedSession, bad: Collection[str]) -> "Figure | None":
    """Draw each EEG channel's amplitude, unless the session is too short for that."""
    if session.n_samples < (length := round(_EPOCH_S * session.sfreq)):
        return None
    names = session.record.channel_map.eeg_channels
    figure, ax = new_figure(height=2.3, width=min(9.0, 2.5 + 0.35 * len(names)))
    bars = ax.bar(range(len(names)), _amplitudes_uv(session, length), color=COLOURS[0])
    for name, bar in zip(names, bars, strict=True):
        if name in bad:
            bar.set(facecolor=COLOURS[1], hatch="///", edgecolor="white", linewidth=0)
    step = -(-len(names) // _MOST_NAMED_CHANNELS)
    style = {"rotation": 90, "size": 7} if len(names) > 20 else {}
    ax.set_xticks(range(0, len(names), step), [literal(name) for name in names[::step]], **style)
    ax.set(ylabel="µV rms", xlim=(-0.8, len(names) - 0.2))
    return figure


def _amplitudes_uv(session: RecordedSession, length: int) -> Floats:
    channel_map = session.record.channel_map
    columns = [channel_map.names.index(name) for name in channel_map.eeg_channels]
    to_uv = 1e6 * np.take(channel_map.to_volts, columns)
    hz = np.fft.rfftfreq(length, 1 / session.sfreq)
    taper = np.hanning(length)[:, None]
    within = (hz >= _AMPLITUDE_HZ[0]) & (hz <= _AMPLITUDE_HZ[1])
    powers = []
    for start in np.linspace(0, session.n_samples - length, _EPOCHS).astype(int).tolist():
        eeg = np.nan_to_num(session.read(start, start + length)[:, columns], posinf=0, neginf=0)
        eeg = eeg * to_uv
        spectrum = np.fft.rfft(taper * (eeg - eeg.mean(axis=0)), axis=0)[within]
        powers.append(2 * (abs(spectrum) ** 2).sum(axis=0) / (length * (taper**2).sum()))
    return np.asarray(np.sqrt(np.median(powers, axis=0)))


def _strip(ax: Any, time: Floats, shares: Floats, label: str, colour: str) -> None:
    ax.fill_between(time, shares, color=colour, linewidth=0, step="mid")
    ax.set(ylim=(0, 1), yticks=[])
    ax.set_ylabel(label, rotation=0, ha="right", va="center")


def _binned(values: Floats) -> Floats:
    """Return the means of the finite values in about :data:`_POINTS` equal stretches."""
    starts = np.arange(0, len(values), -(-len(values) // _POINTS))
    finite = np.isfinite(values)
    counts = np.add.reduceat(finite.astype(float), starts)
    sums = np.add.reduceat(np.where(finite, values, 0.0), starts)
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))
