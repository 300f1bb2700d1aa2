"""From scans to the rows of a regression, with every check that comes before the fit."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rtsource.core.errors import ConfigError, DataError, ModelError, list_some
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats
from rtsource.io.channels.labels import standard_name
from rtsource.io.model_file import ModelFile
from rtsource.methods.efp.branch import plan_efp
from rtsource.methods.efp.file import from_model_file
from rtsource.methods.efp.maths.dataset import Dataset
from rtsource.methods.efp.maths.features import FOURTH_ROOT
from rtsource.methods.efp.maths.folds import Indices
from rtsource.methods.efp.maths.model import HISTORY_S, N_DELAYS, FingerPrint
from rtsource.methods.efp.training.frozen import cap_of, refuse_seen
from rtsource.methods.efp.training.runs import (
    TimedScan,
    bands_and_covariance,
    extract_runs,
    time_scan,
)
from rtsource.methods.efp.training.scans import Scan, grouped_by_person
from rtsource.methods.efp.training.settings import EfpTraining
from rtsource.methods.efp.training.timing import Note

logger = logging.getLogger(__name__)

LEAST_SECONDS = 160.0
LEAST_VOLUMES = 50
MOST_VOLUMES = 100_000
LOWEST_SFREQ = 40.0
AVERAGE_FROM_CHANNELS = 16


@dataclass(frozen=True)
class Prepared:
    """Scans as the rows of a regression, with the volumes that each scan gave."""

    data: Dataset
    preprocessing: Preprocessing
    electrodes: tuple[str, ...]
    scans: Sequence[Scan]
    volumes: Sequence[Indices]
    covariance: Floats | None


def prepare(
    scans: Sequence[Scan],
    settings: EfpTraining,
    adapt: ModelFile | None = None,
    note: Note = logger.info,
    progress: Progress = no_progress,
) -> Prepared:
    """Check every scan, and only then begin the long work of computing their features."""
    scans = grouped_by_person(scans)
    timed = [time_scan(scan, settings, note) for scan in scans]
    _check_amount(sum(len(each.volumes) for each in timed), settings.tr_s)
    _refuse_repeats(scans)
    covariance: Floats | None
    if adapt is None:
        preprocessing = _preprocessing(scans, settings, note)
        electrodes = _among(settings.electrodes, preprocessing.channels)
        bands, covariance = bands_and_covariance(timed, preprocessing)
        exponent = FOURTH_ROOT
    else:
        start = _starting_print(adapt, scans)
        preprocessing = adapt.manifest.preprocessing
        electrodes = start.electrodes
        bands = start.bands
        exponent = start.exponent
        covariance = adapt.arrays.get("covariance")
    runs, bad = extract_runs(
        timed,
        preprocessing=preprocessing,
        electrodes=electrodes,
        bands=bands,
        exponent=exponent,
        screening=settings.screening,
        note=note,
        progress=progress,
    )
    if adapt is not None and start.is_logarithmic:
        runs = [run.with_logarithmic_bands() for run in runs]
    if bad and (adapt is not None or len(bad) == len(electrodes)):
        raise DataError(f"{list_some(bad)}: bad for over half the time. Use other runs.")
    if bad:
        note(f"{list_some(bad)} cannot be chosen, being bad for over half the time.")
        good = [n for n, name in enumerate(electrodes) if name not in bad]
        runs = [replace(run, features=run.features[:, good]) for run in runs]
        electrodes = tuple(electrodes[n] for n in good)

    volumes = [
        scan.volumes[run.usable_volumes(bands)] for scan, run in zip(timed, runs, strict=True)
    ]
    n_used = sum(map(len, volumes))
    note(_volumes_used(timed, n_used))
    _check_amount(n_used, settings.tr_s)
    return Prepared(
        data=Dataset(runs, bands, upsample=settings.validation.upsample),
        preprocessing=preprocessing,
        electrodes=electrodes,
        scans=scans,
        volumes=volumes,
        covariance=covariance,
    )


def _volumes_used(timed: Sequence[TimedScan], n_used: int) -> str:
    """Return a sentence that accounts for every volume."""
    n_all = sum(len(each.scan.bold) for each in timed)
    n_kept = sum(len(each.volumes) for each in timed)
    return (
        f"{n_used} of {n_all} volumes are used: {n_all - n_kept} are dropped, censored or "
        f"cropped, and {n_kept - n_used} lack {HISTORY_S:g} s of EEG before them."
    )


def _check_amount(total: int, tr_s: float) -> None:
    """Refuse too few volumes for a validation, or too many for memory."""
    needed = max(LEAST_VOLUMES, int(np.ceil(LEAST_SECONDS / tr_s)))
    if total < needed:
        raise DataError(
            f"That is too little data: {total} volumes ({total * tr_s:g} s). Validation "
            f"needs {needed} ({needed * tr_s:g} s), besides the first {HISTORY_S:g} s of each run, "
            "and a useful model needs 10 minutes or more. Add runs."
        )
    if total > MOST_VOLUMES:
        raise DataError(
            f"{total:,} volumes are past the limit of {MOST_VOLUMES:,}. Use fewer runs."
        )


def _refuse_repeats(scans: Sequence[Scan]) -> None:
    """A run that is listed twice would be tested on its own training data."""
    seen = set()
    for scan in scans:
        middle = scan.eeg.n_samples // 2
        key = (scan.bold.tobytes(), scan.eeg.read(middle, middle + 64).tobytes())
        if key in seen:
            raise DataError(
                f"{scan.eeg.name} with {scan.bold_name} is listed twice, so it would be tested on "
                "itself. List each run once."
            )
        seen.add(key)


def _starting_print(model: ModelFile, scans: Sequence[Scan]) -> FingerPrint:
    """Return the finger-print to adapt, unless it cannot run on these scans or has seen one."""
    for scan in scans:
        cap_of(scan.eeg).require(model)
        plan_efp(cap_of(scan.eeg), model)
        refuse_seen(scan, model)
    start = from_model_file(model)
    if start.weights.shape[2] > N_DELAYS and not start.removes_drift:
        raise ModelError(
            f"{model.name} has delays up to {start.delays_s[-1]:g} s, and only prints within "
            f"{HISTORY_S:g} s can be adapted. Train without `adapt=`."
        )
    return start


def _preprocessing(scans: Sequence[Scan], settings: EfpTraining, note: Note) -> Preprocessing:
    """Return the channels that all scans have, under the average reference if they are many."""
    slowest = min((scan.eeg for scan in scans), key=lambda eeg: eeg.sfreq)
    if slowest.sfreq < LOWEST_SFREQ:
        raise DataError(
            f"{slowest.name} has {slowest.sfreq:g} samples a second, and ten bands need "
            f"{LOWEST_SFREQ:g}. Use the recording at its original rate, or give the true `sfreq=`."
        )
    counts = Counter(name for scan in scans for name in scan.eeg.signal.channels)
    shared = tuple(name for name, count in counts.items() if count == len(scans))
    if not shared:
        raise DataError("No EEG channel is in every run. Name the channels alike with `labels=`.")
    if settings.channels is None and len(shared) < len(counts):
        note(f"Left out, since some runs lack them: {list_some(sorted({*counts} - {*shared}))}.")
    channels = _among(settings.channels, shared)
    many = len(channels) >= AVERAGE_FROM_CHANNELS
    return Preprocessing(channels=channels, reference="average" if many else "recorded")


def _among(wanted: Sequence[str] | None, channels: tuple[str, ...]) -> tuple[str, ...]:
    """Return the wanted channels in the recordings' spelling, or all if none are named."""
    if wanted is None:
        return channels
    names = tuple(dict.fromkeys(n if n in channels else standard_name(n) for n in wanted))
    missing = [repr(name) for name in names if name not in channels]
    if missing or not names:
        raise ConfigError(
            f"There is no channel {list_some(missing)} in every run. Choose from "
            f"{list_some(channels, 64)}."
        )
    return names
