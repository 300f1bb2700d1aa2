"""Class probabilities from a trained emotion model."""

from functools import partial

from rtsource.core.errors import ModelError
from rtsource.io.model_file import ModelFile
from rtsource.methods.emotion.file import from_model_file
from rtsource.methods.emotion.maths.decoder import TangentClassifier
from rtsource.methods.emotion.maths.features import SFREQ
from rtsource.methods.emotion.maths.windows import band_supports
from rtsource.methods.emotion.stage import SlidingDecoder
from rtsource.pipeline.branch import Branch, Cap


def plan_emotion(cap: Cap, model: ModelFile, *, recentre: bool = True) -> Branch:
    """Plan the decoder behind the model's own preprocessing, at the model's rate."""
    decoder = from_model_file(model)
    manifest = model.manifest
    cap.require(model)
    top_hz = max(high for _, high in decoder.bands_hz)
    if cap.eeg.sfreq < 2 * top_hz:
        raise ModelError(
            f"{model.name} has bands up to {top_hz:g} Hz, which need {2 * top_hz:g} samples a "
            f"second, and {cap.name} has {cap.eeg.sfreq:g}. Raise the amplifier's rate, or train "
            "with lower `bands_hz=`."
        )
    supports = band_supports(manifest.preprocessing.channels, decoder.bands_hz)
    if all(isinstance(readout.classifier, TangentClassifier) for readout in decoder.readouts):
        supports = supports[:1]  # they listen only to the covariances' band
    return Branch(
        name="emotion",
        preprocessing=manifest.preprocessing.model_copy(update={"sfreq": SFREQ}),
        make_stage=partial(SlidingDecoder, decoder=decoder, recentre=recentre),
        supports=supports,
        about={
            "words": "the probability that a trained decoder gives to one class",
            "classes": {target.name: list(target.classes) for target in decoder.targets},
            "window_s": decoder.n_samples / SFREQ,
            "method": manifest.details.get("method"),
            "provenance": manifest.provenance,
        },
    )
