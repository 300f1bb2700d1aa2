"""The average response to an event: from MNE's objects and files, or from a recording's markers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rtsource.core.errors import ConfigError, DataError, list_some, suggest
from rtsource.core.events import markers_named
from rtsource.core.header import Overrides
from rtsource.core.signal import Samples
from rtsource.head.electrodes import imaging_channels
from rtsource.head.model import Head, make_head
from rtsource.io.channels.mapping import ChannelMap, map_channels
from rtsource.io.recording import Recording
from rtsource.methods.sources.analysis.imaging import Imager, ImagingSettings

RESPONSE_BAND_HZ = (1.0, 40.0)
DEFAULT_WINDOW_S = (-0.2, 0.8)
MOST_SAMPLES = 10_000

_LEAST_SFREQ = 200


@dataclass(frozen=True, eq=False)
class Average:
    """Volts at the head's channels, from ``start_s`` after the event on."""

    name: str
    head: Head
    volts: Samples
    sfreq: float
    start_s: float
    n_trials: int
    band_hz: tuple[float, float] | None
    simulated: bool
    notes: Sequence[str]

    def crop(self, start_s: float, stop_s: float) -> "Average":
        """Return the part between two times."""
        first = round((start_s - self.start_s) * self.sfreq)
        last = round((stop_s - self.start_s) * self.sfreq)
        if not 0 <= first <= last < len(self.volts):
            end_s = self.start_s + (len(self.volts) - 1) / self.sfreq
            raise ConfigError(
                f"`window_s=` lies outside the response, which lasts from {self.start_s:g} to "
                f"{end_s:g} s. Give times within it, in seconds."
            )
        begin_s = self.start_s + first / self.sfreq
        return replace(self, volts=self.volts[first : last + 1], start_s=begin_s)


def average_markers(
    recording: Recording,
    label: str,
    window_s: tuple[float, float],
    settings: ImagingSettings,
    head: Head | None,
) -> Average:
    """Average the windows that no artifact reaches, each less its mean before the marker."""
    labels = sorted({marker.label for marker in recording.markers})
    markers = markers_named(recording.markers, [label])
    if not markers:
        raise DataError(
            f"There is no marker {label!r} in {recording.name}.{suggest(label, labels)} "
            f"The markers are: {list_some(labels) or 'none'}."
        )
    if not 0.02 <= window_s[1] - window_s[0] <= 20:
        raise ConfigError("`window_s=` must end 0.02 to 20 s after it starts. Give it in seconds.")
    usual_hz = RESPONSE_BAND_HZ[0], min(RESPONSE_BAND_HZ[1], 0.4 * recording.sfreq)
    settings = settings.model_copy(update={"band_hz": settings.band_hz or usual_hz})
    imager = Imager([recording], settings, head, least_sfreq=_LEAST_SFREQ)
    first = round(window_s[0] * imager.sfreq)
    last = round(window_s[1] * imager.sfreq)
    onsets = [round(marker.onset_s * imager.sfreq) for marker in markers]
    trials = _clean_windows(imager, recording, [slice(n + first, n + last + 1) for n in onsets])
    if not trials:
        raise DataError(
            f"Every window around {label!r} holds an artifact or a gap, or passes an end of "
            f"{recording.name}. Choose a shorter `window_s=`."
        )
    n_lost = len(onsets) - len(trials)
    if n_lost:
        imager.note(f"{n_lost} of {len(onsets)} trials are left out, for artifacts, gaps or ends.")
    n_before = -first
    if n_before > 0:
        trials = [trial - trial[:n_before].mean(axis=0) for trial in trials]
    return Average(
        name=f"{label} in {recording.name}",
        head=imager.head,
        volts=np.mean(trials, axis=0),
        sfreq=imager.sfreq,
        start_s=first / imager.sfreq,
        n_trials=len(trials),
        band_hz=imager.band_hz,
        simulated=recording.simulated,
        notes=imager.notes,
    )


def _clean_windows(imager: Imager, recording: Recording, windows: Sequence[slice]) -> list[Samples]:
    """Return the EEG of the windows that lie within the recording, with no artifact and no gap."""
    (eeg,) = imager.eeg
    breaks = np.array(recording.breaks) * imager.sfreq / recording.sfreq
    columns = eeg.signal.columns(imager.head.channels)
    trials = []
    for window in windows:
        is_inside = window.start >= 0 and window.stop <= len(eeg.volts)
        has_gap = ((window.start < breaks) & (breaks < window.stop)).any()
        if is_inside and not has_gap and eeg.clean[window].all():
            trials.append(eeg.volts[window][:, columns])
    return trials


def is_response(source: object) -> bool:
    """Return whether this is MNE's ``Evoked`` or ``Epochs``, or a file of either."""
    import mne

    if isinstance(source, str | Path):
        is_fif = Path(source).is_file() and str(source).casefold().endswith((".fif", ".fif.gz"))
        return is_fif and mne.what(source) in ("evoked", "epochs")
    return isinstance(source, mne.Evoked | mne.BaseEpochs)


def average_of(
    source: Any,
    condition: str | None,
    overrides: Overrides,
    band_hz: tuple[float, float] | None,
    head: Head | None,
) -> Average:
    """Take the response of :func:`is_response` as it was cleaned; ``condition`` chooses one."""
    import mne

    from rtsource.io.formats.mne_raw import raw_contents

    name, chosen = _choose_condition(source, condition)
    trials = chosen.get_data()
    if trials.ndim == 2:  # an average is one trial
        trials = trials[np.newaxis]
    if not (trials.size and np.isfinite(trials).all()) or trials.shape[2] > MOST_SAMPLES:
        raise DataError(
            f"{name} must hold finite values, and 1 to {MOST_SAMPLES:,} samples of at least one "
            "trial. Crop or resample it, and check what was rejected."
        )
    contents = raw_contents(mne.io.RawArray(trials[0], chosen.info, verbose="error"), name)
    # An average is far smaller than raw EEG, so its unit cannot be judged by its size.
    channel_map = map_channels(contents.header, overrides, has_positions=bool(contents.positions))
    described = Recording.from_contents(replace(contents, markers=()), overrides, None, channel_map)
    good = _good_channels(channel_map, trials)
    if head:
        placed, note = head.shared_channels(good)
    else:
        placed, note = imaging_channels(good, described.positions)
    columns = [channel_map.names.index(n) for n in placed]
    sfreq = channel_map.sfreq
    trials = trials[:, columns] * np.take(channel_map.to_volts, columns)[:, None]
    if band_hz:
        if band_hz[1] >= sfreq / 2:
            raise ConfigError(f"{name} holds nothing above {sfreq / 2:g} Hz. Lower `band_hz=`.")
        trials = mne.filter.filter_data(trials, sfreq, *band_hz, method="iir", verbose="error")
    return Average(
        name=name,
        head=head.pick(placed) if head else make_head(placed, described.positions),
        volts=trials.mean(axis=0).T,
        sfreq=sfreq,
        start_s=float(chosen.times[0]),
        n_trials=getattr(chosen, "nave", len(trials)),
        band_hz=band_hz,
        simulated=described.simulated,
        notes=[note] if note else [],
    )


def _good_channels(channel_map: ChannelMap, trials: np.ndarray) -> list[str]:
    """Return the EEG channels that are neither marked as bad nor zero throughout."""
    peaks = dict(zip(channel_map.names, np.abs(trials).max(axis=(0, 2)), strict=True))
    good = [name for name in channel_map.eeg_channels if name not in channel_map.bad]
    flat = [name for name in good if peaks[name] == 0]
    if len(flat) == 1:  # it may be the reference
        return good
    return [name for name in good if name not in flat]


def _choose_condition(source: Any, condition: str | None) -> tuple[str, Any]:
    """Return a name for messages, and the ``Evoked`` or ``Epochs`` of one condition."""
    import mne

    from rtsource.io.mne_errors import blaming

    name = "the response"
    if isinstance(source, str | Path):
        name = Path(source).name
        with blaming(name):
            read = mne.read_evokeds if mne.what(source) == "evoked" else mne.read_epochs
            source = read(source)

    if isinstance(source, mne.BaseEpochs):
        if condition is None:  # all conditions together, as in MNE's own average
            return name, source
        _require_condition(condition, list(source.event_id), name)
        return f"{condition} in {name}", source[condition]

    averages = [source]
    if isinstance(source, list):  # a file may hold standard errors too
        averages = [each for each in source if each.kind == "average"]
    if condition is None and len(averages) == 1:
        return name, averages[0]
    labels = [average.comment for average in averages]
    _require_condition(condition, labels, name)
    return f"{condition} in {name}", averages[labels.index(condition)]


def _require_condition(condition: str | None, labels: Sequence[str], name: str) -> None:
    if condition not in labels:
        raise DataError(f"{name} holds {list_some(labels) or 'no average'}. Name one in `marker=`.")
