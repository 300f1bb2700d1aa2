"""The answer to one question about a session or a person."""

from dataclasses import dataclass
from typing import Any

from rtsource.results.evidence.answers import Verdict
from rtsource.results.evidence.confounds import Confound
from rtsource.results.evidence.estimate import Estimate


@dataclass(frozen=True)
class Evidence:
    """An effect, and whether it can be believed.

    Attributes
    ----------
    estimate
        Positive in the trained direction; None if nothing could be measured.
    is_ratio_scale
        Whether the effect is the natural logarithm of a ratio. Otherwise it is in standard
        deviations of the feature.
    obstacle
        Why no test is possible, and what would allow one. It is empty if there was a test.
    """

    feature: str
    direction: str
    is_ratio_scale: bool
    estimate: Estimate | None
    obstacle: str = ""
    confounds: tuple[Confound, ...] = ()

    @property
    def effect(self) -> float | None:
        """The estimate's value, which a design without a test still has."""
        return self.estimate.value if self.estimate else None

    @property
    def test(self) -> Estimate | None:
        """The estimate, if its interval and its p mean anything."""
        return None if self.obstacle else self.estimate

    @property
    def verdict(self) -> Verdict:
        """What may be claimed. An effect that a confound could explain is not shown."""
        if self.test is None:
            return "cannot tell"
        if not self.test.is_significant:
            return "not shown"
        if self.confounds:
            return "cannot tell"
        return "shown" if self.test.value > 0 else "opposite"

    def summary(self) -> dict[str, Any]:
        """Return it as ``rtsource report --json`` prints it."""
        return {
            "effect": self.effect,
            "interval": list(self.test.interval) if self.test else None,
            "p": self.test.p if self.test else None,
            "confounds": list(self.confounds),
            "verdict": self.verdict,
            "feature": self.feature,
            "direction": self.direction,
            "unit": "log ratio" if self.is_ratio_scale else "SD",
        }
