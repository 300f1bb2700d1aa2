"""Planting a change in the probability of one state."""

import math
import re

import numpy as np
from scipy.linalg import eigh

from rtsource.core.preprocessing import Preprocessing
from rtsource.features.derivation import Derivation
from rtsource.features.planting import Planting, Rhythm, Together
from rtsource.methods.amica.maths.model import AmicaModel

_SHARE_OF_THE_WAY = 0.25  # for one doubling
_LOWEST_HZ = 1.0
_WORDS = "moves the EEG's covariance a quarter of the way from the other states' to this state's"


def state_planting(model: AmicaModel, preprocessing: Preprocessing, name: str) -> Planting | None:
    """Return how to make the EEG more like the state whose feature has this name.

    The state's covariance and that of the others share one set of axes, their generalised
    eigenvectors. The power along each is scaled toward the state's own.
    """
    mixture = model.mixture
    found = re.fullmatch(r"amica_(\d+)(_log_odds)?", name)
    if not found or mixture.n_models < 2:
        return None
    is_own = np.arange(mixture.n_models) == int(found[1]) - 1
    covariances = mixture.covariances()
    others = np.average(covariances[~is_own], axis=0, weights=mixture.priors[~is_own])
    ratios, axes = eigh(covariances[is_own][0], others)

    outputs = tuple(f"axis {number}" for number in range(len(ratios)))
    site = Derivation(preprocessing.channels, outputs, model.whitening.matrix.T @ axes)
    band_hz = (preprocessing.highpass_hz or _LOWEST_HZ, preprocessing.lowpass_hz or math.inf)
    exponents = _SHARE_OF_THE_WAY * np.log2(ratios)
    rhythm = Rhythm(site.behind(preprocessing), band_hz, exponents=exponents)
    return Together(((rhythm, 1.0),), _WORDS)
