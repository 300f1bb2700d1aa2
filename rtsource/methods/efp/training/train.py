"""Training a finger-print on simultaneous EEG and fMRI."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats
from rtsource.head.electrodes import standard_positions
from rtsource.io.model_file import ModelFile
from rtsource.methods.efp.file import caveat, from_model_file, to_model_file
from rtsource.methods.efp.maths.fit import ValidatedPrint, fit_print, personal_prints
from rtsource.methods.efp.maths.selection import scores
from rtsource.methods.efp.training.brain import ScoredVolumes, correlation_map, specificity
from rtsource.methods.efp.training.preparation import Prepared, prepare
from rtsource.methods.efp.training.scans import Scan, people_of
from rtsource.methods.efp.training.settings import EfpTraining
from rtsource.store.model_inputs import hash_inputs, people_details

logger = logging.getLogger(__name__)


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
    stretches = _scored_volumes(prepared, fit.prediction)
    brain_map = correlation_map(stretches, settings.tr_s, note, progress)
    all_scores = {
        **fit.scores,
        **specificity(stretches, settings.tr_s, fit.null_r),
        "volumes": len(fit.prediction),
        **_scores_by_person(fit, prepared),
    }
    simulated = any(scan.eeg.simulated or scan.simulated for scan in scans)
    if adapt is not None and adapt.manifest.provenance == "simulated":
        simulated = True
    return to_model_file(
        fit.model,
        arrays=_result_arrays(fit, prepared) | brain_map,
        details={
            "training": settings.model_dump(mode="json"),
            "region": settings.region,
            "candidates": list(electrodes),
            "notes": notes,
            **people_details(scan.eeg.path for scan in scans),
        },
        sfreq=min(scan.eeg.sfreq for scan in scans),
        preprocessing=prepared.preprocessing,
        provenance="simulated" if simulated else "recorded",
        inputs=hash_inputs(path for scan in scans for path in (scan.eeg.path, scan.path)),
        seed=settings.validation.seed,
        scores=all_scores,
    )


def _scored_volumes(prepared: Prepared, prediction: Floats) -> list[ScoredVolumes]:
    """Split the held-out prediction of all scans into that of each."""
    ends = np.cumsum([len(volumes) for volumes in prepared.volumes])
    parts = zip(prepared.scans, prepared.volumes, np.split(prediction, ends[:-1]), strict=True)
    return [ScoredVolumes(scan, volumes, own) for scan, volumes, own in parts]


def summarise(model: ModelFile) -> dict[str, Any]:
    """Return a model's scores, with whatever must be said beside them."""
    manifest = model.manifest
    shown = {key: value for key, value in manifest.scores.items() if key != "fold_electrodes"}
    return shown | {"provenance": manifest.provenance, "caveat": caveat(manifest) or None}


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
    is_group = rows.person.any()
    if is_group:
        best = prepared.electrodes.index(fit.model.electrodes[0])
        arrays["personal_print_bands_hz"] = np.array(data.bands)
        arrays["mean_personal_print"] = personal_prints(data, best).mean(axis=0)
    return arrays


def _scores_by_person(fit: ValidatedPrint, prepared: Prepared) -> dict[str, Any]:
    rows = prepared.data.rows
    names = people_of(prepared.scans)
    if len(names) == 1:
        return {}
    person = rows.person[rows.scored]
    truth = prepared.data.target[rows.scored]
    r_by_subject = {}
    for number, name in enumerate(names):
        r, _nmse = scores(fit.prediction[person == number], truth[person == number])
        r_by_subject[name] = float(r)
    return {"r_by_subject": r_by_subject}
