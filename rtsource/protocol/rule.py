"""The part of a protocol that a plug-in can replace."""

import math
from collections.abc import Mapping
from importlib.metadata import entry_points

from rtsource.core.errors import ConfigError, list_some, suggest
from rtsource.core.events import Event
from rtsource.protocol.formula import Features
from rtsource.protocol.settings import FeedbackSettings
from rtsource.protocol.timeline import ScheduledBlock

ENTRY_POINTS = "rtsource.protocols"


class Rule:
    """Turns clean features into a value and a reward.

    A plug-in subclasses this, and is built as ``TheRule(sfreq, **options)``. Blocks, pauses,
    artifacts, levels and sham are handled around it. It must read no clock, file or global random
    state, so that a replay gives the same feedback.

    Attributes
    ----------
    inputs
        The names of the features that it reads.
    optional
        Those of them that may be NaN. It is not called while any other is.
    has_slight_artifact
        Set before each update: whether there is a slight artifact, such as a corrected blink or
        mild tension. Scales and thresholds should not learn from such a moment.
    may_reward
        Likewise: False if a slight artifact rules out a reward, whatever the rule returns.
    is_near_blink
        Likewise: True during a corrected blink and just after it. A reward may go on then, but
        none begins, since the feature may hold what the correction left.
    inhibited
        The labels of whatever holds the value at 0 now.
    feature, threshold
        What the operator's dashboard plots; NaN if there is nothing.

    Examples
    --------
    >>> class AlphaOverTen(rtsource.Rule):
    ...     inputs = ("alpha",)
    ...     def __init__(self, sfreq):
    ...         self.threshold = 10.0
    ...     def update(self, features, n_samples):
    ...         self.feature = features["alpha"]
    ...         return min(self.feature / 20, 1.0), self.feature > self.threshold
    >>> AlphaOverTen(sfreq=250).update({"alpha": 15.0}, n_samples=5)
    (0.75, True)
    """

    inputs: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    has_slight_artifact = False
    may_reward: bool = True
    is_near_blink: bool = False
    inhibited: tuple[str, ...] = ()
    feature = math.nan
    threshold = math.nan

    def update(self, features: Features, n_samples: int) -> tuple[float, bool]:
        """Return the value (0 to 1, NaN if there is none yet) and whether it is rewarded.

        Called for each ``n_samples`` of clean data, in blocks of every kind.
        """
        raise NotImplementedError

    def begin(self, block: ScheduledBlock, index: int) -> None:
        """Called as a block begins. A baseline that starts again has the same ``index``."""

    def interrupt(self) -> None:
        """Called in place of ``update`` during an artifact, a gap or a pause."""

    def set_threshold(self, threshold: float | None) -> None:
        """Take the operator's threshold, or with None go back to the protocol's."""
        raise ConfigError("This protocol has no threshold that the operator can set.")

    def inhibit_levels(self) -> list[tuple[str, float, float]]:
        """Return each inhibit's label, level and threshold, for the operator's bars."""
        return []

    def thresholds(self) -> dict[str, float]:
        """Return what the person's next session could start from, by any names."""
        return {}

    def start_from(self, thresholds: Mapping[str, float]) -> None:
        """Take what :meth:`thresholds` gave at the end of an earlier session."""

    def take_events(self) -> list[Event]:
        """Return, and forget, what there is to log."""
        return []


def load_rule(settings: FeedbackSettings, sfreq: float) -> Rule:
    """Build the plug-in that ``settings`` names."""
    installed = entry_points(group=ENTRY_POINTS)
    name = settings.plugin or ""
    if name not in installed.names:
        cure = suggest(name, installed.names) or " Install the package that provides it."
        raise ConfigError(
            f"feedback.plugin: there is no protocol {name!r} among those installed "
            f"({list_some(sorted(installed.names)) or 'none'}).{cure}"
        )
    try:
        rule: Rule = installed[name].load()(sfreq, **settings.options)
    except (ImportError, AttributeError) as error:
        raise ConfigError(f"feedback.plugin: {name!r} does not load: {error}") from error
    except (TypeError, ValueError) as error:
        raise ConfigError(f"feedback.options: {name!r} refuses them: {error}") from error
    return rule
