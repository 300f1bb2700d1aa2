"""The Python API that belongs to no method: the commands' work, with MNE objects in and out.

Wherever a recording is asked for, an ``mne.io.Raw`` or a path will do, and wherever a model is, a
:class:`Model` or a path. A mistake in the input raises :class:`RtsourceError`.
"""

import inspect
import numbers
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from rtsource.config.files import DEFAULT_PRESET, ConfigLike
from rtsource.core.errors import ConfigError, DataError
from rtsource.core.event_catalogue import MarkerHeard
from rtsource.core.events import Marker
from rtsource.core.plain import plain
from rtsource.core.signal import Floats
from rtsource.interface.arguments import (
    ModelLike,
    PathLike,
    RawLike,
    Reader,
    as_model_file,
    as_path,
    checked,
    defaults_of,
)
from rtsource.interface.model import Model
from rtsource.interface.public import public, refuse_unknown_keywords
from rtsource.io.formats.mne_raw import to_raw
from rtsource.io.model_file import ModelFile, read_model
from rtsource.io.recording import Recording
from rtsource.methods.registry import method_of_model, model_kinds
from rtsource.simulate.anatomy import State
from rtsource.simulate.participant import ParticipantSettings

if TYPE_CHECKING:
    from rtsource.engine.record.replay_results import ReplayResults

_SIMULATED = defaults_of(ParticipantSettings)


@public
def load_model(path: PathLike) -> Model:
    """Read a model file.

    Parameters
    ----------
    path
        A file that a trainer, an import or :meth:`Model.save` wrote.

    Returns
    -------
    Model
        The model, of whichever kind the file holds.

    Examples
    --------
    >>> raw, _ = rtsource.simulate_raw(30, channels=["C3", "C4", "O1", "O2"], sfreq=125)
    >>> rtsource.train_amica(raw, 1, max_iter=5).save("states.npz")
    >>> rtsource.load_model("states.npz")
    <Model amica, 4 channels, simulated>
    """
    file = read_model(as_path(path, "A model file"))
    return method_of_model(file.manifest.kind).wrap(file)


@public
def read_raw(
    path: PathLike,
    *,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    montage: str | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
) -> mne.io.BaseRaw:
    """Read a recording of any supported format, or a session.

    Parameters
    ----------
    path
        A recording, or a session's folder.
    labels
        The channels' names, if the file omits them or gets them wrong.
    unit
        The EEG's unit (``V``, ``mV``, ``uV`` or ``nV``), if the file omits it or gets it wrong.
    sfreq
        The sampling rate in Hz, if the file omits it or gets it wrong.
    montage
        The electrodes' positions: the name of one of MNE's montages, or a file.
    start_s, stop_s
        Read only from this second, and up to this second.

    Returns
    -------
    mne.io.Raw
        The EEG in volts, with 10-05 names and a montage. The markers are its annotations.

    Examples
    --------
    >>> raw, _ = rtsource.simulate_raw(10, channels=["C3", "C4"], sfreq=250)
    >>> _ = raw.save("rest_raw.fif", verbose="error")
    >>> part = rtsource.read_raw("rest_raw.fif", start_s=2, stop_s=6)
    >>> part.get_data().shape
    (2, 1000)
    """
    reader = checked(
        Reader,
        {
            "labels": labels,
            "unit": unit,
            "sfreq": sfreq,
            "montage": montage,
            "start_s": start_s,
            "stop_s": stop_s,
        },
    )
    return to_raw(reader.one(as_path(path, "A file to read")))


@public
def simulate_raw(
    duration_s: float,
    *,
    seed: int = _SIMULATED.seed,
    channels: Sequence[str] | None = None,
    sfreq: float = _SIMULATED.sfreq,
    states: Sequence[State] = _SIMULATED.states,
    blinks_per_min: float = _SIMULATED.blinks_per_min,
) -> tuple[mne.io.BaseRaw, Floats]:
    """Simulate a participant whose every source, state and blink is known.

    Parameters
    ----------
    duration_s
        The length in seconds.
    seed
        Each seed gives another run of the same person.
    channels
        The cap's 10-05 names. By default it is a whole cap.
    sfreq
        The sampling rate in Hz.
    states
        The states to go through, in this order and then again, each for 20 to 40 s.
    blinks_per_min
        The mean rate of blinks while the eyes are open.

    Returns
    -------
    raw : mne.io.Raw
        The EEG. The true states are its annotations.
    bold : numpy.ndarray
        The amygdala's BOLD signal, with one value every 2 s.

    Examples
    --------
    >>> raw, bold = rtsource.simulate_raw(20, channels=["Fz", "Pz"], sfreq=250)
    >>> raw.get_data().shape, bold.shape
    ((2, 5000), (10,))
    """
    from rtsource.simulate.files import as_recording
    from rtsource.simulate.run import simulate_run

    if not isinstance(duration_s, numbers.Real):
        raise ConfigError(f"duration_s is a number of seconds, not {duration_s!r}.")
    settings = checked(
        ParticipantSettings,
        {
            "seed": seed,
            "channels": channels,
            "sfreq": sfreq,
            "states": states,
            "blinks_per_min": blinks_per_min,
        },
    )
    run = simulate_run(settings, duration_s)
    return to_raw(as_recording(run)), run.bold


def replay(
    raw: RawLike,
    config: ConfigLike = DEFAULT_PRESET,
    *,
    channels: Sequence[str] | None = None,
    amica: ModelLike | None = None,
    efp: ModelLike | None = None,
    emotion: ModelLike | None = None,
    head: ModelLike | None = None,
    norms: ModelLike | None = None,
    trust_code: bool = False,
    csv: PathLike | None = None,
    out: PathLike | None = None,
    participant: str = "",
    verify: bool = False,
    key: PathLike | None = None,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    montage: str | None = None,
    **plugin_models: ModelLike | None,
) -> mne.io.RawArray:
    """Run the live pipeline over a recording, as ``rtsource replay`` does.

    Parameters
    ----------
    raw
        The recording.
    config
        The protocol: a preset's name, a TOML file, or what such a file holds.
    channels
        The theta/alpha electrodes.
    amica
        A model of brain states, from :func:`train_amica`.
    efp
        A finger-print of a region's BOLD signal, from :func:`train_efp`.
    emotion
        A decoder of ratings, from :func:`train_emotion`.
    head
        The person's own head, from ``rtsource import head``.
    norms
        A lab's norms, from :func:`train_norms`, for the features that are a z against them.
    trust_code
        Run the Python code that a study or a session keeps.
    csv
        Also write one row for each update to this file.
    out
        Make a new session in this folder, so that it can be reported on. It ends with its protocol.
        The session's own folder is ``info["temp"]["session"]`` of the result.
    participant
        A code that is stored with that session.
    verify
        Replay a session's folder with its own config, models and commands, and raise an error
        unless the outputs equal those that it published, bit for bit.
    key
        A blinded study's key, to replay one of its sessions in that way. Its use is logged.
    labels, unit, sfreq, montage
        Corrections to the recording's header, as for :func:`read_raw`.
    **plugin_models
        The models of methods that other packages add, each under its kind.

    Returns
    -------
    mne.io.RawArray
        One sample for each update. The columns of the command's CSV table are its ``misc``
        channels, and are NaN where there is no value yet. The input's markers are annotations
        under their own labels, and events are annotations of the form ``kind: text``.

    Examples
    --------
    >>> raw, _ = rtsource.simulate_raw(10, channels=["Fz", "Pz"], sfreq=250)
    >>> outputs = rtsource.replay(raw, channels=["Pz"])
    >>> outputs.get_data(["time_s", "alpha", "valid"]).shape
    (3, 500)
    """
    from rtsource.replaying import ReplayRequest, replay_source

    own_keywords = inspect.signature(replay).parameters.keys() - {"plugin_models"}
    known = sorted(own_keywords | model_kinds().keys())
    refuse_unknown_keywords("replay", given=plugin_models, known=known)
    models = {"amica": amica, "efp": efp, "emotion": emotion, "head": head, "norms": norms}
    models |= plugin_models
    is_as_it_ran = (verify or key) and config == DEFAULT_PRESET
    request = ReplayRequest(
        source=Path(raw) if isinstance(raw, str | os.PathLike) else raw,
        config=None if is_as_it_ran else config,
        models=_model_files(models),
        channels=channels,
        reader=checked(
            Reader, {"labels": labels, "unit": unit, "sfreq": sfreq, "montage": montage}
        ),
        trust_code=trust_code is True,
        csv=None if csv is None else as_path(csv, "The table"),
        verify=verify,
        key=None if key is None else as_path(key, "A study's key"),
        out=None if out is None else as_path(out, "The folder for sessions"),
        participant=str(participant),
    )
    results, recording = replay_source(request, keep_rows=True)
    return _outputs_as_raw(results, recording)


@public
def write_report(
    paths: PathLike | Sequence[PathLike],
    out: PathLike,
    *,
    tables: PathLike | None = None,
    participant: str | None = None,
) -> dict[str, Any]:
    """Write one HTML page about a session, a person, a study or a model, as ``rtsource report``.

    Parameters
    ----------
    paths
        A session's folder, several of one person, a folder of sessions, a study or a model.
    out
        The page to write.
    tables
        Also write the page's CSV tables into this folder.
    participant
        Whose sessions to take from a folder of them.

    Returns
    -------
    dict
        What the command prints with ``--json``. For a session or a person, ``answer`` is the page's
        first paragraph, and ``evidence`` has the effect, its interval, its p and the verdict.

    References
    ----------
    Ros and others (2020). Consensus on the reporting and experimental design of clinical and
    cognitive-behavioural neurofeedback studies (CRED-nf checklist). Brain 143, 1674-1685.

    Examples
    --------
    >>> raw, _ = rtsource.simulate_raw(10, channels=["O1", "O2"], sfreq=125)
    >>> session = rtsource.replay(raw, out="sessions").info["temp"]["session"]
    >>> rtsource.write_report(session, "report.html")["evidence"]["verdict"]
    'cannot tell'
    """
    from rtsource.reporting import save_report

    given = paths if isinstance(paths, list | tuple) else [paths]
    if not given:
        raise ConfigError("The list of paths is empty. Give one or more.")
    findings = save_report(
        [as_path(path, "What a report is about") for path in given],
        as_path(out, "The report"),
        tables=None if tables is None else as_path(tables, "The folder for tables"),
        participant=None if participant is None else str(participant),
    )
    return dict(plain(findings))


def _model_files(models: Mapping[str, ModelLike | None]) -> dict[str, ModelFile]:
    """Return the models that were given, each checked to be of the kind that it stands under."""
    return {kind: as_model_file(model, kind) for kind, model in models.items() if model is not None}


def _outputs_as_raw(results: "ReplayResults", recording: Recording) -> mne.io.RawArray:
    """Return a replay's updates, warnings and events as one MNE object."""
    from rtsource.engine.record.replay_results import table_columns

    layout = results.layout
    rows = np.array(results.rows)
    if not len(rows):
        raise DataError(f"{recording.name} is shorter than one block. Give a longer recording.")
    events = [event for event in results.events if not isinstance(event, MarkerHeard)]

    remarks = [*results.summary["warnings"], *results.summary["notes"]]
    remarks += [f"Left out {name}: {reason}" for name, reason in layout.left_out.items()]
    if recording.simulated:
        remarks.insert(0, "The input is simulated.")
    info = mne.create_info(table_columns(layout), layout.sfreq / layout.block_size, "misc")
    info["description"] = " ".join(remarks)
    if "session" in results.summary:
        info["temp"] = {"session": results.summary["session"]}
    outputs = mne.io.RawArray(rows.T, info, verbose="error")

    end_s = results.summary["duration_s"] + 1 / layout.sfreq
    notes = [marker for marker in recording.markers if marker.onset_s <= end_s]
    for event in events:
        onset_s = (event.sample - 1.5) / layout.sfreq
        notes.append(Marker(onset_s, f"{event.kind}: {event.text}"))
    # Each note is placed at the first update that comes after it.
    update_times_s = rows[:, 0]
    updates = np.searchsorted(update_times_s, [note.onset_s for note in notes])
    outputs.annotations.append(
        onset=updates / info["sfreq"],
        duration=[note.duration_s for note in notes],
        description=[note.label for note in notes],
    )
    return outputs
