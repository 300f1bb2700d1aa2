"""A finger-print on a cap that may be smaller than the one that it was trained on."""

from typing import NamedTuple

import numpy as np

from rtsource.core.errors import list_some
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Floats
from rtsource.io.model_file import ModelFile
from rtsource.methods.efp.file import estimates_missing_channels
from rtsource.methods.efp.maths.model import FingerPrint
from rtsource.methods.efp.maths.reference import estimate_electrodes
from rtsource.pipeline.branch import Cap

LEAST_CORRELATION = 0.7
"""Between the print's signal in training and on a smaller cap. Half of its r is then left."""

_LEAST_FOR_ABSENT_ELECTRODE = 0.9
_HARMLESS_SHARE = 0.95


class OnCap(NamedTuple):
    """How a print runs on one cap.

    Attributes
    ----------
    judged
        For each of the print's electrodes, the channel whose artifacts count as its own.
    mixing
        From the preprocessed channels to the electrodes, if those must be estimated.
    caveat, note
        What the user must be told: a caveat if the smaller cap costs something, and else a note.
    """

    preprocessing: Preprocessing
    judged: tuple[str, ...]
    mixing: Floats | None = None
    caveat: str = ""
    note: str = ""


def fit_to_cap(model: ModelFile, finger_print: FingerPrint, cap: Cap) -> OnCap:
    """Return how a print runs on this cap, or refuse a cap that changes its signal too much."""
    steps = model.manifest.preprocessing
    electrodes = finger_print.electrodes
    here = tuple(name for name in steps.channels if name in cap.eeg.channels)
    if here == steps.channels:
        return OnCap(steps, electrodes)
    fewer = steps.model_copy(update={"channels": here})
    if len(here) > 1 and estimates_missing_channels(model):
        return _with_estimates(model, finger_print, cap, fewer)
    if not set(electrodes) <= set(here):
        cap.require(model)
        return OnCap(steps, electrodes)
    if steps.reference != "average":
        return OnCap(fewer, electrodes)
    return _with_plain_average(model, electrodes, cap, fewer)


def _with_estimates(
    model: ModelFile, finger_print: FingerPrint, cap: Cap, fewer: Preprocessing
) -> OnCap:
    """Estimate each electrode, under the whole cap's average, from the channels that are here."""
    channels = model.manifest.preprocessing.channels
    electrodes = finger_print.electrodes
    mixing, correlations = estimate_electrodes(
        model.array("covariance", len(channels), len(channels)),
        is_present=np.isin(channels, fewer.channels),
        electrodes=[channels.index(name) for name in electrodes],
    )
    if electrodes[0] not in fewer.channels and correlations[0] < _LEAST_FOR_ABSENT_ELECTRODE:
        cap.require(model, f", or at least {electrodes[0]}")
    sizes = np.abs(finger_print.weights).sum(axis=(1, 2)) + np.finfo(float).tiny
    correlation = float(np.average(correlations, weights=sizes))
    if correlation < LEAST_CORRELATION:
        cap.require(model, " for its average reference")

    judged = []
    for name, weights in zip(electrodes, mixing.T, strict=True):
        judged.append(name if name in fewer.channels else fewer.channels[weights.argmax()])
    text = (
        f"The EFP was trained on {len(channels)} channels. Its signal at {list_some(electrodes)} "
        f"is estimated from the {len(fewer.channels)} of them that are here, so expect about "
        f"{correlation**2:.0%} of its r."
    )
    if correlation**2 >= _HARMLESS_SHARE:
        return OnCap(fewer, tuple(judged), mixing, note=text)
    return OnCap(fewer, tuple(judged), mixing, caveat=text)


def _with_plain_average(
    model: ModelFile, electrodes: tuple[str, ...], cap: Cap, fewer: Preprocessing
) -> OnCap:
    """Take the average of the channels that are here. Imported and older prints do so."""
    channels = model.manifest.preprocessing.channels
    is_here = np.isin(channels, fewer.channels)
    absent = list_some(name for name in channels if name not in fewer.channels)
    if "covariance" in model.arrays:
        covariance = model.array("covariance", len(is_here), len(is_here))
        correlation = _correlation_of_references(covariance, is_here, channels.index(electrodes[0]))
        cost = (
            f"Its signal at {electrodes[0]} then correlates {correlation:.2f} with the one that it "
            f"was trained on, so expect about {correlation**2:.0%} of its r."
        )
    else:
        correlation = is_here.mean()
        cost = "'rtsource efp score' can measure what that costs."
    if correlation < LEAST_CORRELATION:
        cap.require(model, " for its average reference")
    return OnCap(fewer, electrodes, caveat=f"The EFP's average reference lacks {absent}. {cost}")


def _correlation_of_references(covariance: Floats, is_here: np.ndarray, electrode: int) -> float:
    """Return the correlation of an electrode under the whole cap's average and under a part's."""
    own = np.arange(len(is_here)) == electrode
    in_training = own - 1 / len(own)
    on_this_cap = own - is_here / is_here.sum()
    filters = np.array([in_training, on_this_cap])
    products = filters @ covariance @ filters.T
    return float(products[0, 1] / np.sqrt(products[0, 0] * products[1, 1] + 1e-30))
