"""Which features and branches the feedback depends on."""

from collections.abc import Collection

from rtsource.config.feature_tables import taking_personal_values, with_inputs
from rtsource.config.schema import Config
from rtsource.features.kinds.stimulus import ForecastNames
from rtsource.pipeline.layout import Layout


def needed_features(config: Config, inputs: Collection[str]) -> set[str]:
    """Return the features that the stimuli, and a feedback which reads ``inputs``, wait for."""
    # A personal value applies from one block on, so what takes one cannot lag behind.
    personal = taking_personal_values(config)
    forecasts = [name for stimulus in config.stimuli for name in ForecastNames.of(stimulus)]
    return with_inputs(config, [*inputs, *personal, *forecasts])


def branches_giving(features: Collection[str], layout: Layout, config: Config) -> set[str]:
    """Return the names of these features' branches, and of those that fit personal values."""
    names = {each.branch for each in layout.features if each.name in features}
    return names | {f"personal_{name}" for name in config.personal}
