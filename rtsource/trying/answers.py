"""One protocol's answers: the median and the worst person for each question."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter, neg, pos
from typing import Any, NamedTuple

import numpy as np

from rtsource.config.schema import Config
from rtsource.core.errors import list_some
from rtsource.protocol.display_forms import DISPLAY_FORMS
from rtsource.trying.control import yoked_correlations
from rtsource.trying.findings import Findings
from rtsource.trying.people import Group
from rtsource.trying.power import Power
from rtsource.trying.tricks import PAYS_FROM, TRICKS

_FEW_PEOPLE = 5


class Spread(NamedTuple):
    """A figure over the people for whom it could be measured; NaN if there are none."""

    median: float = math.nan
    worst: float = math.nan
    worst_name: str = ""
    n_people: int = 0

    def summary(self) -> dict[str, float]:
        """Return it as ``--json`` gives it."""
        return {"median": self.median, "worst": self.worst}


class Question(NamedTuple):
    """One row of the bench's table.

    Attributes
    ----------
    field
        Where it stands in a person's findings.
    badness
        The worst person is the one for whom this is highest.
    """

    label: str
    field: str
    badness: Callable[[float], float]
    format: str


QUESTIONS = {
    "valid": Question("Time with feedback", "steadiness.valid", neg, "{:.0%}"),
    "rewarded": Question("Rewarded share of that", "steadiness.rewarded", neg, "{:.0%}"),
    "breaks_per_min": Question("Breaks a minute", "steadiness.breaks_per_min", pos, "{:.1f}"),
    "at_an_end": Question("Time at an end of the scale", "steadiness.at_an_end", pos, "{:.0%}"),
    "delay_s": Question("Delay of the shown value", "response.delay_s", pos, "{:.2f} s"),
    "reward_delay_s": Question("Delay of the reward", "response.reward_delay_s", pos, "{:.2f} s"),
    "noticeable": Question("Smallest change that shows", "response.noticeable", pos, "× {:.1f}"),
    "success_gain": Question("Reward for a change of × 2", "success_gain", neg, "{:+.0%}"),
}
"""By their keys in ``--json``."""


@dataclass(frozen=True)
class Answers:
    """What the bench found for one protocol."""

    name: str
    config: Config
    group: Group
    people: Sequence[Findings]
    control: str | None
    power: Power | None

    def spread(self, key: str) -> Spread:
        """Return the answer to one of the :data:`QUESTIONS`."""
        question = QUESTIONS[key]
        return self._spread([*map(attrgetter(question.field), self.people)], question.badness)

    @cached_property
    def tricks(self) -> dict[str, Spread]:
        """What each trick that could be tried adds to the rewarded share."""
        gains = {
            trick: self._spread(
                [each.trick_gains.get(trick, math.nan) for each in self.people], pos
            )
            for trick in TRICKS
        }
        return {trick: gain for trick, gain in gains.items() if math.isfinite(gain.median)}

    @property
    def pays(self) -> list[str]:
        """The tricks that earn the median person more reward."""
        return [trick for trick, gain in self.tricks.items() if gain.median > PAYS_FROM]

    def n_paid_by(self, trick: str) -> int:
        """Return for how many people a trick pays."""
        return sum(each.trick_gains.get(trick, 0.0) > PAYS_FROM for each in self.people)

    @cached_property
    def yoked_r(self) -> Spread:
        """How a person's feature correlates with the feedback of somebody else."""
        tapes = [each.tape for each in self.people if each.tape]
        found = iter(yoked_correlations(tapes))
        return self._spread([next(found) if each.tape else math.nan for each in self.people], abs)

    @property
    def control_r(self) -> Spread:
        """How the control feature correlates with the trained one."""
        return self._spread([each.control_r for each in self.people], abs)

    @property
    def control_share(self) -> Spread:
        """How far the control feature follows a real change."""
        return self._spread([each.control_share for each in self.people], pos)

    @property
    def planting(self) -> str:
        """What a ratio of 2 does, for the first person; empty if nothing could be planted."""
        return next((each.planting for each in self.people if each.planting), "")

    @property
    def is_displayed(self) -> bool:
        """Whether the protocol's display gives the value to the participant."""
        return DISPLAY_FORMS[self.config.feedback.display].gives_feedback

    @property
    def has_feedback(self) -> bool:
        """Whether anybody got any."""
        return any(each.steadiness.valid for each in self.people)

    @property
    def lost_to(self) -> dict[str, float]:
        """Each cause's mean share of the time in which nothing could be earned, largest first."""
        shares: dict[str, float] = {}
        for person in self.people:
            for cause, share in person.steadiness.lost_to.items():
                shares[cause] = shares.get(cause, 0.0) + share / len(self.people)
        return dict(sorted(shares.items(), key=lambda item: -item[1]))

    def cautions(self) -> Iterator[str]:
        """Yield what the reader must know before trusting the figures."""
        if any(each.is_simulated for each in self.people):
            yield "Some of this EEG is simulated. Every protocol does better on it than on people."
        for asked, other in (("open", "closed"), ("closed", "open")):
            names = [each.name for each in self.people if asked in each.eyes_waived]
            if names:
                yield (
                    f"The protocol asks for {asked} eyes, but they seem {other} in "
                    f"{list_some(names)}. A session would wait for them. Here those blocks ran "
                    f"without that demand, so give recordings with {asked} eyes for true figures."
                )
        names = [each.name for each in self.people if each.is_repeated]
        if names:
            yield (
                f"{list_some(names)} ended before there was enough feedback, and went on from the "
                "start again. The baseline and the feedback then share their EEG, which flatters "
                "the protocol. Give longer recordings."
            )
        if not self.is_displayed:
            yield "Its display gives no feedback. The figures are of a value that nobody gets."
        if any(block.until for block in self.config.schedule):
            yield (
                "Nobody ends a block on the bench. One that waits for the operator or a marker "
                "lasted its duration_s, or without that up to a minute."
            )
        if self.has_feedback and not self.planting:
            yield (
                "No change can be planted in this feature, as is so for your own code and for "
                "plug-ins. So its delay, the smallest change that shows and the power are unknown."
            )
        if self.power and self.power.n_people < _FEW_PEOPLE:
            yield (
                f"The power rests on fewer than {_FEW_PEOPLE} recordings, so it knows little of "
                "how people differ. Give more people."
            )
        if self.power:
            yield from self._wrong_way_warning(self.power.study.effect)
        yield from dict.fromkeys(text for each in self.people for text in each.warnings)

    def _wrong_way_warning(self, effect: float) -> Iterator[str]:
        """The study's test is two-sided, so it also finds an effect that nobody hopes for."""
        first_block = self.config.scored_blocks()[0]
        direction = first_block.feedback_under(self.config.feedback).direction
        effect_direction = "up" if effect > 1 else "down"
        if effect != 1 and effect_direction != direction:
            yield (
                f"The protocol trains its feature {direction}, but an effect of {effect:g} moves "
                f"it {effect_direction}. So this is the power to find that the real arm does worse "
                f"than sham. For a change in the trained direction, give {1 / effect:.3g}."
            )

    def summary(self) -> dict[str, Any]:
        """Return the figures as ``--json`` gives them."""
        summary: dict[str, Any] = {"name": self.name, "recordings": len(self.people)}
        summary |= {key: self.spread(key).summary() for key in QUESTIONS}
        summary["pays"] = self.pays
        summary["tricks"] = {trick: gain.summary() for trick, gain in self.tricks.items()}
        summary["yoked_r"] = self.yoked_r.summary()
        if self.control:
            summary["control_r"] = self.control_r.summary()
            summary["control_share"] = self.control_share.summary()
        summary["planting"] = self.planting or None
        if self.power:
            curve = self.power.curves[0]
            summary["power"] = self.power.power
            summary["power_curve"] = {"participants": curve.participants, "power": curve.power}
            summary["participants_needed"] = curve.enough
        summary["people"] = [
            {"name": each.name} | {key: attrgetter(q.field)(each) for key, q in QUESTIONS.items()}
            for each in self.people
        ]
        summary["warnings"] = list(self.cautions())
        return summary

    def _spread(self, values: Sequence[float], badness: Callable[[float], float]) -> Spread:
        known = {
            person.name: value
            for person, value in zip(self.people, values, strict=True)
            if math.isfinite(value)
        }
        if not known:
            return Spread()
        worst_name = max(known, key=lambda name: badness(known[name]))
        return Spread(
            float(np.median([*known.values()])), known[worst_name], worst_name, len(known)
        )
