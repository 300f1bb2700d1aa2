"""A simulated participant who regulates any feature, by having a change planted in their EEG."""

import numpy as np

from rtsource.core.signal import Samples
from rtsource.features.planting import Change, Planting
from rtsource.simulate.participant import Participant

_STEPS_AHEAD = 30


class RegulatingParticipant:
    """Gives a participant's EEG a step at a time, each with the change that is asked for.

    A planting needs a stretch of EEG to work on. So the EEG is made some steps ahead, which it can
    be, since nothing in it depends on the feedback.
    """

    def __init__(self, participant: Participant, step_s: float) -> None:
        self.n_samples = participant.signal.n_samples(step_s)
        self._participant = participant
        self._ahead = np.empty((0, len(participant.signal.channels)))
        self._start = 0
        self._changes: dict[Planting, Change] = {}
        self._planting: Planting | None = None
        self._ratio = 1.0
        self._fade = np.linspace(0, 1, self.n_samples + 1)[1:, np.newaxis]

    def step(self, planting: Planting | None, ratio: float) -> Samples:
        """Return the next step in volts. Within it, the last change gives way to this one."""
        if self._start == len(self._ahead):
            self._ahead = self._participant.read(_STEPS_AHEAD * self.n_samples)
            self._start = 0
            self._changes = {}
        rows = slice(self._start, self._start + self.n_samples)
        self._start = rows.stop
        before = self._added(self._planting, rows, self._ratio)
        after = self._added(planting, rows, ratio)
        self._planting = planting
        self._ratio = ratio
        return self._ahead[rows] + before + self._fade * (after - before)

    def _added(self, planting: Planting | None, rows: slice, ratio: float) -> Samples:
        if planting is None or ratio == 1:
            return np.zeros_like(self._ahead[rows])
        if planting not in self._changes:
            self._changes[planting] = planting.prepare(self._ahead, self._participant.signal)
        return self._changes[planting](rows, ratio)
