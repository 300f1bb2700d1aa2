"""Class probabilities from a trained emotion model."""

from functools import partial

from rtsource.core.errors import ModelError, list_some
from rtsource.emotion.features import SFREQ
from rtsource.emotion.stage import SlidingDecoder
from rtsource.emotion.windows import band_supports
from rtsource.io.emotion import caveat, from_model_file
from rtsource.io.model_file import ModelFile
from rtsource.pipeline.branch import Branch, Cap


def plan_emotion(cap: Cap, model: ModelFile) -> Branch:
    """Plan the decoder behind the model's own preprocessing, at the model's rate."""
    decoder, manifest = from_model_file(model), model.manifest
    if missing := [n for n in manifest.preprocessing.channels if n not in cap.eeg.channels]:
        raise ModelError(
            f"{model.name} was trained on another cap: it needs {list_some(missing, 64)}, which "
            f"{cap.name} does not have. Map its labels with --labels, or train a model on this cap."
        )
    if cap.eeg.sfreq < 2 * (top_hz := max(high for _, high in decoder.bands_hz)):
        raise ModelError(
            f"{model.name} has bands up to {top_hz:g} Hz, which need {2 * top_hz:g} samples a "
            f"second, and {cap.name} has {cap.eeg.sfreq:g}. Raise the amplifier's rate, or train "
            "with lower --bands."
        )
    return Branch(
        name="emotion",
        preprocessing=manifest.preprocessing.model_copy(update={"sfreq": SFREQ}),
        make_stage=partial(SlidingDecoder, decoder=decoder),
        supports=band_supports(manifest.preprocessing.channels, decoder.bands_hz),
        caveat=caveat(manifest),
        about={
            "classes": {target.name: list(target.classes) for target in decoder.targets},
            "window_s": decoder.n_samples / SFREQ,
            "method": manifest.details.get("method"),
            "provenance": manifest.provenance,
        },
    )
