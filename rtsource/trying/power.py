"""The chance that a study finds an effect: the share of many drawn studies whose analysis does."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rtsource.config.schema import Config
from rtsource.core.settings import Settings
from rtsource.core.signal import Floats
from rtsource.results.segments import mean
from rtsource.study.ledger.design import Arm, StudyDesign
from rtsource.study.scoring.analysis import compare_in_design
from rtsource.study.scoring.ancova import Sample
from rtsource.study.scoring.outcomes import Measure, regulation_outcome_of
from rtsource.trying.sessions import Scores

N_STUDIES = 2000
N_STUDIES_ON_CURVE = 300
ENOUGH = 0.8
"""The power that trials usually aim for."""

_ARMS = (Arm(name="real", kind="real"), Arm(name="sham", kind="yoked"))
_FEWEST = 4
_MOST = 1000
_N_SIZES = 7
_LEAST_LARGEST = 60
_N_STUDIES_TO_LOOK = 60
_SURELY_ENOUGH = 0.9
_OTHER_NON_LEARNERS = (0.0, 0.3)


class PlannedStudy(Settings):
    """A study of two arms, and the effect that it hopes for."""

    participants: Annotated[int, Field(ge=_FEWEST, le=_MOST)]
    sessions: Annotated[int, Field(ge=1, le=100)] = 1
    effect: Annotated[float, Field(ge=0.05, le=20)]
    non_learners: Annotated[float, Field(ge=0, lt=1)] = 0.0


class Curve(NamedTuple):
    """The power for each number of participants, with one share who do not learn."""

    non_learners: float
    participants: tuple[int, ...]
    power: tuple[float, ...]

    @property
    def enough(self) -> int | None:
        """The even number of participants from which the power is 80%, if the curve gets there."""
        rising = np.maximum.accumulate(self.power)
        if rising[-1] < ENOUGH:
            return None
        above = int(np.argmax(rising >= ENOUGH))
        around = slice(max(above - 1, 0), above + 1)
        return 2 * int(np.ceil(np.interp(ENOUGH, rising[around], self.participants[around]) / 2))


@dataclass(frozen=True)
class Power:
    """The power of a planned study.

    Attributes
    ----------
    outcome
        The study's primary outcome.
    difference, spread
        Between the arms' means, and within the sham arm, in that outcome's unit.
    curves
        The first has the planned share who do not learn.
    n_people
        How many recordings gave the noise.
    """

    study: PlannedStudy
    power: float
    outcome: str
    difference: float
    spread: float
    curves: tuple[Curve, ...]
    n_people: int


def estimate_power(
    config: Config, study: PlannedStudy, people: Sequence[Scores], seed: int
) -> Power:
    """Draw studies from these people's sessions, and analyse each as a real study is analysed."""
    drawer = _Drawer(config, study.sessions, people, np.random.default_rng(seed))
    power = drawer.share_found(study.participants, study.non_learners, N_STUDIES)
    sizes = _sizes(study.participants, _largest_size(drawer, study))
    other = next(share for share in _OTHER_NON_LEARNERS if share != study.non_learners)
    curves = []
    for non_learners in (study.non_learners, other):
        powers = []
        for size in sizes:
            if (size, non_learners) == (study.participants, study.non_learners):
                powers.append(power)
            else:
                powers.append(drawer.share_found(size, non_learners, N_STUDIES_ON_CURVE))
        curves.append(Curve(non_learners, sizes, tuple(powers)))
    real = drawer.outcomes(np.arange(N_STUDIES) >= study.non_learners * N_STUDIES)
    sham = drawer.outcomes(np.zeros(N_STUDIES, bool))
    return Power(
        study=study,
        power=power,
        outcome=drawer.measure.name,
        difference=mean(real) - mean(sham),
        spread=float(np.nanstd(sham)),
        curves=tuple(curves),
        n_people=len(people),
    )


class _Drawer:
    """Draws participants from the people, and their sessions from each one's own."""

    def __init__(
        self, config: Config, n_sessions: int, people: Sequence[Scores], rng: np.random.Generator
    ) -> None:
        self.measure = Measure(regulation_outcome_of(config), direction="higher")
        self._n_sessions = n_sessions
        self._scores = np.array(people)  # by person, whether changed, first session and session
        self._rng = rng

    def outcomes(self, learns: NDArray[np.bool_]) -> Floats:
        """Return an outcome for each participant: the mean of the sessions that have one."""
        n_people, _, n_known, _ = self._scores.shape
        people = self._rng.integers(n_people, size=(len(learns), 1))
        sessions = self._rng.integers(n_known, size=(len(learns), self._n_sessions))
        changed = learns.astype(int)[:, np.newaxis]
        scores = self._scores[people, changed, sessions[:, :1], sessions]
        n_scored = np.isfinite(scores).sum(axis=1)
        return np.asarray(np.nansum(scores, axis=1) / np.where(n_scored, n_scored, np.nan))

    def share_found(self, participants: int, non_learners: float, n_studies: int) -> float:
        """Return the share of studies whose arms differ on the primary outcome."""
        design = StudyDesign(participants=participants, sessions=self._n_sessions, arms=_ARMS)
        arms = np.resize([arm.name for arm in _ARMS], participants)
        n_found = 0
        for _ in range(n_studies):
            learns = (arms == "real") & (self._rng.random(participants) >= non_learners)
            sample = Sample(arms, self.outcomes(learns))
            if np.isfinite(sample.values).any():
                n_found += compare_in_design(self.measure, sample, design)[0].differs
        return n_found / n_studies


def _largest_size(drawer: _Drawer, study: PlannedStudy) -> int:
    """Return where the curve should end: past the planned size, and past enough if that is near."""
    size = min(max(2 * study.participants, _LEAST_LARGEST), _MOST)
    while study.effect != 1 and size < _MOST:
        if drawer.share_found(size, study.non_learners, _N_STUDIES_TO_LOOK) > _SURELY_ENOUGH:
            break
        size = min(2 * size, _MOST)
    return size


def _sizes(participants: int, largest: int) -> tuple[int, ...]:
    """Return even numbers of participants for a curve, and the planned one among them."""
    even = 2 * np.round(np.geomspace(_FEWEST + 2, largest, _N_SIZES) / 2).astype(int)
    apart = [int(size) for size in even if abs(np.log(size / participants)) > 0.2]
    return tuple(sorted([*apart, participants]))
