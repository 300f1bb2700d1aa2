"""Predicting a deep region's BOLD signal with a trained finger-print."""

from functools import partial

from rtsource.core.errors import ModelError
from rtsource.io.model_file import ModelFile
from rtsource.methods.efp.file import at_rate, from_model_file
from rtsource.methods.efp.maths.features import electrode_supports
from rtsource.methods.efp.stage import Predictor
from rtsource.pipeline.branch import Branch, Cap


def plan_efp(cap: Cap, model: ModelFile) -> Branch:
    """Plan the predictor behind the model's own preprocessing, at any rate that its bands allow."""
    finger_print, manifest = from_model_file(model), model.manifest
    has_electrodes = set(finger_print.electrodes) <= set(cap.eeg.channels)
    cap.require(model, " for its average reference" * has_electrodes)
    if cap.eeg.sfreq < finger_print.lowest_sfreq:
        raise ModelError(
            f"{model.name} has bands up to {max(high for _, high in finger_print.bands)} Hz, which "
            f"need {finger_print.lowest_sfreq:g} samples a second, and {cap.name} has "
            f"{cap.eeg.sfreq:g}. Raise the amplifier's rate, or train a model at this rate."
        )
    return Branch(
        name="efp",
        preprocessing=at_rate(manifest.preprocessing, cap.eeg.sfreq),
        make_stage=partial(Predictor, model=finger_print),
        supports=electrode_supports(finger_print.electrodes),
        mends=True,
        needs=finger_print.electrodes,
        about={
            "provenance": manifest.provenance,
            "region": manifest.details.get("region"),
            "electrodes": list(finger_print.electrodes),
            "r": manifest.scores.get("r"),
            "p": manifest.scores.get("p"),
        },
    )
