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
from rtsource.io.channels.mapping import map_channels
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
        first, last = (round((edge_s - self.start_s) * self.sfreq) for edge_s in (start_s, stop_s))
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
    if not (markers := markers_named(recording.markers, [label])):
        raise DataError(
            f"There is no marker {label!r} in {recording.name}.{suggest(label, labels)} "
            f"The markers are: {list_some(labels) or 'none'}."
        )
    if not 0.02 <= window_s[1] - window_s[0] <= 20:
        raise ConfigError("`window_s=` must end 0.02 to 20 s after it starts. Give it in seconds.")
    usual_hz = RESPONSE_BAND_HZ[0], min(RESPONSE_BAND_HZ[1], 0.4 * recording.sfreq)
    settings = settings.model_copy(update={"band_hz": settings.band_hz or usual_hz})
    imager = Imager([recording], settings, head, least_sfreq=_LEAST_SFREQ)
    first, last = (round(edge_s * imager.sfreq) for edge_s in window_s)
    onsets = [round(m.onset_s * imager.sfreq) for m in markers]
    (eeg,) = imager.eeg
    breaks = np.array(recording.breaks) * imager.sfreq / recording.sfreq
    windows = [
        slice(n + first, n + last + 1) for n in onsets if -first <= n < len(eeg.volts) - last
    ]
    columns = eeg.signal.columns(imager.head.channels)
    trials = [
        eeg.volts[window][:, columns]
        for window in windows
        if eeg.clean[window].all() and not ((window.start < breaks) & (breaks < window.stop)).any()
    ]
    if not trials:
        raise DataError(
            f"Every window around {label!r} holds an artifact or a gap, or passes an end of "
            f"{recording.name}. Choose a shorter `window_s=`."
        )
    if n_lost := len(onsets) - len(trials):
        imager.note(f"{n_lost} of {len(onsets)} trials are left out, for artifacts, gaps or ends.")
    levelled = [trial - trial[:-first].mean(axis=0) if first < 0 else trial for trial in trials]
    return Average(
        f"{label} in {recording.name}",
        imager.head,
        np.mean(levelled, axis=0),
        sfreq=imager.sfreq,
        start_s=first / imager.sfreq,
        n_trials=len(trials),
        band_hz=imager.band_hz,
        simulated=recording.simulated,
        notes=imager.notes,
    )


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
    trials = np.atleast_3d(chosen.get_data().T).T
    if not (trials.size and np.isfinite(trials).all()) or trials.shape[2] > MOST_SAMPLES:
        raise DataError(
            f"{name} must hold finite values, and 1 to {MOST_SAMPLES:,} samples of at least one "
            "trial. Crop or resample it, and check what was rejected."
        )
    contents = raw_contents(mne.io.RawArray(trials[0], chosen.info, verbose="error"), name)
    # An average is far smaller than raw EEG, so its unit cannot be judged by its size.
    channel_map = map_channels(contents.header, overrides, has_positions=bool(contents.positions))
    described = Recording.from_contents(replace(contents, markers=()), overrides, None, channel_map)
    varies = dict(zip(channel_map.names, np.abs(trials).max(axis=(0, 2)), strict=True))
    good = [n for n in channel_map.eeg_channels if n not in channel_map.bad]
    flat = [n for n in good if not varies[n]]
    good = good if len(flat) < 2 else [n for n in good if varies[n]]  # one may be the reference
    placed, note = (
        head.shared_channels(good) if head else imaging_channels(good, described.positions)
    )
    columns = [channel_map.names.index(n) for n in placed]
    sfreq = channel_map.sfreq
    trials = trials[:, columns] * np.take(channel_map.to_volts, columns)[:, None]
    if band_hz:
        if band_hz[1] >= sfreq / 2:
            raise ConfigError(f"{name} holds nothing above {sfreq / 2:g} Hz. Lower `band_hz=`.")
        trials = mne.filter.filter_data(trials, sfreq, *band_hz, method="iir", verbose="error")
    return Average(
        name,
        head.pick(placed) if head else make_head(placed, described.positions),
        trials.mean(axis=0).T,
        sfreq=sfreq,
        start_s=float(chosen.times[0]),
        n_trials=getattr(chosen, "nave", len(trials)),
        band_hz=band_hz,
        simulated=described.simulated,
        notes=[note] * bool(note),
    )


def _choose_condition(source: Any, condition: str | None) -> tuple[str, Any]:
    import mne

    from rtsource.io.mne_errors import blaming

    name = "the response"
    if isinstance(source, str | Path):
        with blaming(name := Path(source).name):
            read = mne.read_evokeds if mne.what(source) == "evoked" else mne.read_epochs
            source = read(source)
    if isinstance(source, mne.BaseEpochs):
        labels = list(source.event_id)
        if condition is None:  # as MNE's own average does
            return name, source
    else:
        source = (
            [each for each in source if each.kind == "average"]
            if type(source) is list
            else [source]
        )
        labels = [each.comment for each in source]
        if condition is None and len(source) == 1:
            return name, source[0]
    if condition not in labels:
        raise DataError(f"{name} holds {list_some(labels) or 'no average'}. Name one in `marker=`.")
    key = labels.index(condition) if type(source) is list else condition
    return f"{condition} in {name}", source[key]
