"""The tables of a config that define features and personal values, and what each rests on."""

from collections.abc import Iterable
from typing import NamedTuple

from rtsource.config.schema import Config
from rtsource.features.kinds.kind import Context, Definition, FeatureKind, KindWithStage
from rtsource.features.kinds.stimulus import ForecastNames


class FeatureTable(NamedTuple):
    """One table of a config, of any kind.

    Attributes
    ----------
    key
        Where it stands in the config, such as ``bands.extra.smr``.
    name
        What formulas and other tables call it.
    branch
        The name of its branch in a pipeline, if it has a stage.
    """

    key: str
    name: str
    branch: str
    kind: FeatureKind


def feature_tables(config: Config) -> list[FeatureTable]:
    """Return every such table, in the order in which their stages' features are published."""
    tables = [FeatureTable("bands", "theta_alpha", "bands", config.bands)]
    for name, band in config.bands.extra.items():
        tables.append(FeatureTable(f"bands.extra.{name}", name, f"band_{name}", band))
    for name, kind in config.features.items():
        tables.append(FeatureTable(f"features.{name}", name, f"feature_{name}", kind))
    for name, personal in config.personal.items():
        tables.append(FeatureTable(f"personal.{name}", name, f"personal_{name}", personal))
    for name, stimulus in config.stimuli_in_force.items():
        phase = ForecastNames.of(name).phase
        tables.append(FeatureTable(f"stimuli.{name}", phase, f"stimulus_{name}", stimulus))
    return tables


def defined_features(config: Config) -> dict[str, Definition]:
    """Return the features that the config defines. Methods and plug-ins may add others."""
    definitions: dict[str, Definition] = {}
    for table in feature_tables(config):
        definitions |= table.kind.definitions(table.name)
    return definitions


def context_of(config: Config) -> Context:
    """Return what a table may need to know of the rest of the config."""
    personal = config.personal.items()
    return Context(
        peaks={name: kind.band_hz for name, kind in personal if kind.fit == "peak"},
        filters=tuple(name for name, kind in personal if kind.is_filter),
        code=config.code,
        cfirs=tuple(name for name, kind in personal if kind.fit == "cfir"),
    )


def with_inputs(config: Config, names: Iterable[str]) -> set[str]:
    """Return these names, and those of all the features and personal values that they rest on."""
    kinds = {table.name: table.kind for table in feature_tables(config)}
    found = set()
    waiting = list(names)
    while waiting:
        name = waiting.pop()
        if name in kinds and name not in found:
            waiting += kinds[name].inputs
        found.add(name)
    return found


def taking_personal_values(config: Config) -> list[str]:
    """Return the names of the tables whose stages wait for personal values."""
    return [
        table.name
        for table in feature_tables(config)
        if isinstance(table.kind, KindWithStage) and table.kind.inputs
    ]
