"""Predicting a deep region's BOLD signal with a trained finger-print."""

from functools import partial

import numpy as np

from rtsource.core.errors import ModelError, list_some
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Floats
from rtsource.io.model_file import ModelFile
from rtsource.methods.efp.file import at_rate, from_model_file
from rtsource.methods.efp.maths.features import electrode_supports
from rtsource.methods.efp.planting import efp_planting
from rtsource.methods.efp.stage import Predictor
from rtsource.pipeline.branch import Branch, Cap

LEAST_CORRELATION = 0.7
"""Between the electrode's signal in training and under the reference of a smaller cap."""


def plan_efp(cap: Cap, model: ModelFile) -> Branch:
    """Plan the predictor behind the model's own preprocessing, at any rate that its bands allow."""
    finger_print = from_model_file(model)
    manifest = model.manifest
    steps, caveat = _on_cap(model, finger_print.electrodes, cap)
    if cap.eeg.sfreq < finger_print.lowest_sfreq:
        raise ModelError(
            f"{model.name} has bands up to {max(high for _, high in finger_print.bands)} Hz, which "
            f"need {finger_print.lowest_sfreq:g} samples a second, and {cap.name} has "
            f"{cap.eeg.sfreq:g}. Raise the amplifier's rate, or train a model at this rate."
        )
    return Branch(
        name="efp",
        preprocessing=at_rate(steps, cap.eeg.sfreq),
        make_stage=partial(Predictor, model=finger_print),
        supports=electrode_supports(finger_print.electrodes),
        mends=True,
        planting=lambda name, personal: efp_planting(finger_print, steps),
        caveat=caveat,
        needs=finger_print.electrodes,
        about={
            "words": "the BOLD signal that an EEG finger-print predicts",
            "provenance": manifest.provenance,
            "region": manifest.details.get("region"),
            "electrodes": list(finger_print.electrodes),
            "r": manifest.scores.get("r"),
            "p": manifest.scores.get("p"),
        },
    )


def _on_cap(model: ModelFile, electrodes: tuple[str, ...], cap: Cap) -> tuple[Preprocessing, str]:
    """Return the model's preprocessing on this cap, and a caveat if that is not as in training.

    A cap may lack channels that served only in the average reference. It is refused if that
    changes the electrode's signal too much.
    """
    steps = model.manifest.preprocessing
    is_here = np.isin(steps.channels, cap.eeg.channels)
    if is_here.all() or not set(electrodes) <= set(cap.eeg.channels):
        cap.require(model)
        return steps, ""
    here = tuple(name for name in steps.channels if name in cap.eeg.channels)
    fewer = steps.model_copy(update={"channels": here})
    if steps.reference != "average":
        return fewer, ""
    absent = list_some(name for name in steps.channels if name not in here)
    if "covariance" in model.arrays:
        covariance = model.array("covariance", len(is_here), len(is_here))
        correlation = _correlation_of_references(
            covariance, is_here, steps.channels.index(electrodes[0])
        )
        caveat = (
            f"Its signal at {electrodes[0]} then correlates {correlation:.2f} with the one that it "
            f"was trained on, so expect about {correlation**2:.0%} of its r."
        )
    else:
        correlation = is_here.mean()
        caveat = "'rtsource efp score' can measure what that costs."
    if correlation < LEAST_CORRELATION:
        cap.require(model, " for its average reference")
    return fewer, f"The EFP's average reference lacks {absent}. {caveat}"


def _correlation_of_references(covariance: Floats, is_here: np.ndarray, electrode: int) -> float:
    """Return the correlation of an electrode under the whole cap's average and under a part's."""
    own = np.arange(len(is_here)) == electrode
    in_training = own - 1 / len(own)
    on_this_cap = own - is_here / is_here.sum()
    filters = np.array([in_training, on_this_cap])
    products = filters @ covariance @ filters.T
    return float(products[0, 1] / np.sqrt(products[0, 0] * products[1, 1] + 1e-30))
