"""Predicting a deep region's BOLD signal with a trained finger-print."""

from functools import partial

from rtsource.core.errors import ModelError, list_some
from rtsource.efp.features import electrode_supports
from rtsource.efp.predictor import Predictor
from rtsource.io.efp import at_rate, caveat, from_model_file
from rtsource.io.model_file import ModelFile
from rtsource.pipeline.branch import Branch, Cap


def plan_efp(cap: Cap, model: ModelFile) -> Branch:
    """Plan the predictor behind the model's own preprocessing, at any rate that its bands allow."""
    finger_print, manifest = from_model_file(model), model.manifest
    if missing := [n for n in manifest.preprocessing.channels if n not in cap.eeg.channels]:
        for_reference = set(missing).isdisjoint(finger_print.electrodes)
        raise ModelError(
            f"{model.name} was trained on another cap: it needs {list_some(missing, 64)}"
            f"{' for its average reference' * for_reference}, which {cap.name} does not have. "
            "Map its labels with --labels, or train a model with --channels for this cap."
        )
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
        caveat=caveat(manifest),
        about={
            "provenance": manifest.provenance,
            "region": manifest.details.get("region"),
            "electrodes": list(finger_print.electrodes),
            "r": manifest.scores.get("r"),
            "p": manifest.scores.get("p"),
        },
    )
