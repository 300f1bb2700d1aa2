"""When one participant's models are active: in each period, around each trial, and their types."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
from numpy.typing import NDArray

from rtsource.core.signal import Floats
from rtsource.io.trials import Trial
from rtsource.methods.amica.scores import AmicaScores

_KNOT_S = 0.1
_PREVIOUS_S = 120.0
_SHORTEST_PHASE_S = 0.5  # markers that should coincide are often a few samples apart
_DOMINANT = 0.5


@dataclass(frozen=True, eq=False)
class ProbabilityCourse:
    """Each model's probability over one recording, kept so that any stretch is quick to average.

    Attributes
    ----------
    knots_s
        Times in the recording, about 0.1 s apart.
    integrals
        At each knot, the integral so far of each model's probability over the usable samples. The
        last column is the integral of 1, which is the usable time. So a stretch's mean is the
        difference between two rows, divided by the difference in that column.
    trials
        The recording's trials.
    """

    knots_s: Floats
    integrals: Floats
    trials: Sequence[Trial]

    @classmethod
    def of(
        cls, scores: AmicaScores, trials: Sequence[Trial], usable: NDArray[np.bool_] | None = None
    ) -> "ProbabilityCourse":
        """Integrate a recording's probabilities, over the samples that are ``usable``."""
        n_samples = len(scores.probabilities)
        step = max(1, round(_KNOT_S * scores.sfreq))
        starts = np.arange(0, n_samples, step)
        rows = np.pad(scores.probabilities, ((0, 0), (0, 1)), constant_values=1)
        if usable is not None:
            rows *= usable[:, np.newaxis]
        sums = np.add.reduceat(rows, starts) / scores.sfreq
        knots_s = np.append(starts, n_samples) / scores.sfreq - scores.delay_s
        integrals = np.pad(sums.cumsum(axis=0), ((1, 0), (0, 0)))
        return cls(knots_s, integrals, trials)

    def between(self, edges_s: Floats) -> tuple[Floats, Floats]:
        """Return the integrals between successive edges, and the usable seconds in each."""
        edges_s = edges_s.clip(max(self.knots_s[0], 0.0), self.knots_s[-1])
        at_edges = [np.interp(edges_s, self.knots_s, column) for column in self.integrals.T]
        steps = np.diff(np.transpose(at_edges), axis=0)
        return steps[:, :-1], steps[:, -1]


@dataclass(frozen=True, eq=False)
class StateActivity:
    """When one participant's models are active. A mean pools all trials of a period, or is NaN.

    Hsu and others (2022) divide the time around a trial into four phases. In their order, IV is
    the end of the previous trial, III the rest between, II runs from the start to the press, and I
    from the press to the end.
    """

    timelines: Sequence[ProbabilityCourse]

    @property
    def n_models(self) -> int:
        return self.timelines[0].integrals.shape[1] - 1

    def profiles(self, periods: Sequence[str]) -> Floats:
        """Return each model's mean probability from press to end in each period, (M, P)."""
        return np.column_stack([self._phase(period, "I") for period in periods])

    def stretches(self) -> tuple[list[str], Floats, Floats]:
        """Return the period, integrals and seconds of each run of trials of one period."""
        periods = []
        integrals = []
        seconds = []
        for period, run in groupby(self._trials(), lambda each: each[1].condition):
            run_integrals = np.zeros(self.n_models)
            run_seconds = 0.0
            for timeline, trial in run:
                integral, duration_s = timeline.between(np.array([trial.onset_s, trial.stop_s]))
                run_integrals += integral[0]
                run_seconds += duration_s[0]
            periods.append(period)
            integrals.append(run_integrals)
            seconds.append(run_seconds)
        return periods, np.array(integrals), np.array(seconds)

    def types(self, period: str) -> list[str]:
        """Return each model's type: the first phase, in time, that it dominates, or ``""``."""
        phases = {name: self._phase(period, name) for name in ("IV", "III", "II", "I")}
        types = []
        for model in range(self.n_models):
            dominated = [name for name, means in phases.items() if means[model] > _DOMINANT]
            types.append(dominated[0] if dominated else "")
        return types

    def courses(self, period: str, edges_s: Floats, press_s: float, end_s: float) -> Floats:
        """Return the means between edges on a clock that :func:`unwarp` maps, (n_steps, M)."""
        pieces = [
            timeline.between(unwarp(edges_s, trial, press_s, end_s))
            for timeline, trial in self._trials()
            if trial.condition == period
        ]
        return self._mean(len(edges_s) - 1, pieces)

    def _trials(self) -> list[tuple[ProbabilityCourse, Trial]]:
        return [(timeline, trial) for timeline in self.timelines for trial in timeline.trials]

    def _phase(self, period: str, phase: str) -> Floats:
        """Return each model's mean probability in one phase of a period's trials."""
        pieces = []
        for name, timeline, start_s, end_s in self._spans(period):
            is_long_enough = name == "I" or end_s - start_s >= _SHORTEST_PHASE_S
            if name == phase and is_long_enough:
                pieces.append(timeline.between(np.array([start_s, end_s])))
        return self._mean(1, pieces)[0]

    def _spans(self, period: str) -> Iterator[tuple[str, ProbabilityCourse, float, float]]:
        """Yield each phase of each of a period's trials: its name, recording, start and end."""
        trials = self._trials()
        # The first of several recordings follows the last, so that a model that is active in all
        # of them is of type IV whatever their order.
        for (earlier_timeline, previous), (timeline, trial) in pairwise(trials[-1:] + trials):
            if trial.condition != period:
                continue
            yield "I", timeline, trial.onset_s, trial.stop_s
            yield "II", timeline, trial.start_s, trial.onset_s
            # After a trial of the same period, being active early is no sign of another state.
            if previous.condition == period:
                continue
            end_s = previous.stop_s
            if earlier_timeline is timeline:
                if previous.start_s >= trial.start_s:
                    continue
                end_s = min(end_s, trial.start_s)
                yield "III", timeline, end_s, trial.start_s
            yield "IV", earlier_timeline, max(previous.start_s, end_s - _PREVIOUS_S), end_s

    def _mean(self, n_steps: int, pieces: Iterable[tuple[Floats, Floats]]) -> Floats:
        total = np.zeros((n_steps, self.n_models))
        seconds = np.zeros((n_steps, 1))
        for integrals, durations_s in pieces:
            total += integrals
            seconds += durations_s[:, None]
        return total / np.where(seconds > 1e-6, seconds, np.nan)


def unwarp(times_s: Floats, trial: Trial, press_s: float, end_s: float) -> Floats:
    """Return the times in the recording that these times on a warped clock stand for.

    On that clock, every trial starts at 0, has its press at ``press_s`` and ends at ``end_s``, so
    that trials of different lengths can be averaged. Outside the trial it runs at the true rate.
    """
    within = np.interp(times_s, [0, press_s, end_s], [trial.start_s, trial.onset_s, trial.stop_s])
    return np.where(times_s < 0, trial.start_s + times_s, within + (times_s - end_s).clip(0))
