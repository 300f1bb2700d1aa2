"""Which estimators a config and its models ask for."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from importlib.metadata import entry_points
from typing import NamedTuple

from rtsource.amica.tracker import TrackerSettings
from rtsource.core.errors import ConfigError, ModelError, suggest
from rtsource.inverse.kalman.settings import KalmanSettings
from rtsource.io.model_file import ModelFile
from rtsource.pipeline.branch import Branch, Cap
from rtsource.pipeline.branches.amica import plan_amica
from rtsource.pipeline.branches.bands import plan_bands
from rtsource.pipeline.branches.sources import plan_sources
from rtsource.pipeline.config import Config, PluginSettings

PLUGIN_GROUP = "rtsource.stages"


class Candidate(NamedTuple):
    """An estimator to plan. If it is ``asked`` for and cannot run, that is an error."""

    name: str
    asked: bool
    plan: Callable[[], Sequence[Branch]]


def candidates(cap: Cap, config: Config, models: Mapping[str, ModelFile]) -> Iterator[Candidate]:
    """Yield the estimators in the order of their features."""

    def with_model(kind: str, plan: Callable[..., Branch], default: object) -> Candidate:
        def planned() -> list[Branch]:
            if kind not in models:
                raise ModelError(
                    f"No {kind} model was given. Make one with 'rtsource train {kind}', "
                    f"and give it as --{kind}."
                )
            return [plan(cap, models[kind], getattr(config, kind) or default)]

        return Candidate(kind, kind in models or getattr(config, kind) is not None, planned)

    yield Candidate("bands", True, partial(plan_bands, cap, config.bands))
    yield with_model("amica", plan_amica, TrackerSettings())
    if "sources" not in config.skip:
        kalman = config.sources or KalmanSettings()
        yield Candidate("sources", bool(config.sources), lambda: [plan_sources(cap, kalman)])
    for plugin in config.stages:
        yield Candidate(plugin.name, True, partial(_plan_plugin, cap, plugin))


def _plan_plugin(cap: Cap, plugin: PluginSettings) -> list[Branch]:
    installed = entry_points(group=PLUGIN_GROUP)
    if plugin.name not in installed.names:
        raise ConfigError(
            f"stages: there is no stage {plugin.name!r}.{suggest(plugin.name, installed.names)} "
            f"Install the package that registers it in the entry-point group {PLUGIN_GROUP}."
        )
    make_stage = partial(installed[plugin.name].load(), **plugin.options)
    return [Branch(plugin.name, cap.cleaning, make_stage)]
