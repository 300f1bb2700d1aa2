"""A simulated learner, who can profit only from feedback that follows their own brain."""

import math
from collections.abc import Sequence

import numpy as np

STEP_S = 0.5
"""How often the learner acts, and looks at the feedback."""

_QUICKEST_WAIT_STEPS = 3
_FEWEST_LOOKING_STEPS = 3
_EXPLORATION = 0.6
_RATE = 1.0
_TRUSTED = (1.0, 2.5)  # the standard errors of payoff at which trust begins, and is whole
_LEAST_PAYOFF = 0.1
_MOST_SKILL = 1.5
_MEMORY = 0.7  # of the expected feedback, from one trial to the next


class Learner:
    """Trial and error: tries a random effort for a while, and keeps more of what paid.

    In each trial they wait until the feedback has had time to follow, and only then judge it. This
    is the REINFORCE rule, slowed as long as effort has not reliably paid. Sham feedback is
    independent of the trials, so under it the skill stays near 0.

    Parameters
    ----------
    learning
        The speed of learning: 1 is quick, and at 0 nothing is learnt.

    Attributes
    ----------
    is_helpless
        Whether they have met a feature that no effort of theirs can move.
    """

    def __init__(self, learning: float, rng: np.random.Generator) -> None:
        self.skill = 0.0
        self.is_helpless = False
        self._rate = _RATE * learning
        self._rng = rng
        self._trial = self._draw()
        self._n_waiting = _QUICKEST_WAIT_STEPS
        self._n_in_trial = _QUICKEST_WAIT_STEPS + _FEWEST_LOOKING_STEPS
        self._seen: list[float] = []
        self._n_steps = 0
        self._expected: float | None = None
        self._payoffs: list[float] = []

    def allow_for(self, delay_s: float, *, longest_trial_s: float) -> None:
        """Fit the trials to feedback that is this late, and to blocks that are this short."""
        n_waiting = max(math.ceil(1.5 * delay_s / STEP_S) + 1, _QUICKEST_WAIT_STEPS)
        n_looking = max(n_waiting // 3, _FEWEST_LOOKING_STEPS)
        n_most = max(int(longest_trial_s / STEP_S) - 1, 2)
        self._n_in_trial = min(n_waiting + n_looking, n_most)
        self._n_waiting = self._n_in_trial * n_waiting // (n_waiting + n_looking)

    def effort(self, kind: str) -> float:
        """Return the effort for the next step, in a block of this kind."""
        if kind == "feedback":
            return self.skill + self._trial
        self._start_trial_again()
        return self.skill if kind == "transfer" else 0.0

    def see(self, values: Sequence[float]) -> None:
        """Take the valid feedback of one step."""
        self._n_steps += 1
        if self._n_steps > self._n_waiting:
            self._seen += values
        if self._n_steps >= self._n_in_trial and self._seen:
            self._learn_from(float(np.mean(self._seen)))
            self._trial = self._draw()
            self._start_trial_again()

    def _learn_from(self, outcome: float) -> None:
        expected = outcome if self._expected is None else self._expected
        # A long trial counts for more, so that a late feature is learnt in about the same time.
        weight = self._n_in_trial / (_QUICKEST_WAIT_STEPS + _FEWEST_LOOKING_STEPS)
        payoff = weight * (outcome - expected) * self._trial / _EXPLORATION
        self._payoffs.append(payoff)
        trust = self._trust()
        self.skill = min(max(self.skill + self._rate * trust * payoff, 0.0), trust * _MOST_SKILL)
        self._expected = _MEMORY * expected + (1 - _MEMORY) * outcome

    def _trust(self) -> float:
        """Return from 0 to 1 how sure it is that effort pays.

        Real feedback pays one way again and again, while a sham's payoffs cancel out.
        """
        standard_errors = sum(self._payoffs) / max(math.hypot(*self._payoffs), _LEAST_PAYOFF)
        return float(np.interp(standard_errors, _TRUSTED, (0, 1)))

    def _start_trial_again(self) -> None:
        self._seen = []
        self._n_steps = 0

    def _draw(self) -> float:
        return float(self._rng.choice([-_EXPLORATION, _EXPLORATION]))
