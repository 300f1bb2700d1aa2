"""What any feature is, for reports and for the checks of a study."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeVar

from rtsource.config.feature_tables import context_of, defined_features
from rtsource.config.schema import Config
from rtsource.features.edges import edge_inputs, resolve_hz, widest_hz
from rtsource.features.kinds.kind import Definition
from rtsource.features.settings import BandHz, Edges, FittedValues

_T = TypeVar("_T")


class FeatureDescription(NamedTuple):
    """One feature, with all that it rests on.

    Attributes
    ----------
    words
        They complete the sentence "NAME is ...".
    is_power
        Whether it is a power. A ratio of powers is none, but its ``inputs`` are.
    bands_hz
        The bands that it is made from; none if it is broadband, or a model decides them.
    electrodes
        Those that it is made from; none if it takes the whole cap, or no layout was given.
    inputs
        The other features that it is computed from, directly or through further ones.
    timings
        The filter, window and delay of each measured feature in it, in words.
    tail_s
        The longest ``tail_s`` of those features.
    hides_gain
        Whether it moves with the EEG's amplitude by an amount that its unit does not tell.
    """

    name: str
    words: str
    unit: str
    is_power: bool
    bands_hz: tuple[BandHz, ...]
    electrodes: tuple[str, ...]
    inputs: tuple[str, ...]
    timings: tuple[str, ...]
    tail_s: float = 0.0
    hides_gain: bool = False


def describe_feature(
    name: str,
    config: Config,
    layout: Mapping[str, Any] | None = None,
    personal: FittedValues | None = None,
) -> FeatureDescription:
    """Describe a feature of a config, of a method or of a plug-in. No name is refused.

    Parameters
    ----------
    layout
        A session's, as its record keeps it. Only that knows the electrodes, and the features of
        methods and plug-ins.
    personal
        The values that were fitted. Without them, a band that rests on a personal peak is given
        as wide as it may come to be.
    """
    layout = layout or {}
    parts = _definitions_under(name, config, layout)
    bands_hz = [
        _in_hz(band, config, personal or {}) for part in parts.values() for band in part.bands_hz
    ]
    electrodes = [each for part in parts for each in _electrodes(part, layout)]
    own = parts[name]
    return FeatureDescription(
        name=name,
        words=own.words,
        unit=_recorded_feature(name, layout).get("unit", own.unit),
        is_power=own.is_power,
        bands_hz=_distinct(band for band in bands_hz if band),
        electrodes=_distinct(electrodes),
        inputs=tuple(part for part in parts if part != name),
        timings=_distinct(part.timing for part in parts.values() if part.timing),
        tail_s=max(part.tail_s for part in parts.values()),
        hides_gain=own.hides_gain,
    )


def _definitions_under(
    name: str, config: Config, layout: Mapping[str, Any]
) -> dict[str, Definition]:
    """Return the definition of a feature, and then those of the features that it rests on."""
    defined = defined_features(config)
    found: dict[str, Definition] = {}
    waiting = [name]
    while waiting:
        part = waiting.pop(0)
        if part not in found:
            found[part] = defined.get(part) or _defined_elsewhere(part, config, layout)
            waiting += [each for each in found[part].inputs if each not in config.personal]
    return found


def _defined_elsewhere(name: str, config: Config, layout: Mapping[str, Any]) -> Definition:
    """Return what is known of a personal value, or of a method's or a plug-in's feature."""
    if name in config.personal:
        return Definition(config.personal[name].words())
    feature = _recorded_feature(name, layout)
    # The features of one method share the first part of their names, as amica_1 and amica_2 do.
    family = name.partition("_")[0]
    about = _about(name, layout)
    unit = feature.get("unit", "")
    return Definition(
        words=about.get("words", f"an output of the estimator {feature.get('branch', family)}"),
        unit=unit,
        is_power=unit.endswith("²"),
        bands_hz=(tuple(about["band_hz"]),) if "band_hz" in about else (),
        timing=f"the estimator behind {family}",
        tail_s=about.get("tail_s", 0.0),
    )


def _recorded_feature(name: str, layout: Mapping[str, Any]) -> Mapping[str, Any]:
    features = {feature["name"]: feature for feature in layout.get("features", ())}
    return features.get(name, {})


def _about(name: str, layout: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return what the branch of this feature recorded about itself."""
    branches = {each["name"]: each["about"] for each in layout.get("estimators", ())}
    return branches.get(_recorded_feature(name, layout).get("branch"), {})


def _electrodes(name: str, layout: Mapping[str, Any]) -> Iterable[str]:
    about = _about(name, layout)
    return about.get("channels") or about.get("electrodes") or ()


def _in_hz(band_hz: Edges, config: Config, personal: FittedValues) -> BandHz | None:
    """Return None for a band whose edges are wrong, which the config's checks report."""
    try:
        if all(name in personal for name in edge_inputs(band_hz)):
            return resolve_hz(band_hz, personal)
        return widest_hz(band_hz, context_of(config).peaks)
    except (KeyError, ValueError, RecursionError):
        return None


def _distinct(items: Iterable[_T]) -> tuple[_T, ...]:
    return tuple(dict.fromkeys(items))
