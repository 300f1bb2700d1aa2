"""An unfinished AMICA fit on disk, in the container of model files."""

import math
from pathlib import Path

import numpy as np

from rtsource.core.preprocessing import Preprocessing
from rtsource.io.model_file import Manifest, ModelFile, read_model
from rtsource.methods.amica.file import read_mixture
from rtsource.methods.amica.maths.optimiser import Fit
from rtsource.methods.amica.maths.update import ParameterStep

_KIND = "amica-checkpoint"
_STEP_ARRAYS = "priors", "unmixing", "weights", "locations", "sharpness", "shapes"


def write_checkpoint(
    path: Path, fit: Fit, preprocessing: Preprocessing, sfreq: float, screened: str
) -> None:
    """Write a fit, whole or not at all. ``screened`` stands for what the gate passed."""
    arrays = {**fit.mixture.arrays, "history": np.array(fit.history)}
    arrays["counters"] = np.array([fit.rejected, fit.rate, fit.n_steady, fit.n_reseeded])
    if math.isfinite(fit.floor):
        arrays["floor"] = np.array(fit.floor)
    if fit.velocity is not None:
        arrays |= {f"velocity_{name}": getattr(fit.velocity, name) for name in _STEP_ARRAYS}
    manifest = Manifest(
        kind=_KIND,
        sfreq=sfreq,
        preprocessing=preprocessing,
        provenance="recorded",
        details={"warnings": fit.warnings, "converged": fit.converged, "screened": screened},
    )
    ModelFile(manifest, arrays).save(path)


def read_checkpoint(path: Path) -> tuple[Fit, str]:
    """Read a fit, and what stands for its samples."""
    file = read_model(path, _KIND)
    mixture = read_mixture(file)
    velocity = None
    if "velocity_priors" in file.arrays:
        shapes = {name: getattr(mixture, name).shape for name in _STEP_ARRAYS}
        velocity = ParameterStep(
            **{name: file.array(f"velocity_{name}", *shapes[name]) for name in shapes}
        )
    rejected, rate, n_steady, n_reseeded = file.array("counters", 4).tolist()
    fit = Fit(
        mixture,
        history=tuple(file.array("history", None).tolist()),
        floor=float(file.array("floor")) if "floor" in file.arrays else -math.inf,
        rejected=rejected,
        velocity=velocity,
        rate=rate,
        n_steady=int(n_steady),
        n_reseeded=int(n_reseeded),
        warnings=tuple(file.manifest.details.get("warnings", ())),
        converged=bool(file.manifest.details.get("converged")),
    )
    return fit, file.manifest.details.get("screened", "")
