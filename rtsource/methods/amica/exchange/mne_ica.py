"""Handing one model of a mixture to MNE."""

from pathlib import Path

import mne
import numpy as np

from rtsource.core.errors import ConfigError
from rtsource.core.files import replacing
from rtsource.head.electrodes import placed_channels, standard_positions
from rtsource.io.model_file import ModelFile
from rtsource.methods.amica.file import from_model_file, stored_positions
from rtsource.methods.amica.maths.model import MICROVOLTS


def to_mne_ica(file: ModelFile, number: int) -> mne.preprocessing.ICA:
    """Return the model of feature ``amica_<number>`` as an ICA, with sources of unit variance.

    Apply it to data with the model's channels, filters and reference.
    """
    model = from_model_file(file)
    mixture = model.mixture
    whitening = model.whitening
    if number not in range(1, mixture.n_models + 1):
        raise ConfigError(
            f"{file.name} has no model {number}. Choose a number from 1 to {mixture.n_models}."
        )
    index = number - 1
    n = mixture.n_components
    filters = model.filters()[index] / np.sqrt(mixture.source_variances()[index])[:, None]
    _, lengths, axes = np.linalg.svd(whitening.matrix)
    # MNE wants the axes by falling variance, and whitening stretches those of least variance most.
    axes[:n] = axes[:n][::-1]

    ica = mne.preprocessing.ICA(n_components=n, method="infomax", verbose="error")
    ica.info = _info(file)
    ica.ch_names = ica.info["ch_names"]
    ica.current_fit = "raw"
    ica.n_components_ = n
    ica.n_samples_ = 0
    ica.reject_ = None
    ica.n_iter_ = len(file.arrays.get("history", ()))
    ica.pre_whitener_ = np.full((len(axes), 1), 1 / MICROVOLTS)
    ica.pca_mean_ = whitening.mean + np.linalg.pinv(whitening.matrix) @ mixture.centres[index]
    ica.pca_components_ = axes
    ica.pca_explained_variance_ = np.pad(lengths[::-1] ** -2.0, (0, len(axes) - n))
    ica.unmixing_matrix_ = filters @ axes[:n].T
    ica.mixing_matrix_ = np.linalg.inv(ica.unmixing_matrix_)
    ica._update_ica_names()
    return ica


def write_mne_ica(path: Path, file: ModelFile, number: int) -> None:
    """Write one model for ``mne.preprocessing.read_ica``."""
    if not path.name.endswith(("-ica.fif", "_ica.fif")):
        raise ConfigError(f"MNE wants an ICA's name to end in -ica.fif. Rename {path.name}.")
    ica = to_mne_ica(file, number)
    with replacing(path) as partial:
        ica.save(partial, verbose="error")


def _info(file: ModelFile) -> mne.Info:
    channels = file.manifest.preprocessing.channels
    info = mne.create_info(list(channels), file.manifest.sfreq, "eeg")
    given = stored_positions(file)
    known = given or standard_positions()
    places = {name: known[name] for name in placed_channels(channels, given)}
    if places:
        montage = mne.channels.make_dig_montage(places, coord_frame="head")
        info.set_montage(montage, on_missing="ignore", verbose="error")
    return info
