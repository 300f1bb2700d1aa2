"""An unfinished AMICA fit on disk, in the container of model files."""

import hashlib
import logging
import math
import time
from pathlib import Path

import numpy as np

from rtsource.core.errors import ModelError
from rtsource.core.preprocessing import Preprocessing
from rtsource.io.model_file import Manifest, ModelFile, read_model
from rtsource.methods.amica.file import read_mixture
from rtsource.methods.amica.maths.optimiser import Fit
from rtsource.methods.amica.maths.update import ParameterStep
from rtsource.methods.amica.training.samples import TrainingSamples
from rtsource.methods.amica.training.settings import AmicaTraining

logger = logging.getLogger(__name__)

CHECKPOINT_EVERY_S = 30.0
_KIND = "amica-checkpoint"
_STEP_ARRAYS = "priors", "unmixing", "weights", "locations", "sharpness", "shapes"


class Checkpoint:
    """The checkpoint of one fit, beside the model ``out``. With no ``out``, nothing is kept.

    Its name holds a hash of the samples and the settings, so that no other fit reads or spoils it.
    """

    def __init__(self, out: Path | None, samples: TrainingSamples, settings: AmicaTraining) -> None:
        choices = settings.model_dump_json(exclude={"max_iter", "threads", "screening"})
        key = hashlib.sha256((samples.digest + choices).encode()).hexdigest()[:12]
        self._path = None if out is None else out.with_name(f"{out.name}.{key}.checkpoint")
        self._samples = samples
        self._assigns_stretches = settings.assigns_stretches
        self._screened = hashlib.sha256(samples.kept.data).hexdigest() if settings.screens else ""
        self._written_at = time.monotonic()

    def read(self) -> Fit | None:
        """Return the fit to go on from, if there is one."""
        if self._path is None or not self._path.exists():
            return None
        try:
            fit, screened = read_checkpoint(self._path)
        except ModelError:
            logger.warning("%s is damaged, so the fit starts afresh.", self._path.name)
            return None
        if screened != self._screened and self._assigns_stretches:
            logger.info("The gate now leaves out other samples, so the fit starts afresh.")
            return None
        logger.info("Resuming after iteration %d, from %s.", len(fit.history), self._path.name)
        if screened == self._screened:
            return fit
        logger.info("The gate now leaves out other samples, so the iterations are counted afresh.")
        same_size = fit.mixture.n_components == len(self._samples.whitening.matrix)
        return Fit(fit.mixture) if same_size else None

    def write_if_due(self, fit: Fit) -> None:
        if time.monotonic() - self._written_at >= CHECKPOINT_EVERY_S:
            self.write(fit)

    def write(self, fit: Fit | None) -> bool:
        """Write the fit so far, and return whether there was one to write and a place for it."""
        if self._path is None or fit is None:
            return False
        write_checkpoint(
            self._path,
            fit,
            preprocessing=self._samples.preprocessing,
            sfreq=self._samples.sfreq,
            screened=self._screened,
        )
        self._written_at = time.monotonic()
        return True

    def remove(self) -> None:
        if self._path is not None:
            self._path.unlink(missing_ok=True)


def write_checkpoint(
    path: Path, fit: Fit, preprocessing: Preprocessing, sfreq: float, screened: str
) -> None:
    """Write a fit, whole or not at all. ``screened`` is a hash of which samples were kept."""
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
    """Read a fit, and the hash of which samples were kept for it."""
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
