"""A finished finger-print on new data: its predictions, and how well they follow new BOLD."""

import logging
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, cast

import numpy as np

from rtsource.core.errors import DataError
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.progress import Progress
from rtsource.core.signal import Floats, Signal
from rtsource.io.model_file import ModelFile, hash_file
from rtsource.io.recording import Recording
from rtsource.methods.efp.branch import plan_efp
from rtsource.methods.efp.file import caveat
from rtsource.methods.efp.maths import chance
from rtsource.methods.efp.maths.folds import Rows
from rtsource.methods.efp.maths.selection import scores
from rtsource.methods.efp.maths.stockwell import FRAME_HZ
from rtsource.methods.efp.maths.target import nuisance_basis, remove_nuisance
from rtsource.methods.efp.stage import Predictor
from rtsource.methods.efp.training.brain import ScoredVolumes, specificity
from rtsource.methods.efp.training.features import LivePath
from rtsource.methods.efp.training.runs import LEAST_RUN_VOLUMES, time_scan
from rtsource.methods.efp.training.scans import Scan, grouped_by_person, people_of
from rtsource.methods.efp.training.settings import EfpTraining
from rtsource.pipeline.branch import Cap
from rtsource.quality.settings import Screening

logger = logging.getLogger(__name__)


def predict_efp(
    recording: Recording, model: ModelFile, screening: Screening | None = None
) -> tuple[Floats, Floats]:
    """Return the times in seconds and the values that a live session would publish as ``efp``."""
    branch = plan_efp(cap_of(recording), model)
    predictors: list[Predictor] = []

    def carried_on(signal: Signal) -> Predictor:
        """Return the same stage after each gap, as a session does."""
        if not predictors:
            predictors.append(cast(Predictor, branch.make_stage(signal)))
        predictors[0].reset()
        return predictors[0]

    edges_s = np.array([0, *recording.breaks, recording.n_samples]) / recording.sfreq
    times = []
    values = []
    for start_s, stop_s in pairwise(edges_s):
        stretch = recording.crop(start_s, stop_s)
        path = LivePath(stretch, branch.preprocessing, branch.needs, screening or Screening())
        values.append(path.run(carried_on)[:, 0])
        times.append(start_s + np.arange(1, len(values[-1]) + 1) / FRAME_HZ)
    return np.concatenate(times), np.concatenate(values)


def score_efp(
    scans: Sequence[Scan], model: ModelFile, settings: EfpTraining, progress: Progress
) -> dict[str, Any]:
    """Return a model's scores on scans that it has not seen. Nothing is fitted."""
    scans = grouped_by_person(scans)
    people = people_of(scans)
    stretches = []
    for number, scan in enumerate(scans):
        progress("Predicting", number / len(scans))
        refuse_seen(scan, model)
        stretches.append(_predict_volumes(scan, model, settings))
    tr_s = settings.tr_s
    counts = [len(each.volumes) for each in stretches]
    rows = Rows(
        person=np.repeat([people.index(scan.subject) for scan in scans], counts),
        run=np.repeat(np.arange(len(scans)), counts),
        time_s=tr_s * np.concatenate([each.volumes for each in stretches]),
        scored=np.ones(sum(counts), bool),
    )
    truths = [each.cleaned(each.scan.bold, tr_s) for each in stretches]
    prediction = np.concatenate([each.prediction for each in stretches])
    rng = np.random.default_rng(settings.validation.seed)
    shifted = np.concatenate(truths)[chance.shifted_rows(rows, settings.validation.shifts, rng)]
    r, nmse = scores(prediction[:, np.newaxis], shifted)
    by_run = zip(stretches, truths, strict=True)
    remarks = [caveat(model.manifest)]
    remarks += [plan_efp(cap_of(scan.eeg), model).caveat for scan in scans]
    simulated = any(scan.simulated or scan.eeg.simulated for scan in scans)
    if simulated:
        remarks.append("These scores are of simulated data.")
    return {
        "r": float(r[0]),
        "nmse": float(nmse[0]),
        "p": float(chance.rank_p(r[0], r[1:])),
        "chance_r": float(np.quantile(r[1:], 1 - chance.ALPHA)),
        **specificity(stretches, tr_s),
        "r_by_run": [float(scores(each.prediction, truth)[0]) for each, truth in by_run],
        "volumes": len(rows),
        "r_in_training": model.manifest.scores.get("r"),
        "caveat": " ".join(filter(None, dict.fromkeys(remarks))) or None,
    }


def cap_of(recording: Recording) -> Cap:
    """Return a recording as a pipeline would meet it."""
    cleaning = Preprocessing(channels=recording.signal.channels)
    return Cap(
        name=recording.name,
        eeg=recording.signal,
        other_channels=(),
        positions=None,
        cleaning=cleaning,
    )


def refuse_seen(scan: Scan, model: ModelFile) -> None:
    """Refuse a scan that the model was trained on."""
    if scan.path and hash_file(scan.path) in model.manifest.inputs.values():
        raise DataError(
            f"{model.name} was trained on {scan.bold_name}, so scores on it would not be held "
            "out. Use other runs, or train the model without this person."
        )


def _predict_volumes(scan: Scan, model: ModelFile, settings: EfpTraining) -> ScoredVolumes:
    """Return the model's prediction at the volumes of a scan, less its mean and its slow drift."""
    timed = time_scan(scan, settings, logger.info)
    times_s, values = predict_efp(timed.eeg(logger.info), model, settings.screening)
    at_volumes = np.interp(timed.times_s, times_s, values, left=np.nan, right=np.nan)
    known = np.isfinite(at_volumes)
    if known.sum() < LEAST_RUN_VOLUMES:
        raise DataError(
            f"The model has a value at only {known.sum()} volumes of {scan.bold_name}. Check the "
            f"unit and the artifacts of {scan.eeg.name}, or leave it out."
        )
    volumes = timed.volumes[known]
    # The target has lost its drift, so drift in the prediction can be neither right nor wrong.
    prediction = remove_nuisance(at_volumes[known], nuisance_basis(volumes, settings.tr_s))
    return ScoredVolumes(scan, volumes, prediction)
