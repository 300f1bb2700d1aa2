"""Which estimators a config and its models ask for."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from importlib.metadata import entry_points
from typing import NamedTuple

from rtsource.core.errors import ConfigError, ModelError, suggest
from rtsource.core.settings import Settings
from rtsource.inverse.kalman.settings import KalmanSettings
from rtsource.io.model_file import ModelFile
from rtsource.pipeline.branch import Branch, Cap
from rtsource.pipeline.branches.amica import plan_amica
from rtsource.pipeline.branches.bands import plan_bands
from rtsource.pipeline.branches.connectivity import plan_connectivity
from rtsource.pipeline.branches.efp import plan_efp
from rtsource.pipeline.branches.emotion import plan_emotion
from rtsource.pipeline.branches.sources import plan_sources
from rtsource.pipeline.branches.sparse import plan_sparse
from rtsource.pipeline.config import Config, PluginSettings

PLUGIN_GROUP = "rtsource.stages"


class Candidate(NamedTuple):
    """An estimator to plan. If it is ``asked`` for and cannot run, that is an error."""

    name: str
    asked: bool
    plan: Callable[[], Sequence[Branch]]


def candidates(cap: Cap, config: Config, models: Mapping[str, ModelFile]) -> Iterator[Candidate]:
    """Yield the estimators in the order of their features."""

    def with_model(kind: str, plan: Callable[..., Branch], *settings: Settings) -> Candidate:
        def planned() -> list[Branch]:
            if kind not in models:
                raise ModelError(f"no model was chosen in Set up, or with --{kind}.")
            return [plan(cap, models[kind], *settings)]

        return Candidate(kind, kind in models, planned)

    def with_section(name: str, plan: Callable[..., Branch], settings: Settings) -> Candidate:
        asked = getattr(config, name) is not None or cap.head is not None
        return Candidate(name, asked, lambda: [plan(cap, settings)])

    yield Candidate("bands", True, partial(plan_bands, cap, config.bands))
    yield with_model("efp", plan_efp)
    yield with_model("amica", plan_amica, config.amica)
    yield with_model("emotion", plan_emotion)
    if "sources" not in config.skip:
        yield with_section("sources", plan_sources, config.sources or KalmanSettings())
    if config.sparse:
        yield with_section("sparse", plan_sparse, config.sparse)
    if config.connectivity:
        yield with_section("connectivity", plan_connectivity, config.connectivity)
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
