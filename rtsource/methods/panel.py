"""What a method shows on the dashboard's Live page."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True)
class LivePanel:
    """One card of the Live page. The page adds the estimator's caveat and its model's verdict.

    Attributes
    ----------
    title, subtitle
        Its heading, and a few words beside that.
    chart
        ``line`` draws the last minute of one feature, and offers a choice if there are several.
        ``lanes`` draws probabilities, each in a lane of its own, and names the highest.
        ``cortex`` draws the map of a stage that has one.
    series
        The features that are drawn, each with its name on the page.
    waiting
        What a line's reading says while its feature has no value.
    flags
        Features that are 0 or 1, each with what the reading says while it is 1.

    Examples
    --------
    >>> panel = rtsource.LivePanel("Own alpha", series={"own_alpha": "Power"})
    >>> panel.chart
    'line'
    """

    title: str
    subtitle: str = ""
    chart: Literal["line", "lanes", "cortex"] = "line"
    series: Mapping[str, str] = field(default_factory=dict)
    waiting: str = ""
    flags: Mapping[str, str] = field(default_factory=dict)
