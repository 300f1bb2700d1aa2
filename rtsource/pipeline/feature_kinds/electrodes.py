"""From the electrodes that a table names to weights on this cap."""

from collections.abc import Iterable, Mapping

import numpy as np

from rtsource.core.errors import ConfigError, list_some, suggest
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.support import Support
from rtsource.features.derivation import Derivation
from rtsource.features.settings import Derived
from rtsource.io.channels.labels import site, standard_name
from rtsource.pipeline.branch import Cap

_VOLTS_A_MICROVOLT = 1e-6


def weights_of(cap: Cap, name: str) -> dict[str, float]:
    """Return the channel that a name means, or the two whose difference it does; else nothing."""
    available = (*cap.eeg.channels, *cap.other_channels)
    spelling = {each.casefold(): each for each in available}

    def find(label: str) -> str | None:
        return label if label in available else spelling.get(standard_name(label).casefold())

    if whole := name if name in available else spelling.get(name.casefold()):
        return {whole: 1.0}
    first, _, second = (part.strip() for part in name.partition("-"))
    if (plus := find(first)) and (minus := find(second)) and plus != minus:
        return {plus: 1.0, minus: -1.0}
    # The standard spelling of C3-M2 is C3, which is not what was asked for.
    found = find(name)
    return {found: 1.0} if found and ("-" in found or not site(second)) else {}


def electrode_mistakes(cap: Cap, key: str, names: Iterable[str]) -> list[str]:
    """Return a line for each name that means nothing on this cap."""
    available = (*cap.eeg.channels, *cap.other_channels)
    mistakes = []
    for name in (name for name in names if not weights_of(cap, name)):
        first, _, second = name.partition("-")
        if second and weights_of(cap, first):
            lack = f"{second!r}, for {name}. If {first} is recorded against it, write {first!r}."
        else:
            lack = f"{name!r}.{suggest(name, available)}"
        mistakes.append(
            f"{key}: there is no electrode {lack} Choose among {list_some(available)}, or name "
            "the channels with `labels=`."
        )
    return mistakes


def derive(
    cap: Cap,
    table: Derived,
    usual: Iterable[str],
    weights: Mapping[str, float] | None = None,
    *,
    as_sent: bool = False,
) -> Derivation:
    """Return a table's signals. ``weights`` stand in for a personal filter's name.

    A channel that is no voltage is scaled so that features come out in its own unit, unless it is
    wanted ``as_sent``.
    """
    weights = table.weights if isinstance(table.weights, dict) else weights
    sums = {"sum": weights} if weights else {name: {name: 1.0} for name in table.channels or usual}
    reference = cap.eeg.channels if table.reference == "average" else table.reference or ()
    outputs = {}
    for name, terms in sums.items():
        share = -sum(terms.values()) / max(len(reference), 1)
        total: dict[str, float] = {}
        for term, weight in (*terms.items(), *((each, share) for each in reference)):
            for channel, sign in weights_of(cap, term).items():
                scale = 1.0 if as_sent or channel not in cap.unitless else _VOLTS_A_MICROVOLT
                total[channel] = total.get(channel, 0.0) + sign * weight * scale
        if not (total := {channel: x for channel, x in total.items() if abs(x) > 1e-300}):
            raise ConfigError(f"{name} less its reference is nothing. Choose another reference.")
        outputs["-".join(weights_of(cap, name)) if not weights else name] = total
    return Derivation.of(outputs)


def support_of(cap: Cap, derivation: Derivation, band_hz: tuple[float, float]) -> Support:
    """Return what a derivation listens to. Channels that are not EEG are not judged."""
    is_eeg = np.isin(derivation.channels, cap.eeg.channels)
    weights = None if derivation.is_plain or not is_eeg.any() else derivation.matrix
    return Support(derivation.channels, band_hz, weights)


def preprocessing_for(cap: Cap, channels: tuple[str, ...]) -> Preprocessing:
    """Return the session's cleaning for these channels, with no high-pass unless it needs one."""
    cleaning = cap.cleaning
    cleans = cleaning.remove_blinks or cleaning.asr_cutoff is not None
    if not cleans:
        # A band-pass rejects offsets by itself, and a high-pass would ring after each artifact.
        cleaning = cleaning.model_copy(update={"highpass_hz": None})
    spans_cap = cleans or cleaning.reference == "average"
    if spans_cap and set(channels) <= set(cleaning.channels):
        return cleaning
    if spans_cap and set(channels) & set(cleaning.channels):
        raise ConfigError(
            f"{list_some(channels)} mixes EEG, which is re-referenced or cleaned, with other "
            "channels. Give each kind its own feature, and combine them in a formula."
        )
    return Preprocessing(
        channels=channels,
        highpass_hz=None,
        notch_hz=cleaning.notch_hz,
        lowpass_hz=cleaning.lowpass_hz,
    )
