"""Predicting a deep region's BOLD signal with a trained finger-print."""

from functools import partial

from rtsource.core.errors import ModelError
from rtsource.io.model_file import ModelFile
from rtsource.methods.efp.cap import fit_to_cap
from rtsource.methods.efp.file import at_rate, from_model_file
from rtsource.methods.efp.maths.features import electrode_supports
from rtsource.methods.efp.planting import efp_planting
from rtsource.methods.efp.stage import Predictor
from rtsource.pipeline.branch import Branch, Cap


def plan_efp(cap: Cap, model: ModelFile) -> Branch:
    """Plan the predictor behind the model's own preprocessing, at any rate that its bands allow."""
    finger_print = from_model_file(model)
    manifest = model.manifest
    on_cap = fit_to_cap(model, finger_print, cap)
    if cap.eeg.sfreq < finger_print.lowest_sfreq:
        raise ModelError(
            f"{model.name} has bands up to {max(high for _, high in finger_print.bands)} Hz, which "
            f"need {finger_print.lowest_sfreq:g} samples a second, and {cap.name} has "
            f"{cap.eeg.sfreq:g}. Raise the amplifier's rate, or train a model at this rate."
        )
    about = {
        "words": "the BOLD signal that an EEG finger-print predicts",
        "provenance": manifest.provenance,
        "region": manifest.details.get("region"),
        "electrodes": list(finger_print.electrodes),
        "r": manifest.scores.get("r"),
        "p": manifest.scores.get("p"),
    }
    if on_cap.note:
        about["notes"] = [on_cap.note]
    return Branch(
        name="efp",
        preprocessing=at_rate(on_cap.preprocessing, cap.eeg.sfreq),
        make_stage=partial(Predictor, model=finger_print, mixing=on_cap.mixing),
        supports=electrode_supports(on_cap.judged),
        mends=True,
        planting=lambda name, personal: efp_planting(
            finger_print, on_cap.judged, on_cap.preprocessing
        ),
        caveat=on_cap.caveat,
        needs=on_cap.judged,
        about=about,
    )
