"""AMICA models that are not fitted here: imported, exported, or adapted to another day."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtsource.core.errors import ConfigError, DataError, ModelError
from rtsource.core.preprocessing import Preprocessing
from rtsource.io.model_file import ModelFile, hash_file
from rtsource.io.recording import Recording
from rtsource.methods.amica.exchange.eeglab import read_amicaout, write_amicaout
from rtsource.methods.amica.file import fitted_band, from_model_file, to_model_file
from rtsource.methods.amica.maths.adapt import LEAST_BASELINE_S, Baseline
from rtsource.methods.amica.maths.describe import fit_range
from rtsource.methods.amica.maths.model import AmicaModel
from rtsource.methods.amica.scores import model_input, score_recording
from rtsource.methods.amica.training.exclusions import in_artifacts, stretched
from rtsource.methods.amica.training.presets import electrode_channels
from rtsource.quality.settings import Screening
from rtsource.store.model_inputs import hash_inputs

logger = logging.getLogger(__name__)

_MOST_SHORTFALL = 0.5  # nats for each sample and component


def import_amica(folder: Path, like: Recording, highpass_hz: float | None = None) -> ModelFile:
    """Return the model in an ``amicaout`` folder, which was fitted to microvolts.

    Parameters
    ----------
    like
        The recording that was fitted. It gives the channels, the rate, the reference, and the
        range of likelihoods within which the model fits.
    highpass_hz
        The high-pass that the fitted data had, to be applied to whatever the model tracks.
    """
    fit = read_amicaout(folder)
    n, n_channels = fit.whitening.matrix.shape
    steps = _preprocessing_like(like, folder, n_channels=n_channels, highpass_hz=highpass_hz)

    def pack(limits: tuple[float, float], warnings: Sequence[str] = ()) -> ModelFile:
        return to_model_file(
            AmicaModel(fit.whitening, fit.mixture, ("",) * fit.mixture.n_models, limits),
            preprocessing=steps,
            sfreq=like.sfreq,
            provenance="simulated" if like.simulated else "imported",
            positions=like.positions,
            arrays={"history": fit.history},
            details={"iterations": len(fit.history), "warnings": list(warnings)},
            inputs={f"{folder.name}/W": hash_file(folder / "W")},
            scores={"training_log_likelihood": fit.history[-1]} if len(fit.history) else {},
        )

    # The range within which the model fits is measured with a first version that has none.
    densities = score_recording(pack((0, 0)), like).total / n
    warnings = []
    typical = float(np.median(densities))
    if len(fit.history) and abs(typical - fit.history[-1]) > _MOST_SHORTFALL:
        warnings.append(
            f"{like.name} does not look like the data that were fitted: its median log-likelihood "
            f"is {typical:.2f}, and the fit ended at {fit.history[-1]:.2f}. Check the order of its "
            "channels, its unit, its reference and `highpass_hz=`."
        )
        logger.warning(warnings[0])
        densities += fit.history[-1] - typical  # so that such data are flagged, live
    whitened_densities = densities - fit.whitening.log_determinant / n
    return pack(fit_range(whitened_densities, like.sfreq, n), warnings)


def _preprocessing_like(
    like: Recording, folder: Path, *, n_channels: int, highpass_hz: float | None
) -> Preprocessing:
    """Return the channels and the reference that were fitted, which the folder does not state."""
    electrodes = electrode_channels(like)
    if len(electrodes) == n_channels:
        channels = electrodes
    elif len(like.signal.channels) == n_channels:
        channels = like.signal.channels
    else:
        raise ModelError(
            f"{folder.name} was fitted to {n_channels} channels, and {like.name} has "
            f"{len(electrodes)}. Give `like=` the recording that was fitted."
        )
    volts = like.crop(0, 10).volts(channels)
    is_averaged = volts.mean(axis=1).std() < 1e-3 * volts.std(axis=0).mean()
    reference = "average" if is_averaged else "recorded"
    return Preprocessing(channels=channels, highpass_hz=highpass_hz, reference=reference)


def export_amica(model: ModelFile, folder: Path, recordings: Sequence[Recording] = ()) -> None:
    """Write a new ``amicaout`` folder, with the likelihoods of these recordings' samples."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise DataError(f"{folder} exists already. Choose a new or empty folder.")
    amica = from_model_file(model)
    scores = (score_recording(model, recording) for recording in recordings)
    tables = [np.column_stack([score.by_model, score.total]) for score in scores]
    history = model.arrays.get("history", np.empty(0))
    write_amicaout(folder, amica, history, np.concatenate(tables) if tables else None)


def adapt_amica(
    model: ModelFile,
    baseline: Recording,
    state: int | None = None,
    screening: Screening | None = None,
) -> ModelFile:
    """Return the model for today's cap, from a baseline that is like model number ``state``.

    Without ``state``, the baseline is taken to be like the nearest model.
    """
    amica = from_model_file(model)
    manifest = model.manifest
    if state is not None and not 1 <= state <= amica.mixture.n_models:
        raise ConfigError(
            f"{model.name} has no model {state}. Choose one from 1 to {amica.mixture.n_models}."
        )
    if baseline.duration_s < LEAST_BASELINE_S:
        raise DataError(
            f"{baseline.name} lasts {baseline.duration_s:.1f} s, and a baseline needs "
            f"{LEAST_BASELINE_S:.0f} s. Record for longer."
        )
    seen = Baseline(amica)
    _, pieces = model_input(model, baseline)
    volts = np.concatenate(list(pieces))
    screening = screening or Screening()
    artifacts = in_artifacts(baseline, manifest.preprocessing, screening, fitted_band(manifest))
    seen.add(volts[~stretched(artifacts, len(volts))])
    adapted, index = seen.adapted(None if state is None else state - 1)
    changes = {
        "details": manifest.details | {"adapted_to": baseline.name, "baseline_state": index + 1},
        "inputs": manifest.inputs | hash_inputs([baseline.path]),
        "provenance": "simulated" if baseline.simulated else manifest.provenance,
    }
    whitening = {"mean": adapted.whitening.mean, "whitening": adapted.whitening.matrix}
    return replace(
        model, manifest=manifest.model_copy(update=changes), arrays={**model.arrays, **whitening}
    )
