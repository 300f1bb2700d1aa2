"""The running sums of a session: the participant's points, and the operator's trend.

They are made from the rows and events of the record alone, so that an engine which takes over
arrives at the same sums. A blinded study keeps none but the number of rounds.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rtsource.core.event_catalogue import BlockBegan, ProtocolFinished, StimulusAnnounced
from rtsource.core.events import Event
from rtsource.engine.links.drawables import Score, Trend
from rtsource.pipeline.layout import TRAINED, Layout
from rtsource.store.bookmark import SessionTail
from rtsource.store.format import ROW_COLUMNS

POINTS_PER_S = 10

_MOST_ROUNDS_SENT = 24
_FIRST_STEP_S = 5.0
_MOST_STEPS = 360
_LEAST_SHARE_OF_STEP = 0.2


@dataclass
class _Sums:
    """What has been added up over a stretch of the session, in samples."""

    n_fed: int = 0
    n_rewarded: int = 0
    n_measured: int = 0
    feature_sum: float = 0.0

    def add(self, other: "_Sums") -> None:
        self.n_fed += other.n_fed
        self.n_rewarded += other.n_rewarded
        self.n_measured += other.n_measured
        self.feature_sum += other.feature_sum

    @property
    def rewarded_share(self) -> float | None:
        return self.n_rewarded / self.n_fed if self.n_fed else None


class Tally:
    """Adds up rows. A round is a feedback block.

    Parameters
    ----------
    trained
        What the protocol trains. The trend follows it, if it is a feature of the layout.
    """

    def __init__(
        self, layout: Layout, trained: object, *, blinded: bool, has_stimuli: bool = False
    ) -> None:
        names = layout.feature_names
        name = TRAINED if TRAINED in names else trained
        self._column = names.index(name) if name in names else None
        self._sfreq = layout.sfreq
        self._is_blinded = blinded
        self._last_sample = 0
        self._step_length = round(_FIRST_STEP_S * layout.sfreq)
        self._steps: list[_Sums] = []
        self._session = _Sums()
        self._round = _Sums()
        self._is_in_round = False
        self._round_points: list[int] = []
        self._earlier_points = 0
        self._has_stimuli = has_stimuli
        self._n_stimuli = 0

    def add_row(
        self, *, sample: int, is_clean: bool, is_fed: bool, reward: bool, features: np.ndarray
    ) -> None:
        """Count one row. One that was late, or held through an artifact, is not clean."""
        n_samples = sample - self._last_sample
        self._last_sample = sample
        if self._is_blinded or not is_clean:
            return
        row = _Sums()
        if is_fed:
            row.n_fed = n_samples
            row.n_rewarded = n_samples if reward else 0
        feature = math.nan if self._column is None else features.item(self._column)
        if math.isfinite(feature):
            row.n_measured = n_samples
            row.feature_sum = n_samples * feature
        for sums in (self._session, self._round, self._step_at(sample)):
            sums.add(row)

    def add_event(self, event: Event) -> None:
        """Count stimuli, and end and begin rounds."""
        if isinstance(event, StimulusAnnounced):
            self._n_stimuli += 1
        if not isinstance(event, BlockBegan | ProtocolFinished):
            return
        is_round = isinstance(event, BlockBegan) and event.block_kind == "feedback"
        if self._is_in_round:
            self._round_points.append(self._points_of(self._round))
            self._earlier_points += self._round_points[-1]
        if self._is_in_round or is_round:
            self._round = _Sums()
        self._is_in_round = is_round

    def catch_up(self, session: SessionTail) -> None:
        """Count what an earlier engine recorded after its last checkpoint."""
        events = iter(session.later_events)
        event = next(events, None)
        for rows in session.rows():
            for row in rows:
                fixed = dict(zip(ROW_COLUMNS, row.tolist(), strict=False))
                while event and event.sample < fixed["sample"]:
                    self.add_event(event)
                    event = next(events, None)
                self.add_row(
                    sample=int(fixed["sample"]),
                    is_clean=bool(fixed["published"] and fixed["input_valid"]),
                    is_fed=bool(fixed["valid"]),
                    reward=fixed["reward"] == 1,
                    features=row[len(ROW_COLUMNS) :],
                )
        while event:
            self.add_event(event)
            event = next(events, None)

    def score(self) -> Score:
        """Return the points and the shares so far."""
        rounds_done = len(self._round_points)
        if self._is_blinded:
            return Score(rounds_done=rounds_done)
        return Score(
            rounds_done=rounds_done,
            points=self._earlier_points + self._points_of(self._round),
            round_points=self._round_points[-_MOST_ROUNDS_SENT:],
            rewarded_in_round=self._round.rewarded_share,
            rewarded_in_session=self._session.rewarded_share,
            stimuli=self._n_stimuli if self._has_stimuli else None,
        )

    def trend(self) -> Trend:
        """Return the whole session in steps of equal length."""
        least = _LEAST_SHARE_OF_STEP * self._step_length
        return Trend(
            step_s=self._step_length / self._sfreq,
            feature=[
                step.feature_sum / step.n_measured if step.n_measured >= least else None
                for step in self._steps
            ],
            rewarded=[step.rewarded_share if step.n_fed >= least else None for step in self._steps],
        )

    def _points_of(self, sums: _Sums) -> int:
        return int(POINTS_PER_S * sums.n_rewarded / self._sfreq)

    def _step_at(self, sample: int) -> _Sums:
        while sample > _MOST_STEPS * self._step_length:
            self._merge_pairs()
        index = (sample - 1) // self._step_length
        while len(self._steps) <= index:
            self._steps.append(_Sums())
        return self._steps[index]

    def _merge_pairs(self) -> None:
        """Halve the number of steps, so that a session of any length has a trend of one size."""
        merged = [replace(first) for first in self._steps[::2]]
        for first, second in zip(merged, self._steps[1::2], strict=False):
            first.add(second)
        self._steps = merged
        self._step_length *= 2
