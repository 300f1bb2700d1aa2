"""Real-time EEG neurofeedback. Research software, not a medical device.

The names in ``__all__`` are the public Python API; everything in the subpackages may change. They
load at first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rtsource._version import __version__

if TYPE_CHECKING:
    from rtsource.api import (
        Model,
        load_model,
        localize,
        read_raw,
        replay,
        simulate_raw,
        train_amica,
        train_efp,
    )
    from rtsource.core.errors import RtsourceError
    from rtsource.core.signal import Signal
    from rtsource.emotion.estimators import (
        EmotionFeatures,
        RelevanceSelector,
        SourceRegions,
        make_emotion_pipeline,
    )
    from rtsource.protocol.rule import Rule
    from rtsource.simulate.participant import Participant, ParticipantSettings

__all__ = [
    "EmotionFeatures",
    "Model",
    "Participant",
    "ParticipantSettings",
    "RelevanceSelector",
    "RtsourceError",
    "Rule",
    "Signal",
    "SourceRegions",
    "__version__",
    "load_model",
    "localize",
    "make_emotion_pipeline",
    "read_raw",
    "replay",
    "simulate_raw",
    "train_amica",
    "train_efp",
]

_OUTSIDE_API = {
    "Participant": "simulate.participant",
    "ParticipantSettings": "simulate.participant",
    "RtsourceError": "core.errors",
    "Rule": "protocol.rule",
    "Signal": "core.signal",
    "EmotionFeatures": "emotion.estimators",
    "RelevanceSelector": "emotion.estimators",
    "SourceRegions": "emotion.estimators",
    "make_emotion_pipeline": "emotion.estimators",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'rtsource' has no attribute {name!r}")
    return getattr(import_module(f"rtsource.{_OUTSIDE_API.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
