"""Training a finger-print on simultaneous EEG and fMRI."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rtsource.core.errors import ConfigError, DataError, ModelError, list_some
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats
from rtsource.head.electrodes import standard_positions
from rtsource.io.channels.labels import standard_name
from rtsource.io.model_file import ModelFile, hash_file
from rtsource.methods.efp.branch import plan_efp
from rtsource.methods.efp.file import caveat, from_model_file, to_model_file
from rtsource.methods.efp.maths.dataset import Dataset
from rtsource.methods.efp.maths.features import FOURTH_ROOT
from rtsource.methods.efp.maths.fit import ValidatedPrint, fit_print, personal_prints
from rtsource.methods.efp.maths.folds import Indices
from rtsource.methods.efp.maths.model import HISTORY_S, N_DELAYS, FingerPrint
from rtsource.methods.efp.maths.selection import scores
from rtsource.methods.efp.training.brain import ScoredVolumes, correlation_map, specificity
from rtsource.methods.efp.training.frozen import cap_of, refuse_seen
from rtsource.methods.efp.training.runs import Note, extract_runs, survey, time_scan
from rtsource.methods.efp.training.scans import Scan
from rtsource.methods.efp.training.settings import EfpTraining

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


def train_efp(
    scans: Sequence[Scan],
    settings: EfpTraining,
    *,
    adapt: ModelFile | None = None,
    progress: Progress = no_progress,
) -> ModelFile:
    """Fit a finger-print, and score it on held-out data against chance and against baselines.

    Parameters
    ----------
    scans
        The runs of one person, or of a group.
    adapt
        A model to start from, usually a group's. Its cap, electrodes and bands are kept.

    Returns
    -------
    ModelFile
        ``manifest.scores`` has ``electrode``, ``r``, ``nmse``, ``p`` and ``baselines``.
    """
    notes: list[str] = []

    def note(text: str) -> None:
        logger.info("%s", text)
        notes.append(text)

    # The matrices are small, so the linear algebra's threads would only get in each other's way.
    with threadpool_limits(1):
        prepared = prepare(scans, settings, adapt, note, progress)
        data = prepared.data
        electrodes = prepared.electrodes
        start = from_model_file(adapt) if adapt else None
        fit = fit_print(data, electrodes, settings.validation, start=start, progress=progress)
    parts = np.split(fit.prediction, np.cumsum([len(own) for own in prepared.volumes])[:-1])
    stretches = list(map(ScoredVolumes, prepared.scans, prepared.volumes, parts))
    brain = correlation_map(stretches, settings.tr_s, note, progress)
    simulated = any(scan.eeg.simulated or scan.simulated for scan in scans) or (
        adapt is not None and adapt.manifest.provenance == "simulated"
    )
    return to_model_file(
        fit.model,
        _result_arrays(fit, prepared) | brain,
        {"training": settings.model_dump(mode="json"), "region": settings.region}
        | {"candidates": list(electrodes), "notes": notes},
        sfreq=min(scan.eeg.sfreq for scan in scans),
        preprocessing=prepared.preprocessing,
        provenance="simulated" if simulated else "recorded",
        inputs=_hashes(scans),
        seed=settings.validation.seed,
        scores=fit.scores
        | specificity(stretches, settings.tr_s)
        | {"volumes": len(fit.prediction)}
        | _scores_by_person(fit, prepared),
    )


def prepare(
    scans: Sequence[Scan],
    settings: EfpTraining,
    adapt: ModelFile | None = None,
    note: Note = logger.info,
    progress: Progress = no_progress,
) -> Prepared:
    """Check every scan, and only then begin the long work of computing their features."""
    people = list(dict.fromkeys(scan.subject for scan in scans))
    scans = sorted(scans, key=lambda scan: people.index(scan.subject))
    timed = [time_scan(scan, settings, note) for scan in scans]
    _check_amount([len(each.volumes) for each in timed], settings.tr_s)
    _refuse_repeats(scans)
    covariance: Floats | None
    if adapt is None:
        preprocessing = _preprocessing(scans, settings, note)
        electrodes = _among(settings.electrodes, preprocessing.channels)
        bands, covariance = survey(timed, preprocessing)
        exponent = FOURTH_ROOT
    else:
        start = _starting_print(adapt, scans)
        preprocessing = adapt.manifest.preprocessing
        electrodes = start.electrodes
        bands = start.bands
        exponent = start.exponent
        covariance = adapt.arrays.get("covariance")
    runs, bad = extract_runs(
        timed, preprocessing, electrodes, bands, exponent, settings.screening, note, progress
    )
    if bad and (adapt is not None or len(bad) == len(electrodes)):
        raise DataError(f"{list_some(bad)}: bad for over half the time. Use other runs.")
    if bad:
        note(f"{list_some(bad)} cannot be chosen, being bad for over half the time.")
        good = [n for n, name in enumerate(electrodes) if name not in bad]
        runs = [replace(run, features=run.features[:, good]) for run in runs]
        electrodes = tuple(electrodes[n] for n in good)

    volumes = [t.volumes[run.usable_volumes(bands)] for t, run in zip(timed, runs, strict=True)]
    n_all = sum(len(s.bold) for s in scans)
    n_kept = sum(len(t.volumes) for t in timed)
    n_used = sum(map(len, volumes))
    note(
        f"{n_used} of {n_all} volumes are used: {n_all - n_kept} are dropped, censored or "
        f"cropped, and {n_kept - n_used} lack {HISTORY_S:g} s of EEG before them."
    )
    _check_amount([n_used], settings.tr_s)
    data = Dataset(runs, bands, upsample=settings.validation.upsample)
    return Prepared(data, preprocessing, electrodes, scans, volumes, covariance)


def summarise(model: ModelFile) -> dict[str, Any]:
    """Return a model's scores, with whatever must be said beside them."""
    manifest = model.manifest
    shown = {key: value for key, value in manifest.scores.items() if key != "fold_electrodes"}
    return shown | {"provenance": manifest.provenance, "caveat": caveat(manifest) or None}


def _check_amount(counts: Sequence[int], tr_s: float) -> None:
    total = sum(counts)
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
        if (key := (scan.bold.tobytes(), scan.eeg.read(middle, middle + 64).tobytes())) in seen:
            raise DataError(
                f"{scan.eeg.name} with {scan.bold_name} is listed twice, so it would be tested on "
                "itself. List each run once."
            )
        seen.add(key)


def _starting_print(model: ModelFile, scans: Sequence[Scan]) -> FingerPrint:
    for scan in scans:
        cap_of(scan.eeg).require(model)
        plan_efp(cap_of(scan.eeg), model)
        refuse_seen(scan, model)
    start = from_model_file(model)
    if start.weights.shape[2] > N_DELAYS:
        raise ModelError(
            f"{model.name} has delays up to {start.delays_s[-1]:g} s, and only prints within "
            f"{HISTORY_S:g} s can be adapted. Train without `adapt=`."
        )
    return start


def _preprocessing(scans: Sequence[Scan], settings: EfpTraining, note: Note) -> Preprocessing:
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
    if wanted is None:
        return channels
    names = tuple(dict.fromkeys(n if n in channels else standard_name(n) for n in wanted))
    if (missing := [repr(name) for name in names if name not in channels]) or not names:
        raise ConfigError(
            f"There is no channel {list_some(missing)} in every run. Choose from "
            f"{list_some(channels, 64)}."
        )
    return names


def _result_arrays(fit: ValidatedPrint, prepared: Prepared) -> dict[str, np.ndarray]:
    """Return what the report draws."""
    data = prepared.data
    rows = prepared.data.rows
    positions = prepared.scans[0].eeg.positions or standard_positions()
    arrays: dict[str, np.ndarray] = {
        "null_r": fit.null_r,
        "prediction": fit.prediction,
        "truth": data.target[rows.scored],
        "run": rows.run[rows.scored],
        "electrode_r": fit.electrode_r,
        "electrode_nmse": fit.electrode_nmse,
        "electrode_passes": fit.electrode_passes,
        "electrode_positions": np.array(
            [positions.get(e, np.zeros(3)) for e in prepared.electrodes]
        ),
        "weight_passes": fit.weight_passes,
    }
    if prepared.covariance is not None:
        arrays["covariance"] = prepared.covariance
    if rows.person.any():
        best = prepared.electrodes.index(fit.model.electrodes[0])
        arrays["mean_personal_print"] = personal_prints(data, best).mean(axis=0)
    return arrays


def _scores_by_person(fit: ValidatedPrint, prepared: Prepared) -> dict[str, Any]:
    rows = prepared.data.rows
    names = dict.fromkeys(scan.subject for scan in prepared.scans)
    if len(names) == 1:
        return {}
    person = rows.person[rows.scored]
    truth = prepared.data.target[rows.scored]
    r = [scores(fit.prediction[person == n], truth[person == n])[0] for n in range(len(names))]
    return {"r_by_subject": dict(zip(names, map(float, r), strict=True))}


def _hashes(scans: Sequence[Scan]) -> dict[str, str]:
    paths = [path for scan in scans for path in (scan.eeg.path, scan.path) if path]
    hashes: dict[str, str] = {}
    for number, path in enumerate(filter(Path.is_file, dict.fromkeys(paths))):
        hashes[f"{path.name} ({number})" if path.name in hashes else path.name] = hash_file(path)
    return hashes
