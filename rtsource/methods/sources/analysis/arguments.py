"""From the arguments of ``localize`` and ``contrast`` to the analysis that they ask for."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import NonNegativeInt

from rtsource.core.errors import ConfigError
from rtsource.core.progress import Progress
from rtsource.core.settings import Settings
from rtsource.head.model import Head
from rtsource.interface.arguments import Reader, as_path, settings_from
from rtsource.methods.sources.analysis import evoked
from rtsource.methods.sources.analysis.contrast import Contrast, contrast
from rtsource.methods.sources.analysis.imaging import ImagingSettings
from rtsource.methods.sources.analysis.localize import Localization, localize
from rtsource.methods.sources.analysis.response import Response, image_response
from rtsource.methods.sources.analysis.trials import marker_trials, table_trials
from rtsource.methods.sources.file import read_forward
from rtsource.store.opening import read_recording


class MapChoice(Settings):
    """What ``localize`` maps. Its docstring explains the fields."""

    decibels: bool = False
    marker: str | None = None
    window_s: tuple[float, float] | None = None
    at_s: float | None = None


class ContrastChoice(Settings):
    """Which trials ``contrast`` compares. Its docstring explains the fields."""

    conditions: tuple[str, str] | None = None
    column: str | None = None
    split: float | None = None
    window_s: tuple[float, float] | None = None
    seed: NonNegativeInt = 0


def localization_of(
    keywords: Mapping[str, Any], progress: Progress, *, connectivity: bool
) -> Localization | Response:
    """Return the map of power, or the evoked response, that the arguments ask for."""
    reader = settings_from(Reader, keywords)
    choice = settings_from(MapChoice, keywords)
    settings = settings_from(ImagingSettings, keywords)
    head = as_head(keywords.get("forward"))
    raw = keywords["raw"]
    baseline = keywords.get("baseline")

    if evoked.is_response(raw) or choice.marker is not None:
        if baseline is not None or choice.decibels:
            raise ConfigError(
                "A response counts from the time before its event. Leave out `baseline=`."
            )
        average = _average(raw, reader=reader, choice=choice, settings=settings, head=head)
        return image_response(average, settings, choice.at_s)

    if choice.at_s is not None or choice.window_s is not None:
        raise ConfigError("`at_s=` and `window_s=` count from an event. Name it in `marker=`.")
    return localize(
        reader.one(raw),
        None if baseline is None else reader.one(baseline),
        settings,
        head=head,
        progress=progress,
        connectivity=connectivity,
        in_decibels=choice.decibels,
    )


def _average(
    raw: Any, *, reader: Reader, choice: MapChoice, settings: ImagingSettings, head: Head | None
) -> evoked.Average:
    """Return the response that MNE has cut out already, or else that to a recording's marker."""
    if not evoked.is_response(raw):
        window_s = choice.window_s or evoked.DEFAULT_WINDOW_S
        return evoked.average_markers(reader.one(raw), str(choice.marker), window_s, settings, head)
    average = evoked.average_of(raw, choice.marker, reader.whole_files(), settings.band_hz, head)
    if choice.window_s:
        return average.crop(*choice.window_s)
    return average


def contrast_of(keywords: Mapping[str, Any], progress: Progress) -> Contrast:
    """Return the contrast that the arguments ask for, of markers or of a table's trials."""
    reader = settings_from(Reader, keywords)
    choice = settings_from(ContrastChoice, keywords)
    settings = settings_from(ImagingSettings, keywords)
    head = as_head(keywords["forward"])
    inputs = _distinct_inputs(keywords["raws"])

    if choice.column is not None and len(inputs) == 1:
        trials = table_trials(
            as_path(inputs[0], "A table of trials"),
            choice.column,
            partial(read_recording, overrides=reader.whole_files()),
            conditions=choice.conditions,
            split=choice.split,
            window_s=choice.window_s,
        )
    elif choice.column is None and choice.split is None and choice.conditions is not None:
        trials = marker_trials(reader.all(inputs), choice.conditions, choice.window_s)
    else:
        raise ConfigError(
            "Give recordings with `conditions=`, the labels of two of their markers, or one table "
            "of trials with `column=`."
        )
    return contrast(trials, settings, head=head, seed=choice.seed, progress=progress)


def _distinct_inputs(raws: Any) -> list[Any]:
    """Return one input or several as a list, and refuse one that is there twice."""
    inputs = list(raws) if isinstance(raws, list | tuple) else [raws]
    identities = {Path(raw).resolve() if isinstance(raw, str | Path) else id(raw) for raw in inputs}
    if len(identities) < len(inputs):
        raise ConfigError("A file is given twice, which would count its trials twice. Remove one.")
    return inputs


def as_head(forward: Any) -> Head | None:
    """Return the head of an ``mne.Forward`` or of its file. None stands for the template."""
    if forward is None:
        return None
    if isinstance(forward, str | os.PathLike):
        return read_forward(Path(forward))
    from rtsource.head.forward import head_from_forward

    return head_from_forward(forward)
