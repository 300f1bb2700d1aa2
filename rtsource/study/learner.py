"""A simulated learner, who can profit only from feedback that follows their own brain."""

from collections.abc import Sequence

import numpy as np

_TRIAL_STEPS = 6
_EXPLORATION = 0.6
_RATE = 1.0
_DOUBT = 3.0  # the evidence that it takes to half trust the feedback
_MOST_SKILL = 1.5
_MEMORY = 0.7  # of the expected feedback, from one trial to the next


class Learner:
    """Trial and error: tries a random effort for a few steps, and keeps more of what paid.

    This is the REINFORCE rule, slowed as long as effort has not reliably paid. Sham feedback is
    independent of the trials, so under it the skill stays near 0.

    Parameters
    ----------
    learning
        The speed of learning: 1 is quick, and at 0 nothing is learnt.
    """

    def __init__(self, learning: float, rng: np.random.Generator) -> None:
        self.skill = 0.0
        self._rate = _RATE * learning
        self._rng = rng
        self._trial = self._draw()
        self._seen: list[float] = []
        self._n_steps = 0
        self._expected: float | None = None
        self._payoffs: list[float] = []

    def effort(self, kind: str) -> float:
        """Return the effort for the next step, in a block of this kind."""
        if kind == "feedback":
            return self.skill + self._trial
        return self.skill if kind == "transfer" else 0.0

    def see(self, values: Sequence[float]) -> None:
        """Take the valid feedback of one step."""
        if not values:
            return
        self._n_steps += 1
        if self._n_steps > _TRIAL_STEPS / 2:  # by now the brain and the feature have followed
            self._seen += values
        if self._n_steps < _TRIAL_STEPS:
            return
        outcome = float(np.mean(self._seen))
        expected = outcome if self._expected is None else self._expected
        payoff = (outcome - expected) * self._trial / _EXPLORATION
        self._payoffs.append(payoff)
        # Real feedback pays one way again and again, while a sham's payoffs cancel out.
        trust = max(sum(self._payoffs), 0.0) / (sum(map(abs, self._payoffs)) + _DOUBT)
        self.skill = min(max(self.skill + self._rate * trust**2 * payoff, 0.0), _MOST_SKILL)
        self._expected = _MEMORY * expected + (1 - _MEMORY) * outcome
        self._trial = self._draw()
        self._seen = []
        self._n_steps = 0

    def _draw(self) -> float:
        return float(self._rng.choice([-_EXPLORATION, _EXPLORATION]))
