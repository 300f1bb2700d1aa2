"""From the arguments of ``train_efp`` and ``score_efp`` to scans and settings."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rtsource.core.errors import ConfigError
from rtsource.core.progress import Progress
from rtsource.interface.arguments import RawsLike, Reader, as_path, settings_from
from rtsource.methods.efp.maths.validation import Validation
from rtsource.methods.efp.training.gaps import gap_lengths_s
from rtsource.methods.efp.training.inputs import read_scans
from rtsource.methods.efp.training.scans import Scan
from rtsource.methods.efp.training.settings import EfpTraining, RunChoice

_ANY_TR_S = 1.0


def scans_and_settings(
    keywords: Mapping[str, Any], progress: Progress
) -> tuple[list[Scan], EfpTraining]:
    """Read the scans that a call names. A mistake in a keyword is refused before a file is read."""
    choice = settings_from(RunChoice, keywords)
    validation = settings_from(Validation, keywords)
    # The trainer cuts out the part from start_s to stop_s itself, once it has timed the volumes.
    overrides = settings_from(Reader, keywords).overrides

    if keywords["bold"] is not None:
        settings = settings_from(EfpTraining, keywords, validation=validation)
        _refuse_choice_of_files(choice)
        scans = _pair(Reader(**dict(overrides)), keywords["raws"], keywords["bold"])
    else:
        # The files may yet have to give the TR, so the other keywords are checked with any.
        tr_s = keywords["tr_s"]
        unread = settings_from(EfpTraining, keywords, tr_s=_ANY_TR_S if tr_s is None else tr_s)
        found = read_scans(
            as_path(keywords["raws"], "Without bold, a table of runs or a BIDS folder"),
            tr_s=tr_s,
            region=unread.region or None,
            confounds=choice.confounds,
            task=choice.task,
            subject=choice.subject,
            derivatives=choice.derivatives,
            overrides=overrides,
            progress=progress,
        )
        settings = settings_from(
            EfpTraining, keywords, validation=validation, tr_s=found.tr_s, region=found.region
        )
        scans = list(found.scans)

    scans = [replace(scan, gaps_s=gap_lengths_s(scan.eeg)) for scan in scans]
    if choice.simulated:
        scans = [replace(scan, simulated=True) for scan in scans]
    return scans, settings


def _refuse_choice_of_files(choice: RunChoice) -> None:
    for key in ("confounds", "task", "subject", "derivatives"):
        if getattr(choice, key) is not None:
            raise ConfigError(
                f"`{key}=` is for a table of runs or a BIDS folder. With bold, leave it out."
            )


def _pair(reader: Reader, raws: RawsLike, bold: Any) -> list[Scan]:
    """Return a scan for each recording and its series of BOLD."""
    recordings = reader.all(raws)
    mistake = ConfigError(
        f"There are {len(recordings)} recordings, so bold must be as many 1-D series of numbers."
    )
    given = bold if isinstance(raws, list | tuple) else [bold]
    try:
        series = [np.asarray(values, float) for values in given]
    except (TypeError, ValueError):
        raise mistake from None
    if len(series) != len(recordings) or any(values.ndim != 1 for values in series):
        raise mistake
    return [Scan(recording, values) for recording, values in zip(recordings, series, strict=True)]
