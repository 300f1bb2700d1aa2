"""To and from MNE's recordings."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtsource.core.errors import ConfigError
from rtsource.core.events import Marker
from rtsource.core.header import Header, Overrides
from rtsource.core.signal import Floats, Samples
from rtsource.head.electrodes import placed_channels, standard_positions
from rtsource.io.annotations import SIMULATED, as_eeglab_means, says_simulated, sort_annotations
from rtsource.io.channels.units import volts_per
from rtsource.io.mne_errors import blaming
from rtsource.io.recording import Contents, Recording

MNE_TYPES = {"eeg": "eeg", "eog": "eog", "ecg": "ecg", "emg": "emg", "trigger": "stim"}
_ROWS_AT_ONCE = 10_000


def raw_contents(
    raw: mne.io.BaseRaw, name: str | None = None, file_units: Sequence[str] = ()
) -> Contents:
    """Describe an MNE recording.

    MNE has scaled a file's numbers to volts by ``file_units``. That is undone here, so that
    the user can say what those numbers really are.
    """
    sfreq = float(raw.info["sfreq"])
    types = raw.get_channel_types()
    file_units = file_units or [""] * len(types)
    units = [_unit(kind, unit) for kind, unit in zip(types, file_units, strict=True)]
    per_volt = np.array([1 / (volts_per(unit) or 1.0) for unit in units])
    if not name and raw.filenames and raw.filenames[0]:
        name = Path(raw.filenames[0]).name
    bad = tuple(label in raw.info["bads"] for label in raw.ch_names)
    header = Header(
        name=name or "the recording",
        sfreq=sfreq,
        labels=tuple(raw.ch_names),
        types=tuple(types),
        units=tuple(units),
        bad=bad if raw.info["bads"] else (),
        simulated=says_simulated(raw.info["description"]),
    )

    def read(start: int, stop: int) -> Samples:
        with blaming(header.name):
            return raw.get_data(start=start, stop=stop).T * per_volt

    notes = raw.annotations
    annotations = [
        Marker(float(onset - raw.first_time), str(label), float(duration))
        for onset, label, duration in zip(
            notes.onset, notes.description, notes.duration, strict=True
        )
    ]
    if type(raw).__name__ == "RawEEGLAB":  # importing the class would slow every other format
        annotations = [as_eeglab_means(annotation) for annotation in annotations]
    markers, breaks, n_samples = sort_annotations(annotations, sfreq, int(raw.n_times))
    return Contents(
        header=header,
        n_samples=n_samples,
        read=read,
        markers=markers,
        breaks=breaks,
        positions=_positions(raw.info),
    )


def _unit(mne_type: str, file_unit: str) -> str:
    if mne_type == "stim":
        return ""
    if not file_unit and mne_type in MNE_TYPES:
        return "V"
    return file_unit


def from_raw(raw: mne.io.BaseRaw, overrides: Overrides | None = None) -> Recording:
    """Wrap an MNE recording, without copying its data."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise ConfigError(f"A recording is an mne.io.Raw or a path, not a {type(raw).__name__}.")
    recording = Recording.from_contents(raw_contents(raw), overrides)
    recording.log_warnings()
    return recording


def to_raw(recording: Recording) -> mne.io.BaseRaw:
    """Return every channel, with markers and gaps as annotations, and the electrodes' positions."""
    raw = recording_raw(recording, [*recording.markers, *recording.gaps]).load_data(verbose="error")
    sites = placed_channels(recording.signal.channels)
    if sites and not recording.positions:
        places = {name: standard_positions()[name] for name in sites}
        montage = mne.channels.make_dig_montage(places, coord_frame="head")
        raw.set_montage(montage, on_missing="ignore", verbose="error")
    return raw


def recording_raw(recording: Recording, markers: Sequence[Marker]) -> mne.io.BaseRaw:
    """Return an MNE recording that reads its samples on demand, annotated with ``markers``."""
    channel_map = recording.channel_map
    types = [MNE_TYPES.get(kind, "misc") for kind in channel_map.kinds]
    with mne.use_log_level("error"):
        info = mne.create_info(list(channel_map.names), recording.sfreq, types)
        info["description"] = SIMULATED if recording.simulated else None
        info["bads"] = list(channel_map.bad)
        if recording.positions:
            montage = mne.channels.make_dig_montage(dict(recording.positions), coord_frame="head")
            info.set_montage(montage, on_missing="ignore")
        raw = _LazyRaw(info, recording)
        return raw.set_annotations(
            mne.Annotations(
                [marker.onset_s for marker in markers],
                [marker.duration_s for marker in markers],
                [marker.label for marker in markers],
            )
        )


class _LazyRaw(mne.io.BaseRaw):
    def __init__(self, info: mne.Info, recording: Recording) -> None:
        to_volts = np.array(recording.channel_map.to_volts)
        # A function, since MNE deep-copies its extras whenever it copies a recording.
        extras = {"read": lambda start, stop: (recording.read(start, stop) * to_volts).T}
        super().__init__(info, last_samps=[recording.n_samples - 1], raw_extras=[extras])

    def _read_segment_file(
        self, data: Floats, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        for first in range(start, stop, _ROWS_AT_ONCE):
            last = min(first + _ROWS_AT_ONCE, int(stop))
            rows = self._raw_extras[fi]["read"](first, last)[idx]
            if mult is not None:
                rows = mult @ rows
            data[:, first - start : last - start] = rows


def _positions(info: mne.Info) -> dict[str, Floats]:
    located = {channel["ch_name"]: np.array(channel["loc"][:3]) for channel in info["chs"]}
    return {name: xyz for name, xyz in located.items() if np.isfinite(xyz).all() and xyz.any()}
