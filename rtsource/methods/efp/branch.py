"""Predicting a deep region's BOLD signal with a trained finger-print."""

from functools import partial

import numpy as np

from rtsource.core.errors import ModelError, list_some
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Floats
from rtsource.io.model_file import ModelFile
from rtsource.methods.efp.file import at_rate, from_model_file
from rtsource.methods.efp.maths.features import electrode_supports
from rtsource.methods.efp.stage import Predictor
from rtsource.pipeline.branch import Branch, Cap

LEAST_LIKENESS = 0.7


def plan_efp(cap: Cap, model: ModelFile) -> Branch:
    """Plan the predictor behind the model's own preprocessing, at any rate that its bands allow."""
    finger_print = from_model_file(model)
    manifest = model.manifest
    steps, cost = _on_cap(model, finger_print.electrodes, cap)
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
        caveat=cost,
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
    """Return the preprocessing without absent channels of the reference, and what that costs."""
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
        likeness = _likeness(covariance, is_here, steps.channels.index(electrodes[0]))
        cost = (
            f"Its signal at {electrodes[0]} then correlates {likeness:.2f} with the one that it "
            f"was trained on, so expect about {likeness**2:.0%} of its r."
        )
    else:
        likeness = is_here.mean()
        cost = "'rtsource efp score' can measure what that costs."
    if likeness < LEAST_LIKENESS:
        cap.require(model, " for its average reference")
    return fewer, f"The EFP's average reference lacks {absent}. {cost}"


def _likeness(covariance: Floats, is_here: np.ndarray, electrode: int) -> float:
    """Return the correlation of an electrode under the whole cap's average and under a part's."""
    own = np.arange(len(is_here)) == electrode
    filters = np.array([own - 1 / len(own), own - is_here / is_here.sum()])
    (trained, shared), (_, now) = filters @ covariance @ filters.T
    return float(shared / np.sqrt(trained * now + 1e-30))
