"""A finger-print in a model file."""

from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, Field, PositiveFloat

from rtsource.core.errors import list_some
from rtsource.core.preprocessing import Preprocessing
from rtsource.io.model_file import Manifest, ModelFile
from rtsource.methods.efp.maths.model import FingerPrint
from rtsource.methods.method import ModelVerdict

KIND = "efp"
MOST_DELAYS = 241
HIGHEST_BAND_HZ = 100
SIGNIFICANT_P = 0.05
BASELINE_TITLES = {
    "theta_alpha": "Theta/alpha, canonical response",
    "alpha": "Alpha, canonical response",
    "fixed_response": "Ridge on all bands, canonical response",
    "lasso": "Lasso on all bands and delays",
    "unadapted": "The starting model, unadapted",
}

_FASTEST_SFREQ = 512.0
_RESAMPLED_SFREQ = 250.0


class _Details(BaseModel):
    electrodes: tuple[str, ...] = Field(min_length=1)
    bands_hz: tuple[tuple[int, int], ...] = Field(min_length=1, max_length=HIGHEST_BAND_HZ)
    exponent: float = Field(gt=0, le=1)
    spread: PositiveFloat
    # Files of versions 1 and 2 lack these, and run as they did.
    is_logarithmic: bool = False
    removes_drift: bool = False
    estimates_missing_channels: bool = False


def to_model_file(
    model: FingerPrint,
    arrays: dict[str, np.ndarray] | None = None,
    details: dict[str, Any] | None = None,
    **manifest: Any,
) -> ModelFile:
    """Pack a finger-print with further arrays and details, and the other fields of its manifest."""
    own = _Details(
        electrodes=model.electrodes,
        bands_hz=model.bands,
        exponent=model.exponent,
        spread=model.spread,
        is_logarithmic=model.is_logarithmic,
        removes_drift=model.removes_drift,
        estimates_missing_channels="covariance" in (arrays or {}),
    )
    all_details = own.model_dump(mode="json") | (details or {})
    all_arrays = {"weights": model.weights, "mean": model.mean, "scale": model.scale}
    return ModelFile(
        Manifest(kind=KIND, details=all_details, **manifest), all_arrays | (arrays or {})
    )


def from_model_file(file: ModelFile) -> FingerPrint:
    """Unpack a finger-print, and refuse one whose parts do not agree."""
    details = file.details(_Details)
    shape = len(details.electrodes), len(details.bands_hz)
    weights = file.array("weights", *shape, None)
    scale = file.array("scale", *shape)
    unknown = sorted(set(details.electrodes) - set(file.manifest.preprocessing.channels))
    if unknown:
        raise file.damaged(f"{list_some(unknown)} is not among its channels")
    if not all(1 <= low <= high <= HIGHEST_BAND_HZ for low, high in details.bands_hz):
        raise file.damaged(f"its bands do not all lie within 1-{HIGHEST_BAND_HZ} Hz")
    if not 1 <= weights.shape[2] <= MOST_DELAYS:
        raise file.damaged(f"it has {weights.shape[2]} delays, not 1 to {MOST_DELAYS}")
    if (scale <= 0).any():
        raise file.damaged("its scales are not all positive")
    return FingerPrint(
        electrodes=details.electrodes,
        bands=details.bands_hz,
        weights=weights.astype(float),
        mean=file.array("mean", *shape).astype(float),
        scale=scale.astype(float),
        exponent=details.exponent,
        spread=details.spread,
        is_logarithmic=details.is_logarithmic,
        removes_drift=details.removes_drift,
    )


def estimates_missing_channels(file: ModelFile) -> bool:
    """Return whether a smaller cap is to stand in for the whole by the stored covariance."""
    is_averaged = file.manifest.preprocessing.reference == "average"
    return is_averaged and file.details(_Details).estimates_missing_channels


def at_rate(preprocessing: Preprocessing, sfreq: float) -> Preprocessing:
    """Return a print's preprocessing for an input of this rate.

    The features do not depend on the rate, so only a fast input is resampled, to save work.
    """
    resampled = _RESAMPLED_SFREQ if sfreq > _FASTEST_SFREQ else None
    return preprocessing.model_copy(update={"sfreq": resampled})


def caveat(manifest: Manifest) -> str:
    """Return what must be said wherever the model's output is shown; empty if it is validated."""
    p = manifest.scores.get("p")
    remarks = []
    if manifest.provenance == "simulated":
        remarks.append("The EFP model was trained on simulated data: it measures nobody's brain.")
    if not isinstance(p, int | float):
        remarks.append("The EFP model was imported, and rtsource has not validated it.")
    elif p >= SIGNIFICANT_P:
        remarks.append(f"The EFP model is no better than chance (p = {p:.2g}).")
    elif (manifest.scores.get("specific_p") or 0) >= SIGNIFICANT_P:
        remarks.append("The EFP model predicts no more of its region than the whole brain shares.")
    n_people = manifest.details.get("people", 0)
    if n_people > 1 and "r_by_subject" not in manifest.scores:
        remarks.append(
            f"The EFP model was trained on {n_people} people as if they were one, so its scores "
            "do not hold for a new person."
        )
    return " ".join(remarks)


def verdict(manifest: Manifest) -> ModelVerdict:
    """Return the gravest of the caveat's findings in a few words, or else that the print passed."""
    p = manifest.scores.get("p")
    if not isinstance(p, int | float):
        return ModelVerdict("Not validated", "warning")
    if p >= SIGNIFICANT_P:
        return ModelVerdict("No better than chance", "warning")
    if (manifest.scores.get("specific_p") or 0) >= SIGNIFICANT_P:
        return ModelVerdict("Not specific to its region", "warning")
    return ModelVerdict("Better than chance", "good")


def describe_scores(manifest: Manifest) -> dict[str, str]:
    """Return the held-out scores in words, beside chance and the baselines."""
    scores = manifest.scores
    described = {"Electrode": list_some(manifest.details.get("electrodes", ()))}
    if "baselines" not in scores:  # an imported model has no scores
        return described
    if "prior" in scores:
        described["Form"] = scores["prior"].capitalize()
    described["Correlation with held-out BOLD"] = (
        f"{scores['r']:.2f} (chance reaches {scores['chance_r']:.2f}; p = {scores['p']:.2g})"
    )
    described["Share of its variance left unexplained"] = f"{scores['nmse']:.0%}"
    for name, baseline in scores["baselines"].items():
        text = f"correlation {baseline['r']:.2f}"
        if baseline.get("p") is not None:
            text += f"; p = {baseline['p']:.2g} for the finger-print's lead over it"
        described[BASELINE_TITLES.get(name, name)] = text
    return described


def brain_map_path(file: ModelFile, model_path: Path) -> Path | None:
    """Return where the whole-brain correlation map belongs, if the model has one."""
    if "brain_r" not in file.arrays:
        return None
    return model_path.with_name(f"{model_path.stem}_correlation.nii.gz")


def write_brain_map(file: ModelFile, model_path: Path) -> None:
    """Write the whole-brain correlation map as NIfTI beside the model, if the model has one."""
    path = brain_map_path(file, model_path)
    if path is None:
        return
    from rtsource.methods.efp.fmri.images import write_map  # the engine needs no NiBabel

    description = "correlation with the held-out EFP prediction"
    if file.manifest.provenance == "simulated":
        description = f"SIMULATED: {description}"
    values = file.array("brain_r", None, None, None)
    affine = file.array("brain_affine", 4, 4)
    write_map(path, values, affine, description, is_mni=bool(file.arrays.get("brain_is_mni", True)))
