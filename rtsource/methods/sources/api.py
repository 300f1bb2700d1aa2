"""Source imaging in Python."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import NonNegativeInt

from rtsource.config.files import ConfigLike
from rtsource.core.errors import ConfigError
from rtsource.core.progress import Progress, no_progress
from rtsource.core.settings import Settings
from rtsource.core.signal import Floats
from rtsource.head.cortex import template_cortex
from rtsource.head.electrodes import Positions, imaging_channels, template_electrodes
from rtsource.head.model import Head, make_head
from rtsource.head.template import mni_to_head
from rtsource.interface.arguments import (
    PathLike,
    RawLike,
    RawsLike,
    Reader,
    as_path,
    screened,
    take,
)
from rtsource.methods.sources.analysis import contrast as contrasting
from rtsource.methods.sources.analysis import evoked
from rtsource.methods.sources.analysis import localize as localizing
from rtsource.methods.sources.analysis.imaging import ImagingSettings
from rtsource.methods.sources.analysis.response import Response, image_response, region_means
from rtsource.methods.sources.analysis.trials import marker_trials, table_trials
from rtsource.methods.sources.file import read_forward
from rtsource.store.opening import read_recording

if TYPE_CHECKING:
    import mne


class _Conditions(Settings):
    conditions: tuple[str, str] | None = None
    column: str | None = None
    split: float | None = None
    window_s: tuple[float, float] | None = None
    seed: NonNegativeInt = 0


class _Moment(Settings):
    marker: str | None = None
    window_s: tuple[float, float] | None = None
    at_s: float | None = None


def localize(
    raw: "RawLike | mne.Evoked | mne.BaseEpochs", baseline: "RawLike | None" = None, **options: Any
) -> "mne.SourceEstimate":
    """Return a map of source power, or a response's sources over time, as ``rtsource localize``.

    Parameters
    ----------
    raw
        A recording gives one map of power, unless ``marker`` names an event to average over
        ``window_s``. An ``Evoked`` or ``Epochs`` gives each source's strength over time.
    baseline
        A recording whose power is subtracted; with ``decibels=True`` it is divided by.
    **options
        ``method`` with its ``weighting``, ``dynamics`` or ``ratio``; ``band_hz``, ``config``,
        ``forward``, and those of :func:`read_raw`.

    Returns
    -------
    mne.SourceEstimate
        On fsaverage, unless ``forward`` is the person's own surface forward model.
    """
    return localization(raw, baseline, **options).to_source_estimate()


def region_courses(
    estimate: "mne.SourceEstimate", forward: "mne.Forward | PathLike | None" = None
) -> dict[str, Floats]:
    """Return each region's mean over time, from what :func:`localize` gave with this head."""
    import mne

    cortex = head.cortex if (head := _head(forward)) else template_cortex()
    if not isinstance(estimate, mne.SourceEstimate) or len(estimate.data) != cortex.n_sources:
        raise ConfigError("Give what `localize` returned, with the same `forward=` as it had.")
    return region_means(cortex, estimate.data)


def localization(
    raw: "RawLike | mne.Evoked | mne.BaseEpochs",
    baseline: "RawLike | None",
    *,
    forward: "mne.Forward | PathLike | None" = None,
    config: ConfigLike = None,
    decibels: bool = False,
    connectivity: bool = False,
    progress: Progress = no_progress,
    **options: Any,
) -> localizing.Localization | Response:
    """Return all that :func:`localize` finds."""
    reader = take(Reader, options)
    moment = take(_Moment, options)
    settings = screened(ImagingSettings, options, config)
    head = _head(forward)
    is_averaged = evoked.is_response(raw)
    if not is_averaged and moment.marker is None:
        if moment != _Moment():
            raise ConfigError("`at_s=` and `window_s=` count from an event. Name it in `marker=`.")
        eeg = reader.one(raw)
        rest = None if baseline is None else reader.one(baseline)
        asked = {"connectivity": connectivity, "in_decibels": decibels}
        return localizing.localize(eeg, rest, settings, head=head, progress=progress, **asked)
    if baseline is not None or decibels:
        raise ConfigError(
            "A response counts from the time before its event. Leave out `baseline=`."
        )
    if is_averaged:
        average = evoked.average_of(
            raw, moment.marker, reader.whole_files(), settings.band_hz, head
        )
        average = average.crop(*moment.window_s) if moment.window_s else average
    else:
        window_s = moment.window_s or evoked.DEFAULT_WINDOW_S
        average = evoked.average_markers(
            reader.one(raw), str(moment.marker), window_s, settings, head
        )
    return image_response(average, settings, moment.at_s)


def contrast(
    raws: RawsLike,
    conditions: tuple[str, str] | None = None,
    *,
    forward: "mne.Forward | PathLike | None" = None,
    config: ConfigLike = None,
    progress: Progress = no_progress,
    **options: Any,
) -> contrasting.Contrast:
    """Test where two conditions differ in power, as ``rtsource contrast`` does.

    Parameters
    ----------
    raws, conditions
        Recordings and two of their markers' labels; or with ``column``, a table of trials.
    **options
        ``column``, ``split``, ``window_s``, ``method``, ``band_hz``, ``seed``, and those of
        :func:`read_raw`.

    Returns
    -------
    Contrast
        With ``summary()``, ``regions()``, and the t-map from ``to_source_estimate()``.
    """
    options["conditions"] = conditions
    reader = take(Reader, options)
    asked = take(_Conditions, options)
    settings = screened(ImagingSettings, options, config)
    head = _head(forward)
    inputs = list(raws) if isinstance(raws, list | tuple) else [raws]
    files = {Path(each).resolve() if isinstance(each, str | Path) else id(each) for each in inputs}
    if len(files) < len(inputs):
        raise ConfigError("A file is given twice, which would count its trials twice. Remove one.")
    if asked.column is not None and len(inputs) == 1:
        table = as_path(inputs[0], "A table of trials")
        read = partial(read_recording, overrides=reader.whole_files())
        trials = table_trials(
            table,
            asked.column,
            read,
            conditions=asked.conditions,
            split=asked.split,
            window_s=asked.window_s,
        )
    elif asked.column is None and asked.split is None and asked.conditions is not None:
        trials = marker_trials(reader.all(inputs), asked.conditions, asked.window_s)
    else:
        raise ConfigError(
            "Give recordings with `conditions=`, the labels of two of their markers, or one table "
            "of trials with `column=`."
        )
    return contrasting.contrast(trials, settings, head=head, seed=asked.seed, progress=progress)


def template_forward(channels: "RawLike | Sequence[str]") -> "mne.Forward":
    """Return the template head as an ``mne.Forward``: fsaverage, ico4, free orientation.

    ``channels`` is a recording, or 10-05 names. Those with a position are kept.
    """
    import mne

    from rtsource.head.forward import forward_from_template

    names, positions = _electrodes(channels)
    placed, _ = imaging_channels(names, positions)
    points = mni_to_head(template_electrodes(placed, positions))
    info = mne.create_info(list(placed), 1.0, "eeg")
    info.set_montage(
        mne.channels.make_dig_montage(dict(zip(placed, points, strict=True)), coord_frame="head"),
        verbose="error",
    )
    return forward_from_template(info, make_head(placed, positions))


def _electrodes(channels: Any) -> tuple[Sequence[str], Positions | None]:
    if isinstance(channels, list | tuple) and all(isinstance(name, str) for name in channels):
        return channels, None
    recording = Reader().one(channels)
    return recording.signal.channels, recording.positions


def _head(forward: Any) -> Head | None:
    if forward is None or isinstance(forward, str | Path):
        return None if forward is None else read_forward(Path(forward))
    from rtsource.head.forward import head_from_forward

    return head_from_forward(forward)
