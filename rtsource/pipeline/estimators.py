"""The estimators that a config and its models ask of methods and plug-ins."""

from collections.abc import Iterator, Mapping
from functools import partial
from importlib.metadata import entry_points

from rtsource.config.schema import Config, PluginSettings
from rtsource.core.errors import ConfigError, suggest
from rtsource.io.model_file import ModelFile
from rtsource.pipeline.branch import Branch, Candidate, Cap, Planner

PLUGIN_GROUP = "rtsource.stages"


def candidates(cap: Cap, config: Config, models: Mapping[str, ModelFile]) -> Iterator[Candidate]:
    """Yield the estimators in the order of their features."""
    method: Planner
    for method in config.methods:
        yield from method.candidates(cap, config, models)
    for plugin in config.stages:
        plan = partial(_plan_plugin, cap, plugin)
        yield Candidate(name=plugin.name, asked=True, plan=plan, features=".*")


def _plan_plugin(cap: Cap, plugin: PluginSettings) -> list[Branch]:
    installed = entry_points(group=PLUGIN_GROUP)
    if plugin.name not in installed.names:
        raise ConfigError(
            f"stages: there is no stage {plugin.name!r}.{suggest(plugin.name, installed.names)} "
            f"Install the package that registers it in the entry-point group {PLUGIN_GROUP}."
        )
    make_stage = partial(installed[plugin.name].load(), **plugin.options)
    return [Branch(plugin.name, cap.cleaning, make_stage)]
