"""EEGLAB's ``amicaout`` folder: headerless little-endian arrays, with the first index fastest.

Read in C order, every array therefore has its axes reversed.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtsource.core.errors import ModelError, list_some
from rtsource.core.files import replacing
from rtsource.core.signal import Floats
from rtsource.io.model_file import MAX_MODEL_BYTES
from rtsource.methods.amica.file import find_flaw
from rtsource.methods.amica.maths.model import AmicaModel, Mixture, Whitening

_DENSITY_FILES = {"alpha": "weights", "mu": "locations", "sbeta": "sharpness", "rho": "shapes"}
_NEEDED = ("gm", "mean", "S", "W", "c", *_DENSITY_FILES)
_LEAST_WEIGHT = 1e-30  # AMICA's own program lets a term's weight reach 0


@dataclass(frozen=True)
class Amicaout:
    """A folder's fit. ``history`` is the log-likelihood at each iteration, if it was saved."""

    whitening: Whitening
    mixture: Mixture
    history: Floats


def read_amicaout(folder: Path) -> Amicaout:
    """Read a folder. Models and sources are numbered as EEGLAB numbers them when it loads one."""
    if not folder.is_dir():
        raise ModelError(f"There is no folder {folder}. Give the folder that AMICA wrote.")
    if missing := [name for name in _NEEDED if not (folder / name).is_file()]:
        raise _unusable(folder, f"it has no file {list_some(missing)}")
    priors = _read(folder, "gm", -1)
    mean = _read(folder, "mean", -1)
    n_models = len(priors)
    n_channels = len(mean)
    centres = _read(folder, "c", n_models, -1)
    n = centres.shape[1]
    sphere = _read(folder, "S", n_channels, n_channels).T[:n]
    if np.linalg.matrix_rank(sphere) < n:
        raise _unusable(folder, f"S does not give the {n} components that c has")

    densities = _read_densities(folder, n_models, n)
    mixture = Mixture(priors, centres, _read(folder, "W", n_models, n, n).mT, **densities)
    if flaw := find_flaw(mixture):
        raise _unusable(folder, flaw)
    history = np.empty(0)
    if (folder / "LL").is_file():
        history = np.trim_zeros(np.fromfile(folder / "LL", "<f8", count=1_000_000), "b")
    whitening = Whitening(mean, sphere)
    return Amicaout(whitening, _in_eeglabs_order(mixture, whitening), history[np.isfinite(history)])


def _read_densities(folder: Path, n_models: int, n: int) -> dict[str, Floats]:
    """Return the parameters of the sources' densities, each (n_models, n, n_terms).

    The files have a row for each component. ``comp_list`` says which belong to which model.
    """
    n_rows = n_models * n
    rows = np.arange(n_rows)
    if (folder / "comp_list").is_file():
        rows = _read(folder, "comp_list", -1, dtype="<i4")[:n_rows] - 1
    if len(rows) < n_rows or not ((rows >= 0) & (rows < n_rows)).all():
        raise _unusable(folder, "comp_list does not list every model's components")
    n_terms = _read(folder, "alpha", n_rows, -1).shape[1]
    densities = {
        field: _read(folder, name, n_rows, n_terms)[rows.reshape(n_models, n)]
        for name, field in _DENSITY_FILES.items()
    }
    densities["weights"][densities["weights"] == 0] = _LEAST_WEIGHT
    return densities


def _in_eeglabs_order(mixture: Mixture, whitening: Whitening) -> Mixture:
    """``loadmodout15`` sorts models by prior, and sources by their mean square on the scalp."""
    mixture = mixture.select(np.argsort(-mixture.priors, kind="stable"))
    maps = np.linalg.pinv(mixture.unmixing @ whitening.matrix)
    squares = mixture.source_variances() + mixture.source_means() ** 2
    return mixture.order_sources(np.argsort(-np.square(maps).sum(axis=1) * squares, kind="stable"))


def write_amicaout(
    folder: Path, model: AmicaModel, history: Floats, likelihoods: Floats | None = None
) -> None:
    """Write a folder for ``loadmodout15``.

    ``likelihoods`` is each model's log-likelihood and then their total, (n_samples, M + 1).
    """
    lengths = np.linalg.norm(np.linalg.inv(model.mixture.unmixing), axis=1)
    mixture = model.mixture.scale_sources(lengths)
    n, n_channels = model.whitening.matrix.shape
    sphere = np.zeros((n_channels, n_channels))
    sphere[:n] = model.whitening.matrix
    columns = np.arange(1, mixture.n_models * n + 1)
    files = {
        "gm": mixture.priors,
        "mean": model.whitening.mean,
        "S": sphere.T,
        "W": mixture.unmixing.mT,
        "A": np.linalg.inv(mixture.unmixing).mT,
        "c": mixture.centres,
        "comp_list": np.append(columns, np.zeros_like(columns)),  # AMICA's own program pads it
        "LL": history,
        **{name: getattr(mixture, field) for name, field in _DENSITY_FILES.items()},
    }
    if likelihoods is not None:
        files["LLt"] = likelihoods
    for name, array in files.items():
        dtype = "<i4" if name == "comp_list" else "<f8"
        with replacing(folder / name) as partial:
            np.ascontiguousarray(array, dtype).tofile(partial)


def _read(folder: Path, name: str, *shape: int, dtype: str = "<f8") -> np.ndarray:
    path = folder / name
    try:
        size = path.stat().st_size
        if not 0 < size <= MAX_MODEL_BYTES or size % np.dtype(dtype).itemsize:
            raise ValueError
        array = np.fromfile(path, dtype).reshape(shape)
    except OSError as error:
        raise _unusable(folder, f"{name} cannot be read ({error.strerror})") from error
    except ValueError:
        raise _unusable(folder, f"the {size:,} bytes of {name} do not fit the others") from None
    if not np.isfinite(array).all():
        raise _unusable(folder, f"{name} holds NaN, so that fit failed")
    return array


def _unusable(folder: Path, reason: str) -> ModelError:
    return ModelError(
        f"{folder} is not a usable amicaout folder: {reason}. Give the whole folder of a finished "
        "run, or fit the recording with 'rtsource train amica'."
    )
