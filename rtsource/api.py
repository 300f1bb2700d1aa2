"""The Python API that belongs to no method: the commands' work, with MNE objects in and out.

Wherever a recording is asked for, an ``mne.io.Raw`` or a path will do, and wherever a model is, a
:class:`Model` or a path. A mistake in the input raises :class:`RtsourceError`.
"""

import numbers
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from rtsource.core.errors import ConfigError, DataError, suggest
from rtsource.core.events import Marker
from rtsource.core.signal import Floats
from rtsource.interface.arguments import (
    ModelLike,
    PathLike,
    RawLike,
    Reader,
    as_model_file,
    as_path,
    checked,
)
from rtsource.interface.model import Model
from rtsource.io.formats.mne_raw import to_raw
from rtsource.io.model_file import read_model
from rtsource.methods.config import load_config
from rtsource.methods.registry import method_of_model, model_kinds
from rtsource.pipeline.config import ConfigLike


def load_model(path: PathLike) -> Model:
    """Read a model file."""
    file = read_model(as_path(path, "A model file"))
    return method_of_model(file.manifest.kind).wrap(file)


def read_raw(path: PathLike, **options: Any) -> mne.io.BaseRaw:
    """Read a recording of any supported format, or a session, in volts and with a montage.

    The channels have 10-05 names. ``labels``, ``unit``, ``sfreq`` and ``montage`` supply what the
    file omits or gets wrong, and ``start_s`` and ``stop_s`` choose a part of it.
    """
    return to_raw(checked(Reader, options).one(as_path(path, "A file to read")))


def simulate_raw(
    duration_s: float, *, seed: int = 0, **participant: Any
) -> tuple[mne.io.BaseRaw, Floats]:
    """Return a simulated participant's EEG, and its amygdala's BOLD signal every 2 s.

    The true states are annotations. Further keywords are those of :class:`ParticipantSettings`.
    """
    from rtsource.simulate.files import as_recording
    from rtsource.simulate.participant import ParticipantSettings
    from rtsource.simulate.run import simulate_run

    if not isinstance(duration_s, numbers.Real):
        raise ConfigError(f"duration_s is a number of seconds, not {duration_s!r}.")
    run = simulate_run(checked(ParticipantSettings, {"seed": seed, **participant}), duration_s)
    return to_raw(as_recording(run)), run.bold


def replay(
    raw: RawLike,
    config: ConfigLike = "monitor",
    *,
    channels: Sequence[str] | None = None,
    **models: "ModelLike | None",
) -> mne.io.RawArray:
    """Run the live pipeline over a recording.

    Parameters
    ----------
    config
        A preset's name, a TOML file, or what such a file holds.
    channels
        The theta/alpha electrodes.
    **models
        Each under its kind.

    Returns
    -------
    mne.io.RawArray
        One sample for each update, and the columns of ``rtsource replay `csv=``` as ``misc``
        channels; NaN where there is no value yet. The input's markers are annotations under their
        own labels, and events as ``kind: text``.
    """
    from rtsource.engine.record.replay_results import table_columns, table_row
    from rtsource.pipeline.replay import replay_recording
    from rtsource.protocol.watch import summarise_troubles

    if unknown := sorted(models.keys() - model_kinds().keys()):
        cure = suggest(unknown[0], [*model_kinds(), "channels"])
        raise ConfigError(f"replay takes no `{unknown[0]}=`.{cure}")
    files = {
        kind: as_model_file(model, kind) for kind, model in models.items() if model is not None
    }
    settings = load_config(config).with_channels(channels)
    recording = Reader().one(raw)
    prepared = replay_recording(recording, settings, files)
    layout = prepared.runner.layout
    rows = np.array([table_row(row, layout.sfreq) for row in prepared.updates()])
    if not len(rows):
        raise DataError(f"{recording.name} is shorter than one block. Give a longer recording.")
    info = mne.create_info(table_columns(layout), layout.sfreq / layout.block_size, "misc")
    remarks = [problem.text for problem in prepared.runner.plan.problems]
    events = [event for event in prepared.runner.take_events() if event.kind != "marker"]
    remarks += summarise_troubles(events, layout.sfreq)
    info["description"] = " ".join(["The input is simulated."] * recording.simulated + remarks)
    outputs = mne.io.RawArray(rows.T, info, verbose="error")
    notes = [*recording.markers] + [
        Marker((event.sample - 1.5) / layout.sfreq, f"{event.kind}: {event.text}")
        for event in events
    ]
    # Each lies at the first update that has heard of it.
    onsets_s = np.searchsorted(rows[:, 0], [note.onset_s for note in notes]) / info["sfreq"]
    outputs.annotations.append(onsets_s, [n.duration_s for n in notes], [n.label for n in notes])
    return outputs
