"""Which estimators a config and its models ask for."""

from collections.abc import Collection, Iterator, Mapping
from functools import partial
from importlib.metadata import entry_points

from rtsource.config.schema import Config, PluginSettings
from rtsource.core.errors import ConfigError, suggest
from rtsource.features.settings import FeatureSettings
from rtsource.io.model_file import ModelFile
from rtsource.pipeline.branch import Branch, Candidate, Cap
from rtsource.pipeline.feature_kinds.bands import plan_theta_alpha
from rtsource.pipeline.feature_kinds.measured import plan_table
from rtsource.pipeline.feature_mistakes import Table, tables, with_inputs

PLUGIN_GROUP = "rtsource.stages"


def candidates(
    cap: Cap, config: Config, models: Mapping[str, ModelFile], faulty: Collection[str]
) -> Iterator[Candidate]:
    """Yield the estimators in the order of their features, but for tables named in ``faulty``."""
    yield Candidate("bands", True, lambda: [plan_theta_alpha(cap, config.bands)])
    yield from _of_tables(cap, config, faulty)
    for method in config.methods:
        yield from method.candidates(cap, config, models)
    for plugin in config.stages:
        yield Candidate(plugin.name, True, partial(_plan_plugin, cap, plugin), ".*")


def _of_tables(cap: Cap, config: Config, faulty: Collection[str]) -> Iterator[Candidate]:
    def planned(key: str, name: str, table: Table) -> list[Branch]:
        return [plan_table(cap, config, key, name, table)]

    for key, name, table in tables(config):
        is_formula = isinstance(table, FeatureSettings) and table.formula is not None
        if not is_formula and with_inputs(config, [name]).isdisjoint(faulty):
            yield Candidate(name, True, partial(planned, key, name, table))


def _plan_plugin(cap: Cap, plugin: PluginSettings) -> list[Branch]:
    installed = entry_points(group=PLUGIN_GROUP)
    if plugin.name not in installed.names:
        raise ConfigError(
            f"stages: there is no stage {plugin.name!r}.{suggest(plugin.name, installed.names)} "
            f"Install the package that registers it in the entry-point group {PLUGIN_GROUP}."
        )
    make_stage = partial(installed[plugin.name].load(), **plugin.options)
    return [Branch(plugin.name, cap.cleaning, make_stage)]
