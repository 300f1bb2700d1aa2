"""The Python API: the commands' work, with MNE objects in and out.

Wherever a recording is asked for, an ``mne.io.Raw`` or a path will do, and wherever a model is, a
:class:`Model` or a path. Trainers and analyses take ``[gate]`` and ``[quality]`` from ``config``. A
mistake in the input raises :class:`RtsourceError`.
"""

import copy
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike

from rtsource.core.errors import ConfigError, DataError, ModelError
from rtsource.core.header import Overrides
from rtsource.core.settings import parse_settings
from rtsource.io.model_file import ModelFile, read_model
from rtsource.io.recording import Recording
from rtsource.io.recordings import read_recording

if TYPE_CHECKING:
    from rtsource.pipeline.config import Config

_log = logging.getLogger(__name__)

RawLike: TypeAlias = "mne.io.BaseRaw | str | Path"
ConfigLike: TypeAlias = str | Path | Mapping[str, Any]
ModelLike: TypeAlias = "Model | str | Path"


class Model:
    """A trained model, from :func:`train_amica`, :func:`train_efp` or :func:`load_model`."""

    def __init__(self, file: ModelFile) -> None:
        self._file = file

    def __repr__(self) -> str:
        return f"<Model {self.kind}, {len(self.channels)} channels, {self.provenance}>"

    @property
    def kind(self) -> str:
        """``amica``, ``efp``, ``emotion`` or ``head``."""
        return self._file.manifest.kind

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels that it needs."""
        return self._file.manifest.preprocessing.channels

    @property
    def provenance(self) -> str:
        """``recorded``, ``simulated`` or ``imported``."""
        return self._file.manifest.provenance

    @property
    def scores(self) -> dict[str, Any]:
        """The scores that ``rtsource inspect`` prints."""
        return copy.deepcopy(self._file.manifest.scores)

    def save(self, path: str | Path) -> None:
        """Write the model, for ``--amica``, ``--efp`` or :func:`load_model`."""
        self._file.save(path)

    def to_ica(self, number: int) -> "mne.preprocessing.ICA":
        """Return the AMICA model behind the feature ``amica_<number>`` as an MNE ICA."""
        from rtsource.io.amica_mne import to_mne_ica

        return to_mne_ica(_model_file(self, "amica"), number)


def load_model(path: str | Path) -> Model:
    """Read a model file."""
    return Model(read_model(path))


def read_raw(
    path: str | Path,
    *,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    montage: str | None = None,
) -> mne.io.BaseRaw:
    """Read a recording of any supported format, or a session, with 10-05 names and in volts.

    The keywords supply what the file omits or gets wrong, as the options of those names do.
    """
    given = {"labels": labels, "unit": unit, "sfreq": sfreq, "montage": montage}
    return read_recording(Path(path), parse_settings(Overrides, given, "read_raw")).to_raw()


def simulate_raw(
    duration_s: float, *, seed: int = 0, **participant: Any
) -> tuple[mne.io.BaseRaw, np.ndarray]:
    """Return a simulated participant's EEG, and its amygdala's BOLD signal every 2 s.

    The true states are annotations. Further keywords are those of :class:`ParticipantSettings`.
    """
    from rtsource.simulate.participant import ParticipantSettings
    from rtsource.simulate.run import simulate_run
    from rtsource.train.simulated import as_recording

    settings = parse_settings(ParticipantSettings, {"seed": seed, **participant}, "simulate_raw")
    run = simulate_run(settings, duration_s)
    return as_recording(run).to_raw(), run.bold


def replay(
    raw: RawLike,
    config: ConfigLike = "monitor",
    *,
    amica: "ModelLike | None" = None,
    efp: "ModelLike | None" = None,
    emotion: "ModelLike | None" = None,
    head: "ModelLike | None" = None,
    channels: Sequence[str] | None = None,
) -> mne.io.RawArray:
    """Run the live pipeline over a recording.

    Parameters
    ----------
    config
        A preset's name, a TOML file, or what such a file holds.
    channels
        The theta/alpha electrodes.

    Returns
    -------
    mne.io.RawArray
        One sample for each update, and the columns of ``rtsource replay --csv`` as ``misc``
        channels; NaN where there is no value yet. Events are annotations.
    """
    from rtsource.pipeline.replay import replay_recording
    from rtsource.pipeline.replay_results import table_columns, table_row
    from rtsource.protocol.watch import summarise_troubles

    settings = _config(config).with_channels(None if channels is None else tuple(channels))
    given = {"amica": amica, "efp": efp, "emotion": emotion, "head": head}
    models = {kind: _model_file(model, kind) for kind, model in given.items() if model is not None}
    recording = _recording(raw)
    prepared = replay_recording(recording, settings, models)
    layout = prepared.runner.layout
    rows = np.array([table_row(update, layout.sfreq) for update in prepared.updates()])
    if not len(rows):
        raise DataError(f"{recording.name} is shorter than one block. Give a longer recording.")
    info = mne.create_info(table_columns(layout), layout.sfreq / layout.block_size, "misc")
    remarks = [problem.text for problem in prepared.runner.plan.problems]
    events = prepared.runner.take_events()
    remarks += summarise_troubles(events, layout.sfreq)
    info["description"] = " ".join(["The input is simulated."] * recording.simulated + remarks)
    outputs = mne.io.RawArray(rows.T, info, verbose="error")
    for event in events:
        update = np.searchsorted(rows[:, 0], (event.sample - 1.5) / layout.sfreq)
        outputs.annotations.append(update / info["sfreq"], 0.0, f"{event.kind}: {event.text}")
    return outputs


def train_amica(
    raws: "RawLike | Sequence[RawLike]",
    models: int,
    *,
    terms: int = 3,
    max_iter: int | None = None,
    preprocess: bool = True,
    seed: int = 0,
    config: ConfigLike = "monitor",
) -> Model:
    """Fit ``models`` ICA models, one for each brain state, as ``rtsource train amica`` does."""
    from rtsource.train import amica
    from rtsource.train.amica_settings import AmicaTraining

    given = {"models": models, "terms": terms, "seed": seed, "screening": _config(config).screening}
    given |= {} if max_iter is None else {"max_iter": max_iter}
    preset = "standard" if preprocess else "none"
    settings = parse_settings(AmicaTraining, {**given, "preset": preset}, "train_amica")
    return Model(amica.train_amica(_recordings(raws), settings))


def train_efp(
    raws: "RawLike | Sequence[RawLike]",
    bold: ArrayLike | Sequence[ArrayLike],
    tr_s: float,
    *,
    electrodes: Sequence[str] | None = None,
    config: ConfigLike = "monitor",
) -> Model:
    """Fit an EEG finger-print of a region, as ``rtsource train efp`` does.

    Parameters
    ----------
    bold
        The region's signal, one value for each volume; for several recordings, one series each.
        The first volume is at the first volume trigger, or else at 0 s.
    electrodes
        The candidates; by default, all.
    """
    from rtsource.train import efp
    from rtsource.train.efp_scans import Scan
    from rtsource.train.efp_settings import EfpTraining

    recordings = _recordings(raws)
    each: Any = bold if _is_several(raws) else [bold]
    series = [np.asarray(values, float) for values in each]
    if len(series) != len(recordings) or any(values.ndim != 1 for values in series):
        raise ConfigError(
            f"There are {len(recordings)} recordings, so bold must be as many 1-D series."
        )
    given = {"tr_s": tr_s, "electrodes": electrodes, "screening": _config(config).screening}
    settings = parse_settings(EfpTraining, given, "train_efp")
    return Model(efp.train_efp(list(map(Scan, recordings, series)), settings))


def localize(
    raw: RawLike,
    baseline: "RawLike | None" = None,
    *,
    method: str = "kalman",
    band_hz: tuple[float, float] | None = None,
    forward: mne.Forward | None = None,
    config: ConfigLike = "monitor",
) -> mne.SourceEstimate:
    """Return source power, minus the baseline's if one is given, as ``rtsource localize`` does.

    It is on fsaverage, unless ``forward`` is the person's own surface forward model.
    """
    from rtsource.analysis import localize as analysis
    from rtsource.analysis.imaging import ImagingSettings
    from rtsource.head.forward import head_from_forward

    given = {"method": method, "band_hz": band_hz, "screening": _config(config).screening}
    settings = parse_settings(ImagingSettings, given, "localize")
    reference = None if baseline is None else _recording(baseline)
    head = None if forward is None else head_from_forward(forward)
    return analysis.localize(_recording(raw), reference, settings, head=head).to_source_estimate()


def _config(config: ConfigLike) -> "Config":
    from rtsource.pipeline.config import load_config, parse_config

    return parse_config(config) if isinstance(config, Mapping) else load_config(config)


def _recording(raw: RawLike) -> Recording:
    if isinstance(raw, str | Path):
        return read_recording(Path(raw))
    if not isinstance(raw, mne.io.BaseRaw):
        raise ConfigError(f"A recording is an mne.io.Raw or a path, not a {type(raw).__name__}.")
    recording = Recording.from_raw(raw)
    for problem in recording.channel_map.problems:
        _log.warning("%s", problem.text)
    return recording


def _is_several(raws: object) -> bool:
    return isinstance(raws, list | tuple)


def _recordings(raws: Any) -> list[Recording]:
    return [_recording(raw) for raw in (raws if _is_several(raws) else [raws])]


def _model_file(model: ModelLike, kind: str) -> ModelFile:
    if not isinstance(model, Model):
        return read_model(model, kind)
    if model.kind != kind:
        raise ModelError(f"This is a model of kind {model.kind!r}. Give one of kind {kind!r}.")
    return model._file
