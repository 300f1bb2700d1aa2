"""From the electrodes that a table names to weights on this cap."""

from collections.abc import Iterable, Mapping

from rtsource.core.errors import ConfigError, list_some, suggest
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.support import Support
from rtsource.features.derivation import Derivation
from rtsource.features.settings import Derived
from rtsource.io.channels.labels import site, standard_name
from rtsource.pipeline.branch import Cap

_VOLTS_A_MICROVOLT = 1e-6
_NO_WEIGHT = 1e-300


def weights_of(cap: Cap, name: str) -> dict[str, float]:
    """Return the channel that a name means, or the two whose difference it does; else nothing."""
    available = (*cap.eeg.channels, *cap.other_channels)
    by_folded = {each.casefold(): each for each in available}
    if name in available:
        return {name: 1.0}
    if name.casefold() in by_folded:
        return {by_folded[name.casefold()]: 1.0}

    def find(label: str) -> str | None:
        if label in available:
            return label
        return by_folded.get(standard_name(label).casefold())

    first, _, second = (part.strip() for part in name.partition("-"))
    plus = find(first)
    minus = find(second)
    if plus and minus and plus != minus:
        return {plus: 1.0, minus: -1.0}
    found = find(name)
    if found is None:
        return {}
    if site(second) and "-" not in found:
        return {}  # the standard spelling of C3-M2 is C3, which is not what was asked for
    return {found: 1.0}


def electrode_mistakes(cap: Cap, names: Iterable[str]) -> list[str]:
    """Return the text of a mistake for each name that means nothing on this cap."""
    available = (*cap.eeg.channels, *cap.other_channels)
    texts = []
    for name in names:
        if weights_of(cap, name):
            continue
        first, _, second = name.partition("-")
        if second and weights_of(cap, first):
            lack = f"{second!r}, for {name}. If {first} is recorded against it, write {first!r}."
        else:
            lack = f"{name!r}.{suggest(name, available)}"
        texts.append(
            f"there is no electrode {lack} Choose among {list_some(available)}, or name the "
            "channels with `labels=`."
        )
    return texts


def reference_of(cap: Cap, place: Derived) -> tuple[str, ...]:
    """Return the electrodes whose mean a table subtracts."""
    if place.reference == "average":
        return cap.eeg.channels
    return place.reference or ()


def derive(
    cap: Cap,
    place: Derived,
    fallback: Iterable[str],
    fitted_weights: Mapping[str, float] | None = None,
    *,
    as_sent: bool = False,
) -> Derivation:
    """Return a table's signals, each as weights on the cap's channels.

    Parameters
    ----------
    fallback
        The electrodes to take if the table names none.
    fitted_weights
        Those of its personal filter, if it has one.
    as_sent
        Otherwise a channel that is no voltage is scaled so that features come out in its own unit.
    """
    weights = place.weights if isinstance(place.weights, dict) else fitted_weights
    reference = reference_of(cap, place)
    if weights:
        return Derivation.of({"sum": _on_channels(cap, weights, reference, as_sent=as_sent)})
    signals = {}
    for name in place.channels or fallback:
        spelt = "-".join(weights_of(cap, name))
        signals[spelt] = _on_channels(cap, {name: 1.0}, reference, as_sent=as_sent)
    return Derivation.of(signals)


def _on_channels(
    cap: Cap, weights: Mapping[str, float], reference: tuple[str, ...], *, as_sent: bool
) -> dict[str, float]:
    """Return a weighted sum of electrodes, less its reference, as each channel's weight."""
    terms = list(weights.items())
    for name in reference:
        terms.append((name, -sum(weights.values()) / len(reference)))
    total: dict[str, float] = {}
    for name, weight in terms:
        for channel, sign in weights_of(cap, name).items():
            scale = 1.0
            if channel in cap.unitless and not as_sent:
                scale = _VOLTS_A_MICROVOLT
            total[channel] = total.get(channel, 0.0) + sign * weight * scale
    total = {channel: weight for channel, weight in total.items() if abs(weight) > _NO_WEIGHT}
    if not total:
        raise ConfigError(
            f"{list_some(weights)} less its reference is nothing. Choose another reference."
        )
    return total


def support_of(cap: Cap, derivation: Derivation) -> Support:
    """Return the electrodes that a derivation listens to. Those that are not EEG are not judged."""
    has_eeg = any(name in cap.eeg.channels for name in derivation.channels)
    if derivation.is_plain or not has_eeg:
        return Support(derivation.channels)
    return Support(derivation.channels, weights=derivation.matrix)


def preprocessing_for(cap: Cap, channels: tuple[str, ...]) -> Preprocessing:
    """Return the session's cleaning for these channels, with no high-pass unless it needs one."""
    cleaning = cap.cleaning
    cleans = cleaning.asr_cutoff is not None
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
        remove_blinks=cleaning.remove_blinks,
    )
