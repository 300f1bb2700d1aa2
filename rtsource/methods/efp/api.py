"""The EFP in Python."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtsource.config.files import ConfigLike, read_screening
from rtsource.core.errors import ConfigError
from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats
from rtsource.interface.arguments import (
    ModelLike,
    RawLike,
    RawsLike,
    Reader,
    as_model_file,
    as_path,
    screened,
    take,
)
from rtsource.interface.model import Model
from rtsource.methods.efp.file import KIND, caveat
from rtsource.methods.efp.maths.fit import Validation
from rtsource.methods.efp.training import frozen, train
from rtsource.methods.efp.training.inputs import read_scans
from rtsource.methods.efp.training.scans import Scan
from rtsource.methods.efp.training.settings import EfpTraining


def train_efp(
    raws: RawsLike,
    bold: ArrayLike | Sequence[ArrayLike] | None = None,
    tr_s: float | None = None,
    *,
    adapt: "ModelLike | None" = None,
    simulated: bool = False,
    config: ConfigLike = None,
    progress: Progress = no_progress,
    **options: Any,
) -> Model:
    """Fit an EEG finger-print of a region, as ``rtsource train efp`` does.

    Parameters
    ----------
    raws, bold
        Recordings, and the region's signal with one value for each volume; for several
        recordings, one series each. The first volume is at the first volume trigger, or else at
        0 s. Without ``bold``, ``raws`` is the command's table of runs, or a BIDS folder.
    **options
        Those of the command: ``region``, ``drop``, ``trigger``, ``extra_triggers``,
        ``max_fd_mm``, ``clean_scanner``, ``channels``, ``electrodes``,
        ``shifts``, ``paper_nesting``, ``upsample``, ``lasso``, ``seed``, those of
        :func:`read_raw`, and with a table or a folder ``confounds``, ``task``, ``subject`` and
        ``derivatives``.
    """
    starting = None if adapt is None else as_model_file(adapt, KIND)
    scans, settings = _read(raws, bold, tr_s, simulated, config, progress, options)
    file = train.train_efp(scans, settings, adapt=starting, progress=progress)
    return Model(file, caveat(file.manifest))


def score_efp(
    model: ModelLike,
    raws: RawsLike,
    bold: ArrayLike | Sequence[ArrayLike] | None = None,
    tr_s: float | None = None,
    *,
    simulated: bool = False,
    config: ConfigLike = None,
    progress: Progress = no_progress,
    **options: Any,
) -> dict[str, Any]:
    """Score a model on new runs, given as for :func:`train_efp`, as ``rtsource efp score`` does."""
    file = as_model_file(model, KIND)
    if bold is None and (region := file.manifest.details.get("region")):
        options.setdefault("region", region)  # or images would be read at the default region
    scans, settings = _read(raws, bold, tr_s, simulated, config, progress, options)
    return frozen.score_efp(scans, file, settings, progress)


def _read(
    raws: RawsLike,
    bold: Any,
    tr_s: float | None,
    simulated: bool,
    config: ConfigLike,
    progress: Progress,
    options: dict[str, Any],
) -> tuple[list[Scan], EfpTraining]:
    reader = take(Reader, options)
    keys = ("confounds", "task", "subject", "derivatives") if bold is None else ()
    choice = {key: options.pop(key) for key in keys if key in options}
    options |= {
        "validation": take(Validation, options),
        "start_s": reader.start_s,
        "stop_s": reader.stop_s,
    }
    # Mistakes are refused before any file is read, though a file may yet have to give the TR.
    is_stated = bold is not None or tr_s is not None
    settings = screened(EfpTraining, {**options, "tr_s": tr_s if is_stated else 1.0}, config)
    if bold is None:
        path = as_path(raws, "Without bold, a table of runs or a BIDS folder")
        found = read_scans(
            path,
            tr_s=tr_s,
            region=settings.region or None,
            overrides=reader.overrides,
            progress=progress,
            **choice,
        )
        settings = screened(
            EfpTraining, {**options, "tr_s": found.tr_s, "region": found.region}, config
        )
        scans = list(found.scans)
    else:
        scans = _pair(Reader(**dict(reader.overrides)), raws, bold)
    return [replace(scan, simulated=scan.simulated or simulated) for scan in scans], settings


def predict_efp(
    raw: RawLike, model: ModelLike, *, config: ConfigLike = None
) -> tuple[Floats, Floats]:
    """Return the times in seconds, and the values that a live session would publish as ``efp``."""
    return frozen.predict_efp(Reader().one(raw), as_model_file(model, KIND), read_screening(config))


def _pair(reader: Reader, raws: RawsLike, bold: Any) -> list[Scan]:
    recordings = reader.all(raws)
    mistake = ConfigError(
        f"There are {len(recordings)} recordings, so bold must be as many 1-D series of numbers."
    )
    try:
        series = [
            np.asarray(one, float) for one in (bold if isinstance(raws, list | tuple) else [bold])
        ]
    except (TypeError, ValueError):
        raise mistake from None
    if len(series) != len(recordings) or any(values.ndim != 1 for values in series):
        raise mistake
    return list(map(Scan, recordings, series))
